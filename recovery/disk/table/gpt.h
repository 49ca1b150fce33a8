/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The checksums of a GPT. */
#ifndef MR_DISK_TABLE_GPT_H
#define MR_DISK_TABLE_GPT_H

#include "disk/table/partitions.h"

#define MR_GPT_MAX_SECTOR_BYTES 4096U

/* One copy of a GPT, within a table's sectors. */
struct mr_gpt {
    struct mr_bytes mbr;
    struct mr_table_piece header;
    struct mr_table_piece entries;
};

uint32_t mr_gpt_crc(const uint8_t *bytes, size_t length);
/* Gives a header its own checksum. */
void mr_gpt_seal(uint8_t *header);
/* Whether its sizes are possible and both checksums are right. */
bool mr_gpt_is_whole(const struct mr_gpt *gpt, uint32_t sector_bytes);

#endif
