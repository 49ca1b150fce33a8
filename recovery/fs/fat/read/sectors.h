/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Telling the sectors of a directory from any other data. */
#ifndef MR_FS_FAT_READ_SECTORS_H
#define MR_FS_FAT_READ_SECTORS_H

#include "fs/fat/read/entries.h"

/* Of the 512 bytes' slots before the directory's end. */
struct mr_fat_likeness {
    unsigned typical; /* as the usual systems write them */
    unsigned odd;
};

struct mr_fat_likeness mr_fat_weigh_sector(const uint8_t *sector, bool is_exfat);
/* False for nearly all data that is neither kind of directory, at a cost that a sweep can bear. */
static inline bool mr_fat_may_hold_entries(const uint8_t *sector)
{
    const bool as_exfat = (sector[1] < MR_FAT_MAX_SLOTS) & ((sector[0] & 0x1f) < 6);
    const bool as_fat = !((sector[MR_FAT_ATTRIBUTES_AT] & 0xc0) | (sector[12] & 0xe7));

    return (as_exfat | as_fat) && sector[0];
}

/* Whether it has slots, and all are typical. */
bool mr_fat_is_directory_sector(const uint8_t *sector, bool is_exfat);
/* Whether it starts with "." and "..". If so, sets the clusters that they name. */
bool mr_fat_read_dots(const uint8_t *sector, uint32_t *own, uint32_t *parent);

#endif
