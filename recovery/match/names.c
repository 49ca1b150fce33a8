/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "match/names.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "snapshot/chunks.h"

#define MAX_UNITS 255U
#define MAX_EXTENSION_BYTES 16U
#define ESCAPE_BYTES 3U

struct rules {
    bool utf16;
    bool windows;
    bool ascii;
};

/* Appends whole characters while they fit. */
struct spelling {
    struct rules rules;
    struct mr_name_buffer *name;
    size_t units_left; /* bytes, or UTF-16 units */
    bool cut;
};

static bool is_forbidden(struct rules rules, uint32_t point)
{
    if (point == 0 || point == '/' || (rules.ascii && point >= 0x7f))
        return true;
    return rules.windows && point < 0x80 && (point < 0x20 || strchr("\\:*?\"<>|", (int)point));
}

static void put(struct spelling *spelling, const void *bytes, size_t length, size_t units)
{
    spelling->cut |= units > spelling->units_left;
    if (spelling->cut)
        return;
    memcpy(spelling->name->bytes + spelling->name->length, bytes, length);
    spelling->name->length += length;
    spelling->units_left -= units;
}

static void put_escaped(struct spelling *spelling, const uint8_t *bytes, size_t length)
{
    char text[4 * ESCAPE_BYTES + 1];

    for (size_t i = 0; i < length; i++)
        snprintf(text + ESCAPE_BYTES * i, ESCAPE_BYTES + 1, "%%%02X", bytes[i]);
    put(spelling, text, ESCAPE_BYTES * length, ESCAPE_BYTES * length);
}

/* The character at `escaped_at` is escaped whatever it is. */
static void spell(struct spelling *spelling, struct mr_bytes text, size_t escaped_at)
{
    const struct rules rules = spelling->rules;
    bool after_high_surrogate = false;

    for (size_t at = 0, length = 0; at < text.length; at += length) {
        const struct mr_bytes rest = {text.data + at, text.length - at};
        uint32_t point = 0;
        const size_t valid = mr_wtf8_decode(rest, &point);
        /* Two halves of a pair, spelt one by one, would come back as other bytes. */
        const bool is_unicode = valid && !(after_high_surrogate && point >> 10 == 0xdc00 >> 10);

        length = valid ? valid : 1;
        after_high_surrogate = valid && point >> 10 == 0xd800 >> 10;
        if (at == escaped_at || is_forbidden(rules, point) || (rules.utf16 && !is_unicode))
            put_escaped(spelling, rest.data, length);
        else
            put(spelling, rest.data, length, rules.utf16 ? 1U + (point > 0xffff) : length);
    }
}

/* Windows opens a device for these, with any extension. Returns the word's length, or 0. */
static size_t device_word_length(struct mr_bytes text)
{
    static const char *const words[] = {"CON", "PRN", "AUX", "NUL", "COM", "LPT"};
    const uint8_t *dot = memchr(text.data, '.', text.length);
    const size_t length = dot ? (size_t)(dot - text.data) : text.length;
    const bool numbered = length == 4 && text.data[3] >= '1' && text.data[3] <= '9';

    for (size_t i = 0; (length == 3 || numbered) && i < MR_COUNT(words); i++) {
        if (numbered == (i >= 4) && strncasecmp((const char *)text.data, words[i], 3) == 0)
            return length;
    }
    return 0;
}

/* Where ".ext" starts; the length when there is none. */
static size_t extension_start(struct mr_bytes text)
{
    for (size_t length = 2; length <= MAX_EXTENSION_BYTES && length < text.length; length++) {
        if (text.data[text.length - length] == '.')
            return text.length - length;
    }
    return text.length;
}

/* The position of a last character that a name may not end with, or SIZE_MAX. */
static size_t bad_ending(struct rules rules, struct mr_bytes text)
{
    const uint8_t last = text.length ? text.data[text.length - 1] : 0;
    const bool is_dots = text.length <= 2 && last == '.' && text.data[0] == '.';

    return is_dots || (rules.windows && (last == '.' || last == ' ')) ? text.length - 1 : SIZE_MAX;
}

/* `mark` and `ending` are spelt first, to learn how much room the stem has. */
static bool assemble(struct rules rules, struct mr_bytes stem, size_t escaped_at, const char *mark,
                     struct mr_bytes ending, struct mr_name_buffer *fitted)
{
    struct mr_name_buffer tail;
    struct spelling spelling = {rules, &tail, MAX_UNITS, false};

    tail.length = 0;
    spell(&spelling, mr_bytes_of(mark), SIZE_MAX);
    spell(&spelling, ending, bad_ending(rules, ending));
    spelling.name = fitted;
    fitted->length = 0;
    spell(&spelling, stem, escaped_at);
    memcpy(fitted->bytes + fitted->length, tail.bytes, tail.length);
    fitted->length += tail.length;
    fitted->bytes[fitted->length] = '\0';
    return !spelling.cut;
}

static void fit(struct rules rules, struct mr_bytes text, struct mr_bytes stream, bool is_directory,
                uint32_t attempt, struct mr_name_buffer *fitted)
{
    uint8_t joined[2 * MR_MAX_NAME_BYTES + 1];
    char suffix[24] = "";
    char mark[40];

    if (stream.length) {
        text.length = MR_MIN(text.length, MR_MAX_NAME_BYTES);
        stream.length = MR_MIN(stream.length, MR_MAX_NAME_BYTES);
        memcpy(joined, text.data, text.length);
        joined[text.length] = ':';
        memcpy(joined + text.length + 1, stream.data, stream.length);
        text = (struct mr_bytes){joined, text.length + 1 + stream.length};
    }
    size_t split = is_directory || stream.length ? text.length : extension_start(text);
    if (split == text.length && !attempt)
        split = MR_MIN(split, bad_ending(rules, text));
    const struct mr_bytes stem = {text.data, split};
    const struct mr_bytes extension = {text.data + split, text.length - split};
    const size_t word_length = rules.windows ? device_word_length(text) : 0;
    const size_t escaped_at = word_length ? word_length - 1 : SIZE_MAX;

    if (attempt == 1)
        snprintf(suffix, sizeof suffix, " (restored)");
    else if (attempt)
        snprintf(suffix, sizeof suffix, " (restored %" PRIu32 ")", attempt);
    if (assemble(rules, stem, escaped_at, suffix, extension, fitted))
        return;
    /* The hash keeps apart long names that start alike. */
    snprintf(mark, sizeof mark, "~%08" PRIx32 "%s", (uint32_t)mr_hash(text.data, text.length),
             suffix);
    assemble(rules, stem, escaped_at, mark, extension, fitted);
}

void mr_name_fit(const struct mr_abilities *abilities, struct mr_bytes text, struct mr_bytes stream,
                 bool is_directory, uint32_t attempt, struct mr_name_buffer *fitted)
{
    const struct rules rules = {abilities->utf16_names, abilities->windows_names, false};

    fit(rules, text, stream, is_directory, attempt, fitted);
}

void mr_name_fit_ascii(struct mr_bytes text, struct mr_bytes stream, bool is_directory,
                       uint32_t attempt, struct mr_name_buffer *fitted)
{
    fit((struct rules){true, true, true}, text, stream, is_directory, attempt, fitted);
}
