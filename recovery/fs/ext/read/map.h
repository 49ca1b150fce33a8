/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where an inode's blocks lie: extent trees and indirect blocks, read into one list. */
#ifndef MR_FS_EXT_READ_MAP_H
#define MR_FS_EXT_READ_MAP_H

#include "fs/ext/read/inode.h"

#define MR_EXT_MAX_TREE_DEPTH 5U

/* Starts zeroed, and may be read into again and again. */
struct mr_ext_map {
    MR_ARRAY(struct mr_run) runs;   /* in logical order, neighbours joined */
    MR_ARRAY(uint64_t) tree_blocks; /* those that hold the map itself */
};

/* Unlike a set of ranges, this keeps overlaps. */
struct mr_ext_claims {
    struct mr_range *items;
    size_t count;
    size_t capacity;
};

/*
 * Every block given is one that a file may own. After MR_E_CORRUPT or MR_E_IO, `map` holds what
 * came before the fault. An inode with no map gives an empty one.
 */
int mr_ext_map_read(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                    struct mr_ext_map *map, struct mr_error *error);
/* Adds a run at the end, joining it to the last one if it continues that. */
int mr_ext_map_append(struct mr_ext_map *map, struct mr_run run, struct mr_error *error);
/* Where a logical byte lies on the volume, or 0 in a hole. */
uint64_t mr_ext_map_find(const struct mr_ext_map *map, uint64_t logical_bytes);
/* Reads part of the content; holes and unwritten runs give zeros. */
int mr_ext_map_load(const struct mr_ext_volume *volume, const struct mr_ext_map *map,
                    uint64_t logical_bytes, void *buffer, size_t length, struct mr_error *error);
/* The size of the clusters that its runs and tree blocks take up. */
uint64_t mr_ext_map_bytes(const struct mr_ext_volume *volume, const struct mr_ext_map *map);
/* Adds those clusters, in bytes. */
int mr_ext_map_claims(const struct mr_ext_volume *volume, const struct mr_ext_map *map,
                      struct mr_ext_claims *claims, struct mr_error *error);
/* Adds the cluster that holds this block. */
int mr_ext_claim_block(const struct mr_ext_volume *volume, uint64_t block,
                       struct mr_ext_claims *claims, struct mr_error *error);
void mr_ext_map_release(struct mr_ext_map *map);

/* Reads the first `length` bytes of an inode with a map. */
int mr_ext_load_content(const struct mr_ext_volume *volume, struct mr_ext_inode inode, void *buffer,
                        size_t length, struct mr_error *error);
/* Sets the checksum of a block of an extent tree, on a volume that has checksums. */
void mr_ext_set_tree_checksum(uint32_t seed, uint8_t *block);

#endif
