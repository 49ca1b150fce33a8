/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/select/glob.h"

#include <locale.h>
#include <pthread.h>
#include <wctype.h>

#include "base/text.h"

/* A byte that is not UTF-8 counts as a character of its own, from here up. */
#define RAW_BYTE 0x110000U

static locale_t unicode;

static void load_unicode(void)
{
    unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
}

static uint32_t take(struct mr_bytes *text)
{
    uint32_t point = text->data[0];
    size_t length = point < 0x80 ? 1 : mr_wtf8_decode(*text, &point);

    if (!length) {
        point = RAW_BYTE + text->data[0];
        length = 1;
    }
    text->data += length;
    text->length -= length;
    return point;
}

size_t mr_text_upper(struct mr_bytes text, uint8_t *upper)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    size_t length = 0;

    while (text.length) {
        const uint32_t point = take(&text);

        if (point >= 'a' && point <= 'z') {
            upper[length++] = (uint8_t)(point - 'a' + 'A');
        } else if (point < 0x80 || point >= RAW_BYTE) {
            upper[length++] = (uint8_t)point;
        } else {
            pthread_once(&once, load_unicode);
            length += mr_wtf8_encode(unicode ? towupper_l(point, unicode) : point, upper + length);
        }
    }
    return length;
}

bool mr_glob_has_wildcards(struct mr_bytes glob)
{
    for (size_t i = 0; i < glob.length; i++) {
        if (glob.data[i] == '*' || glob.data[i] == '?' || glob.data[i] == '[')
            return true;
    }
    return false;
}

/* `glob` stands after a '['. False, with `glob` unmoved, when no ']' closes the set. */
static bool take_set(struct mr_bytes *glob, uint32_t point, bool *matches)
{
    struct mr_bytes rest = *glob;
    const bool negated = rest.length && (rest.data[0] == '!' || rest.data[0] == '^');
    bool found = false;

    if (negated)
        take(&rest);
    for (bool first = true; rest.length; first = false) {
        const uint32_t low = take(&rest);
        uint32_t high = low;

        if (low == ']' && !first) {
            *glob = rest;
            *matches = found != negated;
            return true;
        }
        if (rest.length >= 2 && rest.data[0] == '-' && rest.data[1] != ']') {
            take(&rest);
            high = take(&rest);
        }
        found |= point >= low && point <= high;
    }
    return false;
}

struct mr_bytes mr_glob_take_text(struct mr_bytes *glob)
{
    struct mr_bytes text = {glob->data, 0};
    bool ignored = false;

    while (glob->length) {
        const uint32_t point = take(glob);

        if (point != '*' && point != '?' && (point != '[' || !take_set(glob, 0, &ignored)))
            text.length = (size_t)(glob->data - text.data);
        else if (text.length)
            break;
        else
            text.data = glob->data;
    }
    return text;
}

static bool take_both(struct mr_bytes *glob, struct mr_bytes *name)
{
    const uint32_t wanted = take(glob);
    const uint32_t point = take(name);
    bool matches = false;

    if (wanted == '[' && take_set(glob, point, &matches))
        return matches;
    return wanted == '?' || wanted == point;
}

bool mr_glob_matches(struct mr_bytes glob, struct mr_bytes name)
{
    /* Only the latest star ever needs to take more. */
    struct mr_bytes after_star = {0};
    struct mr_bytes retry = {0};

    for (;;) {
        if (glob.length && glob.data[0] == '*') {
            take(&glob);
            after_star = glob;
            retry = name;
        } else if (!name.length) {
            return !glob.length;
        } else if (!glob.length || !take_both(&glob, &name)) {
            if (!after_star.data)
                return false;
            take(&retry);
            glob = after_star;
            name = retry;
        }
    }
}
