/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving clusters to the files that the walk from the root has left waiting. */
#ifndef MR_FS_FAT_SALVAGE_GUESS_H
#define MR_FS_FAT_SALVAGE_GUESS_H

#include "fs/fat/salvage/state.h"

/* Where no chain is left, a file is taken to go on in the next clusters that have no owner. */
int mr_fat_place_files(struct mr_fat_search *search, struct mr_fat_tree *tree);

#endif
