/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A directory's names laid out as blocks, in memory: linear, or with a hashed index. */
#ifndef MR_FS_EXT_WRITE_DIRECTORY_BLOCKS_H
#define MR_FS_EXT_WRITE_DIRECTORY_BLOCKS_H

#include "fs/ext/read/directory.h"

struct mr_ext_pending_name {
    uint64_t hash;
    size_t text;
    uint32_t inode;
    uint8_t length;
    uint8_t type;
};

/* Set the first group of members and zero the rest. */
struct mr_ext_directory {
    const struct mr_ext_volume *volume;
    struct mr_ext_inode inode;
    uint32_t parent;

    MR_ARRAY(struct mr_ext_pending_name) names; /* without "." and ".." */
    MR_ARRAY(uint8_t) text;
    MR_ARRAY(uint8_t) blocks;
};

/* Both copy the name: of an entry that was read from the volume, or a new one for this inode. */
int mr_ext_directory_keep(struct mr_ext_directory *directory, const struct mr_ext_entry *entry,
                          struct mr_error *error);
int mr_ext_directory_add(struct mr_ext_directory *directory, struct mr_bytes name,
                         struct mr_ext_inode inode, struct mr_error *error);
/* Fills `blocks`, checksums included, and sets EXT2_INDEX_FL in the inode if they have an index. */
int mr_ext_directory_lay_out(struct mr_ext_directory *directory, struct mr_error *error);
/* Leaves the inode's buffer to its owner. */
void mr_ext_directory_release(struct mr_ext_directory *directory);

#endif
