/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Text in UTF-16, or in any encoding that extends ASCII: no zeros, and few control characters. */
#include "testimony/checks.h"

/* Controls are counted in pieces of this size, so that one wrong sector in a long file shows. */
#define PIECE_BYTES 512U
#define MAX_CONTROLS 16U

/* From bell to carriage return, the end of a file in DOS, and escape. */
static bool is_control(uint32_t code)
{
    return code < ' ' && (code < '\a' || code > '\r') && code != 0x1A && code != 0x1B;
}

static bool is_narrow_text(const uint8_t *bytes, size_t length)
{
    uint32_t controls = 0;

    for (size_t i = 0; i < length; i++)
        controls += is_control(bytes[i]);
    return !controls ||
           (controls <= MR_MIN(MAX_CONTROLS, length / 32) && !memchr(bytes, 0, length));
}

/* `high` is the index of a unit's high byte. `*in_pair` carries over from piece to piece. */
static bool is_wide_text(const uint8_t *bytes, size_t length, size_t high, bool *in_pair)
{
    for (size_t i = 0; i + 1 < length; i += 2) {
        const uint32_t unit = (uint32_t)bytes[i + high] << 8 | bytes[i + 1 - high];

        if (is_control(unit) || *in_pair != (unit >> 10 == 0xDC00 >> 10))
            return false;
        *in_pair = unit >> 10 == 0xD800 >> 10;
    }
    return length % 2 == 0;
}

enum mr_says mr_check_text(struct mr_exhibit *exhibit)
{
    const bool little = mr_exhibit_has(exhibit, 0, "\xFF\xFE");
    const bool wide = little || mr_exhibit_has(exhibit, 0, "\xFE\xFF");
    bool in_pair = false;

    for (uint64_t at = 0; at < exhibit->size_bytes; at += PIECE_BYTES) {
        const size_t length = (size_t)MR_MIN(exhibit->size_bytes - at, PIECE_BYTES);
        const uint8_t *piece = mr_exhibit_at(exhibit, at, length);

        if (!piece ||
            !(wide ? is_wide_text(piece, length, little, &in_pair) : is_narrow_text(piece, length)))
            return MR_SAYS_BROKEN;
    }
    return MR_SAYS_PLAUSIBLE;
}
