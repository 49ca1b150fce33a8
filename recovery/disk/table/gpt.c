/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/table/gpt.h"

uint32_t mr_gpt_crc(const uint8_t *bytes, size_t length)
{
    uint32_t crc = UINT32_MAX;

    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (unsigned bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xedb88320U : 0);
    }
    return ~crc;
}

void mr_gpt_seal(uint8_t *header)
{
    mr_put_le32(header + MR_GPT_HEADER_CRC, 0);
    mr_put_le32(header + MR_GPT_HEADER_CRC,
                mr_gpt_crc(header, mr_le32(header + MR_GPT_HEADER_BYTES)));
}

bool mr_gpt_is_whole(const struct mr_gpt *gpt, uint32_t sector_bytes)
{
    const uint8_t *header = gpt->header.bytes.data;
    uint8_t sealed[MR_GPT_MAX_SECTOR_BYTES];

    if (gpt->header.bytes.length != sector_bytes || gpt->entries.bytes.length % sector_bytes ||
        mr_le32(header + MR_GPT_HEADER_BYTES) > sector_bytes)
        return false;
    const uint64_t array_bytes =
        (uint64_t)mr_le32(header + MR_GPT_ENTRY_COUNT) * mr_le32(header + MR_GPT_ENTRY_BYTES);
    memcpy(sealed, header, sector_bytes);
    mr_gpt_seal(sealed);
    return memcmp(sealed, header, sector_bytes) == 0 && array_bytes <= gpt->entries.bytes.length &&
           mr_gpt_crc(gpt->entries.bytes.data, (size_t)array_bytes) ==
               mr_le32(header + MR_GPT_ENTRIES_CRC);
}
