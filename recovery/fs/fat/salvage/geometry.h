/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Working out, with no boot sector, how large a volume's clusters were and where the first lay. */
#ifndef MR_FS_FAT_SALVAGE_GEOMETRY_H
#define MR_FS_FAT_SALVAGE_GEOMETRY_H

#include "fs/fat/salvage/state.h"

enum mr_fat_certainty {
    MR_FAT_UNKNOWN,
    MR_FAT_LIKELY,
    MR_FAT_CERTAIN, /* no other layout comes near it */
};

struct mr_fat_geometry {
    struct mr_fat_layout layout; /* with no tables and no root, up to the device's end */
    enum mr_fat_certainty certainty;
};

/* For the volume of one of the search's patches. With `slides` it tries far more places. */
int mr_fat_infer_geometry(struct mr_fat_search *search, size_t patch, bool slides,
                          struct mr_fat_geometry *geometry);

static inline bool mr_fat_same_geometry(const struct mr_fat_layout *a,
                                        const struct mr_fat_layout *b)
{
    return a->is_exfat == b->is_exfat && a->heap_start == b->heap_start &&
           a->cluster_bytes == b->cluster_bytes;
}

#endif
