/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Gathering all that is left of one volume, and making a candidate of it. */
#ifndef MR_FS_FAT_SALVAGE_VOLUMES_H
#define MR_FS_FAT_SALVAGE_VOLUMES_H

#include "fs/fat/salvage/geometry.h"

/* By its boot sector or the backup of that, given the byte at which the volume starts. */
int mr_fat_salvage_booted(struct mr_fat_search *search, const uint8_t *boot, uint64_t start_bytes,
                          struct mr_candidates *candidates);
/* By its directories alone. */
int mr_fat_salvage_inferred(struct mr_fat_search *search, const struct mr_fat_geometry *geometry,
                            struct mr_candidates *candidates);

#endif
