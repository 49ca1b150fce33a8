/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Listing the directories that no chain leads to: deleted ones, and those that a sweep has seen. */
#ifndef MR_FS_FAT_SALVAGE_FOLDERS_H
#define MR_FS_FAT_SALVAGE_FOLDERS_H

#include "fs/fat/salvage/state.h"

/*
 * A directory whose entry is lost is added with no parent. A sound volume gets only those in which
 * everything is deleted: any other is left from before a format. It may be called again.
 */
int mr_fat_list_lost(struct mr_fat_search *search, struct mr_fat_tree *tree, bool is_sound);

#endif
