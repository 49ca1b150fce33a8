/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Noting the directory sectors and boot sectors of FAT and exFAT, wherever they lie. */
#ifndef MR_FS_FAT_SALVAGE_TRACES_H
#define MR_FS_FAT_SALVAGE_TRACES_H

#include "fs/fat/salvage/state.h"

/* Stretches come in order. */
int mr_fat_look(struct mr_fat_search *search, const struct mr_stretch *stretch);
/* Forgets the patches, and reads this range for new ones. */
int mr_fat_sweep_range(struct mr_fat_search *search, struct mr_range range);
/* The patch that starts at this byte, or NULL. */
const struct mr_fat_patch *mr_fat_patch_at(const struct mr_fat_search *search,
                                           uint64_t offset_bytes);
/* For carving. A directory's id is made from its cluster; files have none. */
mr_loose_finder mr_fat_find_loose_entries;

#endif
