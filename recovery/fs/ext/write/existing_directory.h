/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving a directory that was there before, such as the root, the metadata of a snapshot's node. */
#ifndef MR_FS_EXT_WRITE_EXISTING_DIRECTORY_H
#define MR_FS_EXT_WRITE_EXISTING_DIRECTORY_H

#include "fs/ext/write/xattr.h"

/*
 * Loads the inode into `inode.raw`, changes it and stores it. The directory must not be open. If it
 * has extended attributes they stay, and those of the node that it lacks are reported as lost.
 */
int mr_ext_update_directory(struct mr_ext_target *target, struct mr_ext_xattr_cache *cache,
                            struct mr_ext_inode inode, const struct mr_new_node *node,
                            struct mr_error *error);

#endif
