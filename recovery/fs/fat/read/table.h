/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One copy of the file allocation table, which links the clusters of each file into a chain. */
#ifndef MR_FS_FAT_READ_TABLE_H
#define MR_FS_FAT_READ_TABLE_H

#include "fs/fat/read/layout.h"

/* A whole number of 12-, 16- and 32-bit entries. */
#define MR_FAT_WINDOW_BYTES (12 * 1024U)
#define MR_FAT_CHAIN_END UINT32_MAX
#define MR_FAT_BAD_CLUSTER (UINT32_MAX - 1)

struct mr_fat_table {
    struct mr_io *volume;
    uint64_t start_bytes;
    uint64_t length_bytes;
    unsigned entry_bits;
    bool is_exfat;
    bool is_unreadable;     /* in part; entries there read as free */
    uint64_t window_number; /* from 1; 0 until one has been read */
    uint8_t window[MR_FAT_WINDOW_BYTES];
};

/* One of the layout's copies, counted from 0. */
void mr_fat_table_open(struct mr_fat_table *table, struct mr_io *volume,
                       const struct mr_fat_layout *layout, unsigned copy);
/* Whether it starts with the mark that every table has. */
bool mr_fat_table_is_marked(struct mr_fat_table *table);
/* The active copy, unless only another is marked. */
unsigned mr_fat_best_table(struct mr_io *volume, const struct mr_fat_layout *layout);
/* Whether a volume that started at this byte of the disk would have a marked table. */
bool mr_fat_has_table(struct mr_io *disk, uint64_t start_bytes, const struct mr_fat_layout *layout);
/* The number that follows a cluster: 0 if that is free, or one of the two marks above. */
uint32_t mr_fat_table_next(struct mr_fat_table *table, uint64_t cluster);
/* Whether the chain from `first` ends after exactly `count` clusters. It spends `*steps_left`. */
bool mr_fat_chain_fits(struct mr_fat_table *table, const struct mr_fat_layout *layout,
                       uint32_t first, uint64_t count, uint64_t *steps_left);

#endif
