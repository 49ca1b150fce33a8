/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where a tree's files say that they start, and how well what lies there bears that out. */
#ifndef MR_FS_FAT_SALVAGE_CLAIMS_H
#define MR_FS_FAT_SALVAGE_CLAIMS_H

#include "fs/fat/salvage/clues.h"

struct mr_fat_claim {
    int64_t changed_seconds;
    uint32_t cluster;
    uint32_t item;
    uint8_t head;   /* enum mr_fat_head */
    bool tail_fits; /* asked only where the head does not settle it */
};

struct mr_fat_claims {
    struct mr_fat_claim *items;
    size_t count;
    size_t capacity;
};

/*
 * Lists those of the waiting files, by cluster; of several for one cluster the likeliest is last.
 * It gives deleted entries their whole cluster number back, and drops those that a renaming left.
 */
int mr_fat_list_claims(struct mr_fat_search *search, struct mr_fat_tree *tree,
                       struct mr_fat_claims *claims);

#endif
