/* SPDX-License-Identifier: GPL-3.0-or-later */
/* MP3 and Ogg by the chain of their frames or pages; WAV, AVI and WebP by their chunks. */
#include "testimony/checks.h"

#define ID3_HEAD_BYTES 10U
#define OLD_TAG_BYTES 128U
#define OGG_HEAD_BYTES 27U
#define OGG_FLAGS_AT 5U
#define OGG_IS_LAST_PAGE 4U
#define OGG_CRC_AT 22U
#define OGG_POLYNOMIAL 0x04C11DB7U

/* 0 unless these four bytes start a frame of MPEG audio, layer II or III. */
static uint32_t frame_bytes(const uint8_t *head)
{
    static const uint16_t kilobits[3][16] = {
        {0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320},  /* MPEG-1, III */
        {0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384}, /* MPEG-1, II */
        {0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160},      /* MPEG-2 and 2.5 */
    };
    static const uint32_t rates[4] = {44100, 48000, 32000};
    static const uint32_t rate_divisors[4] = {4, 0, 2, 1};
    const uint32_t divisor = rate_divisors[head[1] >> 3 & 3];
    const uint32_t layer = 4 - (head[1] >> 1 & 3U);
    const uint32_t rate = rates[head[2] >> 2 & 3];

    if (head[0] != 0xFF || head[1] < 0xE0 || !divisor || !rate || (layer != 2 && layer != 3))
        return 0;
    const uint32_t bits = 1000U * kilobits[divisor > 1 ? 2 : layer == 2][head[2] >> 4];
    const uint32_t samples = divisor > 1 && layer == 3 ? 576 : 1152;

    return bits ? samples / 8 * bits / (rate / divisor) + (head[2] >> 1 & 1U) : 0;
}

static uint64_t skip_tags(struct mr_exhibit *exhibit)
{
    const uint8_t *head;
    uint64_t at = 0;

    while ((head = mr_exhibit_at(exhibit, at, ID3_HEAD_BYTES)) && memcmp(head, "ID3", 3) == 0)
        at += (head[5] & 0x10 ? 2 : 1) * ID3_HEAD_BYTES +
              (uint64_t)(head[6] << 21 | head[7] << 14 | head[8] << 7 | head[9]);
    while (mr_exhibit_byte(exhibit, at) == 0)
        at++;
    return at;
}

enum mr_says mr_check_mp3(struct mr_exhibit *exhibit)
{
    const uint64_t first = skip_tags(exhibit);
    const uint8_t *head;
    uint64_t at = first;

    while ((head = mr_exhibit_at(exhibit, at, 4)) && frame_bytes(head))
        at += frame_bytes(head);
    if (at == first)
        return MR_SAYS_BROKEN;
    if (at == exhibit->size_bytes ||
        (at + OLD_TAG_BYTES == exhibit->size_bytes && mr_exhibit_has(exhibit, at, "TAG")))
        return MR_SAYS_WHOLE;
    /* A recording may stop inside a frame, and other kinds of tag may follow it. */
    return at + OLD_TAG_BYTES >= exhibit->size_bytes || mr_exhibit_has(exhibit, at, "APETAGEX") ||
                   mr_exhibit_has(exhibit, at, "LYRICSBEGIN") ||
                   mr_exhibit_has(exhibit, at, "TAG") || mr_exhibit_has(exhibit, at, "ID3")
               ? MR_SAYS_PLAUSIBLE
               : MR_SAYS_BROKEN;
}

/* Ogg's CRC takes the highest bit first, which zlib's cannot. */
static uint32_t page_crc(const uint8_t *page, size_t length)
{
    static uint32_t table[256];
    uint32_t crc = 0;

    for (uint32_t byte = 0; byte < MR_COUNT(table) && !table[255]; byte++) {
        table[byte] = byte << 24;
        for (unsigned bit = 0; bit < 8; bit++)
            table[byte] = table[byte] << 1 ^ (table[byte] >> 31 ? OGG_POLYNOMIAL : 0);
    }
    for (size_t i = 0; i < length; i++)
        crc = crc << 8 ^ table[crc >> 24 ^ (i - OGG_CRC_AT < 4 ? 0 : page[i])];
    return crc;
}

enum mr_says mr_check_ogg(struct mr_exhibit *exhibit)
{
    bool has_end = false;

    for (uint64_t at = 0; at < exhibit->size_bytes;) {
        const int segments = mr_exhibit_byte(exhibit, at + OGG_HEAD_BYTES - 1);
        size_t length = OGG_HEAD_BYTES + (size_t)MR_MAX(segments, 0);
        const uint8_t *page = mr_exhibit_at(exhibit, at, length);

        for (int i = 0; page && i < segments; i++)
            length += page[OGG_HEAD_BYTES + (size_t)i];
        page = mr_exhibit_at(exhibit, at, length);
        if (!page || memcmp(page, "OggS", 4) != 0 ||
            page_crc(page, length) != mr_le32(page + OGG_CRC_AT))
            return MR_SAYS_BROKEN;
        has_end = page[OGG_FLAGS_AT] & OGG_IS_LAST_PAGE;
        at += length;
    }
    return has_end ? MR_SAYS_WHOLE : MR_SAYS_PLAUSIBLE;
}

/* A list is entered, not passed over, so every frame of a film is a link of the chain. */
enum mr_says mr_check_riff(struct mr_exhibit *exhibit)
{
    for (uint64_t at = 0; at < exhibit->size_bytes;) {
        const uint8_t *head = mr_exhibit_at(exhibit, at, 8);

        if (!head || head[0] < ' ' || head[0] > '~' ||
            !mr_fits(at + 8, mr_le32(head + 4), exhibit->size_bytes))
            return MR_SAYS_BROKEN;
        at += memcmp(head, "RIFF", 4) == 0 || memcmp(head, "LIST", 4) == 0
                  ? 12
                  : 8 + mr_round_up(mr_le32(head + 4), 2);
    }
    return MR_SAYS_PLAUSIBLE;
}
