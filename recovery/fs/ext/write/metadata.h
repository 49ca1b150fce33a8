/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A node's owner, mode, times and flags as the fields of an inode in memory. The features that they
 * need are turned on where they may be, and what the volume cannot hold is reported as lost.
 */
#ifndef MR_FS_EXT_WRITE_METADATA_H
#define MR_FS_EXT_WRITE_METADATA_H

#include "fs/ext/write/target.h"

/* For a new inode. */
void mr_ext_set_metadata(struct mr_ext_target *target, struct ext2_inode_large *raw,
                         const struct mr_snapshot *snapshot, const struct mr_node_info *info);
/* For a directory that was there before, which stays as it is in encryption and case folding. */
void mr_ext_update_metadata(struct mr_ext_target *target, struct ext2_inode_large *raw,
                            const struct mr_snapshot *snapshot, const struct mr_node_info *info);

#endif
