/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where a FAT or exFAT volume keeps its tables and its clusters. */
#ifndef MR_FS_FAT_LAYOUT_H
#define MR_FS_FAT_LAYOUT_H

#include "fs/fs.h"

#define MR_FAT_SECTOR_BYTES 512U /* the smallest */
#define MR_FAT_FIRST_CLUSTER 2U
#define MR_FAT_ENTRY_BYTES 32U /* of a directory */

/* In bytes from the volume's start. */
struct mr_fat_layout {
    bool is_exfat;
    unsigned entry_bits;
    uint64_t table_start;
    uint64_t table_bytes;
    uint64_t tables_end; /* with the copies, and FAT16's root directory */
    uint64_t root_bytes; /* of that directory */
    uint64_t heap_start;
    uint64_t cluster_bytes;
    uint64_t cluster_count;
    uint32_t root_cluster; /* 0 where the root directory has a place of its own */
};

/* MR_E_NOT_FOUND for any other format. */
int mr_fat_read_layout(struct mr_io *volume, struct mr_fat_layout *layout, struct mr_error *error);
uint64_t mr_fat_cluster_start(const struct mr_fat_layout *layout, uint64_t cluster);
bool mr_fat_is_cluster(const struct mr_fat_layout *layout, uint64_t cluster);
/* `entries` starts with an entry of even number. */
uint32_t mr_fat_table_entry(const uint8_t *entries, size_t index, unsigned bits);

#endif
