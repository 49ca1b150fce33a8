/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Cutting the patches that a sweep has seen into the clusters of one volume. */
#ifndef MR_FS_FAT_SALVAGE_PIECES_H
#define MR_FS_FAT_SALVAGE_PIECES_H

#include "fs/fat/salvage/state.h"

enum mr_fat_fit {
    MR_FAT_CONTRADICTED, /* its entries' data is not where this volume would have it */
    MR_FAT_DOUBTFUL,
    MR_FAT_SUPPORTED,
};

/* The part of a patch that lies in one cluster. */
struct mr_fat_piece {
    uint64_t offset_bytes;
    uint32_t cluster;
    uint32_t first_file; /* the cluster that its first entry names */
    uint32_t owner;      /* its directory's first cluster: 0 for the root, MR_NONE if unknown */
    uint8_t fit;         /* enum mr_fat_fit */
    bool has_dots;
    bool has_live_entry;
    bool is_named; /* by a live entry in another piece */
    uint8_t first_slot[MR_FAT_SLOT_BYTES];
};

struct mr_fat_pieces {
    struct mr_fat_piece *items;
    size_t count;
    size_t capacity;
    uint64_t comparisons_left; /* a hostile disk could have millions, and as many loose ends */
};

/*
 * Gives those that lie in free clusters, in order. With no boot sector to place it, the root of
 * FAT12 or FAT16 is listed on the way.
 */
int mr_fat_cut_patches(struct mr_fat_search *search, struct mr_fat_tree *tree,
                       struct mr_fat_pieces *pieces);

#endif
