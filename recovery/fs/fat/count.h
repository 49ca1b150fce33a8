/* SPDX-License-Identifier: GPL-3.0-or-later */
/* How many files a FAT or exFAT volume holds, which a rebuild would discard. */
#ifndef MR_FS_FAT_COUNT_H
#define MR_FS_FAT_COUNT_H

#include "fs/fs.h"

/*
 * Leaves out "System Volume Information", which Windows makes on every volume that it sees.
 * MR_E_NOT_FOUND for any other format; MR_E_CORRUPT if the directories cannot be followed.
 */
int mr_fat_count_files(struct mr_io *volume, uint64_t *count, struct mr_error *error);

#endif
