/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Handing out clusters and inodes. Only the bitmaps of the groups that are touched are loaded, and
 * only those that end up different are written, so a fence that is lifted again leaves no trace.
 */
#ifndef MR_FS_EXT_WRITE_SPACE_H
#define MR_FS_EXT_WRITE_SPACE_H

#include "fs/ext/read/map.h"

struct mr_ext_group_maps {
    uint8_t *clusters;
    uint8_t *inodes;
    bool has_new_inodes;
};

struct mr_ext_space {
    const struct mr_ext_volume *volume;
    struct mr_ext_group_maps *groups;
    uint32_t next_group; /* with next_cluster: all before is taken */
    uint32_t next_cluster;
    uint64_t next_inode;
    const struct mr_ranges *shield; /* inode slots to keep out of, or NULL */
    /*
     * Clusters to free. They are handed out again only when nothing else is left: until the last
     * step of the commit, the volume on the disk still uses them.
     */
    struct mr_ext_claims given_up;
};

/* Release `space` after a failure too. */
int mr_ext_space_init(struct mr_ext_space *space, const struct mr_ext_volume *volume,
                      struct mr_error *error);
void mr_ext_space_release(struct mr_ext_space *space);

/* Whole clusters, in bytes, all of which are in the opposite state. */
int mr_ext_space_mark(struct mr_ext_space *space, struct mr_range range, bool used,
                      struct mr_error *error);
/* Takes consecutive clusters: one at least, and no more than `wanted_bytes` need. */
int mr_ext_space_take(struct mr_ext_space *space, uint64_t wanted_bytes, struct mr_range *taken,
                      struct mr_error *error);

/*
 * Makes sure that this many inodes can be had. A shielded slot in the unwritten part of a table
 * bars its block and the slots after it, or it would pass for a live inode. If too few are left
 * that way, the shield is dropped; the restore then sees to the files whose bytes that costs.
 */
int mr_ext_space_reserve_inodes(struct mr_ext_space *space, uint64_t count, struct mr_error *error);
/* The caller must write the slot. */
int mr_ext_space_take_inode(struct mr_ext_space *space, bool directory, uint32_t *number,
                            struct mr_error *error);

/*
 * Writes the bitmaps, clears the slots behind each table's last inode in its block, and brings the
 * descriptors and the superblock in memory up to date.
 */
int mr_ext_space_flush(struct mr_ext_space *space, struct mr_error *error);

#endif
