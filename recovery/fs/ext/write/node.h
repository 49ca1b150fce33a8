/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One node of a snapshot as a new inode. */
#ifndef MR_FS_EXT_WRITE_NODE_H
#define MR_FS_EXT_WRITE_NODE_H

#include "fs/ext/write/xattr.h"

/* The stream that becomes the file's content; an empty one if it has none. */
const struct mr_new_stream *mr_ext_content_of(const struct mr_new_node *node);
/*
 * Allocates the inode, builds it in `inode->raw` and stores it, as if it had one name. A directory
 * gets no blocks yet. The node is within the volume's limits.
 */
int mr_ext_make_node(struct mr_ext_target *target, struct mr_ext_xattr_cache *cache,
                     const struct mr_new_node *node, const struct mr_node_info *info,
                     struct mr_ext_inode *inode, struct mr_error *error);

#endif
