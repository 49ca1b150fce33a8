/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Filling a tree: listing directories, and following the chains of their files. */
#ifndef MR_FS_FAT_READ_WALK_H
#define MR_FS_FAT_READ_WALK_H

#include "fs/fat/read/tree.h"

struct mr_fat_listing mr_fat_listing_of(const struct mr_fat_tree *tree, uint32_t directory);
/* Adds the entries in a range of the volume. Data that is no directory's ends it, as a fault. */
int mr_fat_list_range(struct mr_fat_tree *tree, struct mr_fat_listing *listing,
                      struct mr_range range);
/*
 * Lists a free cluster from this byte on, and the clusters that are known to follow it. If the
 * chain breaks off before the directory's end, the listing is added to the tree's loose ends.
 */
int mr_fat_list_from(struct mr_fat_tree *tree, struct mr_fat_listing *listing,
                     uint64_t offset_bytes);
/* Whether the cluster is free and starts as a directory's can. For FAT's first, sets `*parent`. */
bool mr_fat_may_be_directory(struct mr_fat_tree *tree, uint64_t cluster, bool is_first,
                             uint32_t *parent);
/*
 * Gives a waiting file its clusters, if its entry or a table tells them all. If it `yields`, it
 * has lost those that are held.
 */
int mr_fat_follow_chain(struct mr_fat_tree *tree, struct mr_fat_item *file, bool yields);
/* Lists all that is in use, from the root down. Files whose chain is broken are left waiting. */
int mr_fat_walk(struct mr_fat_tree *tree);
/* Whether the tree has faults, or holds less than half of the clusters that are in `used`. */
bool mr_fat_tree_is_partial(const struct mr_fat_tree *tree, const struct mr_ranges *used);

#endif
