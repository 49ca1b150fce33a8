/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding the files of FAT and exFAT volumes that are deleted, damaged or formatted over. */
#ifndef MR_FS_FAT_SALVAGE_SALVAGE_H
#define MR_FS_FAT_SALVAGE_SALVAGE_H

#include "fs/salvage.h"

extern const struct mr_salvager_ops mr_fat_salvager_ops;

#endif
