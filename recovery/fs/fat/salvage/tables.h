/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding what is left of a volume's allocation tables, with no boot sector to tell of them. */
#ifndef MR_FS_FAT_SALVAGE_TABLES_H
#define MR_FS_FAT_SALVAGE_TABLES_H

#include "fs/fat/salvage/state.h"

/* Gives a tree that has none the tables in which the chains of its files fit their sizes. */
int mr_fat_find_tables(struct mr_fat_search *search, struct mr_fat_tree *tree);

#endif
