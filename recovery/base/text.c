/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static bool is_high_surrogate(uint32_t unit)
{
    return unit >= 0xd800 && unit < 0xdc00;
}

static bool is_low_surrogate(uint32_t unit)
{
    return unit >= 0xdc00 && unit < 0xe000;
}

size_t mr_wtf8_encode(uint32_t code_point, uint8_t *out)
{
    static const uint8_t lead[] = {0, 0, 0xc0, 0xe0, 0xf0};
    const size_t length =
        (size_t)1 + (code_point >= 0x80) + (code_point >= 0x800) + (code_point >= 0x10000);

    for (size_t i = length - 1; i > 0; i--) {
        out[i] = (uint8_t)(0x80 | (code_point & 0x3f));
        code_point >>= 6;
    }
    out[0] = (uint8_t)(lead[length] | code_point);
    return length;
}

size_t mr_wtf8_decode(struct mr_bytes text, uint32_t *code_point)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};

    if (!text.length)
        return 0;
    const uint8_t lead = text.data[0];
    *code_point = lead;
    if (lead < 0x80)
        return 1;
    const size_t length = (size_t)2 + (lead >= 0xe0) + (lead >= 0xf0);
    if (lead < 0xc0 || lead > 0xf4 || length > text.length)
        return 0;
    *code_point = lead & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text.data[i] & 0xc0) != 0x80)
            return 0;
        *code_point = *code_point << 6 | (text.data[i] & 0x3fU);
    }
    return *code_point >= smallest[length] && *code_point <= 0x10ffff ? length : 0;
}

size_t mr_utf16le_to_wtf8(const uint8_t *utf16le, size_t unit_count, uint8_t *out)
{
    size_t written = 0;

    for (size_t i = 0; i < unit_count; i++) {
        uint32_t point = mr_le16(utf16le + 2 * i);

        if (is_high_surrogate(point) && i + 1 < unit_count &&
            is_low_surrogate(mr_le16(utf16le + 2 * i + 2)))
            point = 0x10000 + ((point & 0x3ff) << 10 | (mr_le16(utf16le + 2 * ++i) & 0x3ffU));
        written += mr_wtf8_encode(point, out + written);
    }
    return written;
}

size_t mr_wtf8_to_utf16le(struct mr_bytes text, uint8_t *out, size_t max_units)
{
    size_t units = 0;
    uint32_t previous = 0;

    while (text.length) {
        uint32_t point = 0;
        const size_t length = mr_wtf8_decode(text, &point);

        /* A pair spelt as two halves would come back as other bytes. */
        if (!length || (is_high_surrogate(previous) && is_low_surrogate(point)) ||
            units + 1 + (point > 0xffff) > max_units)
            return SIZE_MAX;
        previous = point;
        if (point > 0xffff) {
            mr_put_le16(out + 2 * units++, (uint16_t)(0xd800 + ((point - 0x10000) >> 10)));
            point = 0xdc00 + (point & 0x3ff);
        }
        mr_put_le16(out + 2 * units++, (uint16_t)point);
        text.data += length;
        text.length -= length;
    }
    return units;
}

static bool needs_escape(uint32_t point, enum mr_escape how)
{
    if (point == 0 || is_high_surrogate(point) || is_low_surrogate(point))
        return true;
    return how == MR_ESCAPE_TERMINAL &&
           (point < 0x20 || (point >= 0x7f && point < 0xa0) ||
            (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069));
}

char *mr_escape(struct mr_bytes text, enum mr_escape how)
{
    char *escaped = malloc(4 * text.length + 1);
    char *out = escaped;

    if (!escaped)
        return NULL;
    while (text.length) {
        uint32_t point = 0;
        const size_t valid = mr_wtf8_decode(text, &point);
        const size_t length = valid ? valid : 1;

        for (size_t i = 0; i < length; i++) {
            if (!valid || needs_escape(point, how))
                out += snprintf(out, 5, "\\x%02x", text.data[i]);
            else
                *out++ = (char)text.data[i];
        }
        text.data += length;
        text.length -= length;
    }
    *out = '\0';
    return escaped;
}

struct mr_short_text mr_size_text(uint64_t bytes)
{
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct mr_short_text out;
    double value = (double)bytes / 1024;
    size_t unit = 0;

    for (; value >= 1023.95 && unit < 5; unit++)
        value /= 1024;
    if (bytes < 1024)
        snprintf(out.text, sizeof out.text, "%" PRIu64 " B", bytes);
    else
        snprintf(out.text, sizeof out.text, "%.1f %s", value, units[unit]);
    return out;
}

struct mr_short_text mr_count_text(uint64_t count)
{
    struct mr_short_text out = {{0}};
    char digits[24];
    const int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    size_t written = 0;

    for (int i = 0; i < length; i++) {
        if (i && (length - i) % 3 == 0)
            out.text[written++] = ',';
        out.text[written++] = digits[i];
    }
    return out;
}

struct mr_short_text mr_duration_text(double seconds)
{
    const uint64_t whole = seconds > 0 && seconds < 1e15 ? (uint64_t)(seconds + 0.5) : 0;
    struct mr_short_text out;

    if (whole < 60)
        snprintf(out.text, sizeof out.text, "%" PRIu64 " s", whole);
    else if (whole < 3600)
        snprintf(out.text, sizeof out.text, "%" PRIu64 " min %" PRIu64 " s", whole / 60,
                 whole % 60);
    else if (whole < 2 * 86400)
        snprintf(out.text, sizeof out.text, "%" PRIu64 " h %" PRIu64 " min", whole / 3600,
                 whole % 3600 / 60);
    else
        snprintf(out.text, sizeof out.text, "%" PRIu64 " days", whole / 86400);
    return out;
}

struct mr_short_text mr_time_text(int64_t seconds)
{
    struct mr_short_text out = {"unknown"};
    const time_t when = (time_t)seconds;
    struct tm parts;

    if (gmtime_r(&when, &parts))
        strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return out;
}
