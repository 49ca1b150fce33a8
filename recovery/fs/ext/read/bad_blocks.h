/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The list of bad blocks: as inode 1 holds it, and as a snapshot's header does. */
#ifndef MR_FS_EXT_READ_BAD_BLOCKS_H
#define MR_FS_EXT_READ_BAD_BLOCKS_H

#include "fs/ext/read/map.h"

/* It starts zeroed; its owner releases `ranges`. */
struct mr_ext_bad_list {
    struct mr_ranges ranges; /* in bytes, tidy */
    bool is_partial;         /* there were more than a header has room for */
};

/* Loads inode 1 and its map, which may name blocks of the volume's own tables. */
int mr_ext_bad_inode_read(const struct mr_ext_volume *volume, struct ext2_inode_large *raw,
                          struct mr_ext_map *map, struct mr_error *error);
/* Adds the listed blocks to a set, and tidies it. A damaged list adds nothing. */
int mr_ext_bad_blocks_read(const struct mr_ext_volume *volume, struct mr_ranges *bad,
                           struct mr_error *error);

/* Replaces the list in `info` with as much of this one as fits. */
void mr_ext_bad_list_save(const struct mr_ext_bad_list *list, struct mr_volume *info);
/* Adds the list in `info`, moved by `shift_bytes`, as far as it lies in [0, limit_bytes). */
int mr_ext_bad_list_load(const struct mr_volume *info, int64_t shift_bytes, uint64_t limit_bytes,
                         struct mr_ext_bad_list *list, struct mr_error *error);

#endif
