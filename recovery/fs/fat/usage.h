/* SPDX-License-Identifier: GPL-3.0-or-later */
/* FAT and exFAT, only so far as to know what a format with them has written over. */
#ifndef MR_FS_FAT_USAGE_H
#define MR_FS_FAT_USAGE_H

#include "fs/fs.h"

/* MR_E_NOT_FOUND for any other format. */
int mr_fat_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error);
/* Where its last cluster ends; 0 for any other format. */
uint64_t mr_fat_size(struct mr_io *volume);

#endif
