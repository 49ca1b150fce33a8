/* SPDX-License-Identifier: GPL-3.0-or-later */
/* PDF: its ending, the checksums of its compressed streams, and that the rest is text. */
#include <ctype.h>

#include "testimony/checks.h"

/* The ending, and the dictionary that says whether the file is encrypted, lie this near an end. */
#define NEAR_BYTES 4096U
/* A stream's dictionary is looked for this far before it. */
#define DICTIONARY_BYTES 2048U
/* Outside streams only a string may be binary, and the longest usual one is a palette. */
#define MAX_BINARY_SCORE 2048U
/* An overwritten cluster cannot hide in a shorter stream. */
#define SHORT_STREAM_BYTES 512U

struct reading {
    struct mr_exhibit *exhibit;
    bool encrypted;
    enum mr_says says;
};

static const uint8_t *find(struct mr_exhibit *exhibit, uint64_t start, size_t length,
                           const char *text)
{
    const uint8_t *bytes = mr_exhibit_at(exhibit, start, length);

    return bytes ? memmem(bytes, length, text, strlen(text)) : NULL;
}

/* Whether the last "startxref" leads to a table of objects, or to an object that is one. */
static bool has_ending(struct mr_exhibit *exhibit, size_t near_bytes)
{
    uint64_t at = exhibit->size_bytes;
    uint64_t target = 0;

    if (!find(exhibit, at - near_bytes, near_bytes, "%%EOF"))
        return false;
    while (!mr_exhibit_has(exhibit, at, "startxref")) {
        if (at-- == exhibit->size_bytes - near_bytes)
            return false;
    }
    for (at += strlen("startxref"); isspace(mr_exhibit_byte(exhibit, at));)
        at++;
    for (; isdigit(mr_exhibit_byte(exhibit, at)); at++)
        target = target * 10 + (uint64_t)(mr_exhibit_byte(exhibit, at) - '0');
    const size_t length =
        (size_t)MR_MIN(exhibit->size_bytes - MR_MIN(exhibit->size_bytes, target), 32);

    return find(exhibit, target, length, "xref") || find(exhibit, target, length, "obj");
}

static bool is_deflated(const struct reading *reading, uint64_t object, uint64_t data)
{
    const size_t length = (size_t)MR_MIN(data - object, DICTIONARY_BYTES);

    if (reading->encrypted || !find(reading->exhibit, data - length, length, "/Fl"))
        return false;
    const uint8_t *head = mr_exhibit_at(reading->exhibit, data, 2);

    return head && (head[0] & 0x8F) == 8 && (head[0] << 8 | head[1]) % 31 == 0;
}

/* Returns where the stream ends. */
static uint64_t read_stream(struct reading *reading, uint64_t object, uint64_t data)
{
    struct mr_exhibit *exhibit = reading->exhibit;
    uint64_t unchecked = data;

    if (is_deflated(reading, object, data)) {
        const enum mr_says says = mr_inflate(exhibit, MR_DEFLATE_ZLIB, &unchecked, NULL);

        reading->says = MR_MIN(reading->says, says);
    }
    for (uint64_t at = unchecked; at < exhibit->size_bytes; at++) {
        const int byte = mr_exhibit_byte(exhibit, at);

        if (byte < 0)
            break;
        if (byte != 'e' || !mr_exhibit_has(exhibit, at, "endstream"))
            continue;
        if (at - unchecked >= SHORT_STREAM_BYTES)
            reading->says = MR_MIN(reading->says, MR_SAYS_PLAUSIBLE);
        return at + strlen("endstream");
    }
    reading->says = MR_SAYS_BROKEN;
    return exhibit->size_bytes;
}

enum mr_says mr_check_pdf(struct mr_exhibit *exhibit)
{
    const size_t near_bytes = (size_t)MR_MIN(exhibit->size_bytes, NEAR_BYTES);
    struct reading reading = {
        exhibit,
        find(exhibit, 0, near_bytes, "/Encrypt") ||
            find(exhibit, exhibit->size_bytes - near_bytes, near_bytes, "/Encrypt"),
        has_ending(exhibit, near_bytes) ? MR_SAYS_WHOLE : MR_SAYS_BROKEN};
    uint32_t binary_score = 0; /* rises by 2 for a binary byte, and falls by 1 for any other */
    int last_mark = 0;

    for (uint64_t at = 0, object = 0; at < exhibit->size_bytes && reading.says > MR_SAYS_BROKEN;) {
        const int byte = mr_exhibit_byte(exhibit, at);

        if (byte == 's' && last_mark == '>' && mr_exhibit_has(exhibit, at, "stream") &&
            isspace(mr_exhibit_byte(exhibit, at + 6))) {
            at += mr_exhibit_has(exhibit, at, "stream\r\n") ? 8 : 7;
            object = at = read_stream(&reading, object, at);
            last_mark = 0;
            continue;
        }
        if (byte >= 0x7F || (byte < ' ' && !isspace(byte)))
            binary_score += 2;
        else if (binary_score)
            binary_score--;
        if (byte < 0 || binary_score > MAX_BINARY_SCORE)
            return MR_SAYS_BROKEN;
        last_mark = isspace(byte) ? last_mark : byte;
        at++;
    }
    return reading.says;
}
