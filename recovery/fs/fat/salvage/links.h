/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding the directory that a piece belongs to, where no chain tells. */
#ifndef MR_FS_FAT_SALVAGE_LINKS_H
#define MR_FS_FAT_SALVAGE_LINKS_H

#include "fs/fat/salvage/pieces.h"

/* Whether a ".." with this cluster means that directory. */
static inline bool mr_fat_is_parent(const struct mr_fat_tree *tree, uint32_t directory,
                                    uint32_t dot_dot)
{
    return dot_dot == tree->items.items[directory].facts.cluster ||
           (!dot_dot && directory == MR_FAT_ROOT);
}

/* Takes the loose end that the piece goes on from, if any, out of the tree's list. */
bool mr_fat_take_loose_end(struct mr_fat_tree *tree, struct mr_fat_pieces *pieces,
                           const struct mr_fat_piece *piece, struct mr_fat_listing *listing);
/* The directory that the piece is known to be a part of, or MR_NONE. */
uint32_t mr_fat_find_owner(const struct mr_fat_tree *tree, struct mr_fat_pieces *pieces,
                           const struct mr_fat_piece *piece);

#endif
