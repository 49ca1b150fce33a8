/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The reader of FAT and exFAT. Its functions are as in struct mr_fs. */
#ifndef MR_FS_FAT_READ_READ_H
#define MR_FS_FAT_READ_READ_H

#include "fs/fs.h"

int mr_fat_describe(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                    struct mr_error *error);
int mr_fat_read(struct mr_io *volume, const struct mr_read_options *options,
                struct mr_snapshot *snapshot, struct mr_error *error);
uint64_t mr_fat_extent_bytes(const struct mr_volume *info);

#endif
