/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Building extent trees from the leaves up, and indirect blocks from the top down. */
#ifndef MR_FS_EXT_WRITE_MAP_H
#define MR_FS_EXT_WRITE_MAP_H

#include "fs/ext/write/target.h"

/* The size of the largest file that a map of this volume can describe. */
uint64_t mr_ext_max_file_bytes(const struct mr_ext_volume *volume);
/*
 * Points an inode that has no map at the runs of `map`, whose clusters are marked used and which
 * has no tree blocks. Changes the inode in memory, i_blocks included, and does not store it.
 */
int mr_ext_attach_map(struct mr_ext_target *target, struct mr_ext_inode inode,
                      const struct mr_ext_map *map, struct mr_error *error);
/* The same with indirect blocks, on a volume that has extents too. */
int mr_ext_attach_block_map(struct mr_ext_target *target, struct mr_ext_inode inode,
                            const struct mr_ext_map *map, struct mr_error *error);

#endif
