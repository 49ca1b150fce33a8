/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Placing extended attributes: in the inode, else in a shared block, else in inodes of their own.
 */
#ifndef MR_FS_EXT_WRITE_XATTR_H
#define MR_FS_EXT_WRITE_XATTR_H

#include "fs/ext/write/target.h"

struct mr_ext_shared_block {
    uint64_t block;
    uint32_t references;
};

/* The blocks written so far, by their content, so that equal ones are shared. Starts zeroed. */
struct mr_ext_xattr_cache {
    struct mr_blobs contents;
    MR_ARRAY(struct mr_ext_shared_block) blocks;
};

/*
 * Gives an inode that has none the node's extended attributes, and `inline_content` too unless it
 * is empty. Counts the inodes taken for large values. Does not store the inode.
 */
int mr_ext_attach_xattrs(struct mr_ext_target *target, struct mr_ext_xattr_cache *cache,
                         struct mr_ext_inode inode, const struct mr_new_node *node,
                         struct mr_bytes inline_content, uint32_t *value_inodes,
                         struct mr_error *error);
void mr_ext_xattr_cache_release(struct mr_ext_xattr_cache *cache);

#endif
