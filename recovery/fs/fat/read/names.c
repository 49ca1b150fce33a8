/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/names.h"

#include "base/text.h"

#define BASE_BYTES 8U
#define STANDS_FOR_E5 0x05U
#define CASE_AT 12U
#define LOWER_BASE 0x08U
#define LOWER_EXTENSION 0x10U

/* From byte 128 on. The rescue image has no modules for iconv. */
static const uint16_t code_page_850[128] = {
    0x00c7, 0x00fc, 0x00e9, 0x00e2, 0x00e4, 0x00e0, 0x00e5, 0x00e7, 0x00ea, 0x00eb, 0x00e8, 0x00ef,
    0x00ee, 0x00ec, 0x00c4, 0x00c5, 0x00c9, 0x00e6, 0x00c6, 0x00f4, 0x00f6, 0x00f2, 0x00fb, 0x00f9,
    0x00ff, 0x00d6, 0x00dc, 0x00f8, 0x00a3, 0x00d8, 0x00d7, 0x0192, 0x00e1, 0x00ed, 0x00f3, 0x00fa,
    0x00f1, 0x00d1, 0x00aa, 0x00ba, 0x00bf, 0x00ae, 0x00ac, 0x00bd, 0x00bc, 0x00a1, 0x00ab, 0x00bb,
    0x2591, 0x2592, 0x2593, 0x2502, 0x2524, 0x00c1, 0x00c2, 0x00c0, 0x00a9, 0x2563, 0x2551, 0x2557,
    0x255d, 0x00a2, 0x00a5, 0x2510, 0x2514, 0x2534, 0x252c, 0x251c, 0x2500, 0x253c, 0x00e3, 0x00c3,
    0x255a, 0x2554, 0x2569, 0x2566, 0x2560, 0x2550, 0x256c, 0x00a4, 0x00f0, 0x00d0, 0x00ca, 0x00cb,
    0x00c8, 0x0131, 0x00cd, 0x00ce, 0x00cf, 0x2518, 0x250c, 0x2588, 0x2584, 0x00a6, 0x00cc, 0x2580,
    0x00d3, 0x00df, 0x00d4, 0x00d2, 0x00f5, 0x00d5, 0x00b5, 0x00fe, 0x00de, 0x00da, 0x00db, 0x00d9,
    0x00fd, 0x00dd, 0x00af, 0x00b4, 0x00ad, 0x00b1, 0x2017, 0x00be, 0x00b6, 0x00a7, 0x00f7, 0x00b8,
    0x00b0, 0x00a8, 0x00b7, 0x00b9, 0x00b3, 0x00b2, 0x25a0, 0x00a0};

static uint32_t lower_case(uint32_t code)
{
    const bool is_capital =
        (code >= 'A' && code <= 'Z') || (code >= 0xc0 && code <= 0xde && code != 0xd7);

    return is_capital ? code + 0x20 : code;
}

static size_t decode(const uint8_t *text, size_t length, bool in_lower_case, uint8_t *out)
{
    size_t written = 0;

    while (length && (text[length - 1] == ' ' || !text[length - 1]))
        length--;
    for (size_t i = 0; i < length; i++) {
        const uint8_t byte = text[i] == STANDS_FOR_E5 ? MR_FAT_DELETED : text[i];
        const uint32_t code = byte < 128 ? byte : code_page_850[byte - 128];

        written += mr_wtf8_encode(in_lower_case ? lower_case(code) : code, out + written);
    }
    return written;
}

static size_t append_extension(const uint8_t *slot, bool in_lower_case, uint8_t *out, size_t length)
{
    const size_t added =
        decode(slot + BASE_BYTES, MR_FAT_SHORT_BYTES - BASE_BYTES, in_lower_case, out + length + 1);

    out[length] = '.';
    return added ? length + 1 + added : length;
}

size_t mr_fat_short_name(const uint8_t *slot, uint8_t *out)
{
    uint8_t base[BASE_BYTES];

    memcpy(base, slot, sizeof base);
    if (base[0] == MR_FAT_DELETED)
        base[0] = '_';
    return append_extension(slot, slot[CASE_AT] & LOWER_EXTENSION, out,
                            decode(base, sizeof base, slot[CASE_AT] & LOWER_BASE, out));
}

size_t mr_fat_label(const uint8_t *slot, uint8_t *out)
{
    return decode(slot, MR_FAT_SHORT_BYTES, false, out);
}

uint8_t mr_fat_short_checksum(const uint8_t *slot)
{
    uint8_t sum = 0;

    for (size_t i = 0; i < MR_FAT_SHORT_BYTES; i++)
        sum = (uint8_t)((sum >> 1 | sum << 7) + slot[i]);
    return sum;
}

/* Exactly one first byte gives the checksum, and it must be the one that the long name suggests. */
bool mr_fat_fits_deleted(const uint8_t *slot, uint8_t checksum, struct mr_bytes long_name)
{
    uint8_t first = checksum;
    size_t at = 0;

    for (size_t i = MR_FAT_SHORT_BYTES - 1; i > 0; i--) {
        first = (uint8_t)(first - slot[i]);
        first = (uint8_t)(first << 1 | first >> 7);
    }
    while (at + 1 < long_name.length && (long_name.data[at] == '.' || long_name.data[at] == ' '))
        at++;
    if (long_name.data[at] >= 128)
        return first > ' ' || first == STANDS_FOR_E5;
    return first == '_' || lower_case(first) == lower_case(long_name.data[at]);
}

size_t mr_fat_mend_extension(const uint8_t *slot, uint8_t *name, size_t length)
{
    const uint8_t *dot = memrchr(name, '.', length);
    const size_t left = dot ? (size_t)(name + length - dot - 1) : 0;
    bool has_it = true;

    for (size_t i = 0; i < MR_FAT_SHORT_BYTES - BASE_BYTES && slot[BASE_BYTES + i] != ' '; i++)
        has_it = has_it && i < left &&
                 (dot[1 + i] >= 128 || slot[BASE_BYTES + i] == '_' ||
                  lower_case(dot[1 + i]) == lower_case(slot[BASE_BYTES + i]));
    return has_it ? length : append_extension(slot, true, name, length);
}
