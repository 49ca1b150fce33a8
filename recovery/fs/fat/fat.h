/* SPDX-License-Identifier: GPL-3.0-or-later */
/* FAT12, FAT16, FAT32 and exFAT, which are one family. They are read and salvaged, not written. */
#ifndef MR_FS_FAT_FAT_H
#define MR_FS_FAT_FAT_H

#include "fs/fs.h"

extern const struct mr_fs mr_fat;

#endif
