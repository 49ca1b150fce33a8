/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * One search for FAT and exFAT volumes. All its offsets, those in layouts and trees too, count from
 * the start of the device.
 */
#ifndef MR_FS_FAT_SALVAGE_STATE_H
#define MR_FS_FAT_SALVAGE_STATE_H

#include "fs/fat/read/walk.h"

/* Sectors that follow one another and hold directory entries. */
struct mr_fat_patch {
    uint64_t offset_bytes;
    uint32_t length_bytes;
    /* As "." and ".." give them. Only the first cluster of a directory on FAT has those. */
    uint32_t own_cluster;
    uint32_t parent_cluster;
    bool is_exfat;
    bool is_full; /* so the next sector may go on with it */
};

struct mr_fat_search {
    struct mr_io *device;
    const struct mr_salvage_options *options;
    MR_ARRAY(struct mr_fat_patch) patches; /* in order */
    MR_ARRAY(uint64_t) boot_sectors;
    size_t trace_count;
    MR_ARRAY(struct mr_fat_layout) layouts; /* of the volumes found so far */
    struct mr_ranges taken;                 /* the directory sectors that those have listed */
    uint64_t read_count;                    /* of clues */
    struct mr_error *error;
};

static inline struct mr_range mr_fat_patch_range(const struct mr_fat_patch *patch)
{
    return (struct mr_range){patch->offset_bytes, patch->offset_bytes + patch->length_bytes};
}

/* Whether its "." names the cluster that this layout has there. */
static inline bool mr_fat_patch_agrees(const struct mr_fat_patch *patch,
                                       const struct mr_fat_layout *layout)
{
    return mr_fat_is_cluster(layout, patch->own_cluster) &&
           mr_fat_cluster_start(layout, patch->own_cluster) == patch->offset_bytes;
}

/* The most that lies before the first cluster: two tables of four bytes a cluster, and padding. */
static inline uint64_t mr_fat_max_lead_bytes(const struct mr_fat_layout *layout)
{
    return 2 * 4 * layout->cluster_count + 34 * MR_MIB;
}

static inline bool mr_fat_is_taken(const struct mr_fat_search *search, uint64_t offset_bytes)
{
    return mr_ranges_overlap(&search->taken, offset_bytes, 1);
}

#endif
