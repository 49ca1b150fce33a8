/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a FAT or exFAT volume has allocated. */
#ifndef MR_FS_FAT_READ_USAGE_H
#define MR_FS_FAT_READ_USAGE_H

#include "fs/fat/read/entries.h"

/* The first entry of a kind in the root directory's first cluster. MR_E_NOT_FOUND if none. */
int mr_fat_find_in_root(struct mr_io *volume, const struct mr_fat_layout *layout,
                        enum mr_fat_kind kind, struct mr_fat_entry *entry, struct mr_error *error);
/* Adds the clusters that are in use, in order. */
int mr_fat_add_allocated(struct mr_io *volume, const struct mr_fat_layout *layout,
                         struct mr_usage *usage, struct mr_error *error);
/* As in struct mr_fs. */
int mr_fat_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error);

#endif
