/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Content that the writer itself puts in clusters: directories, long links, small files, quota
 * files. These change the inode in memory, i_blocks included, and do not store it.
 */
#ifndef MR_FS_EXT_WRITE_CONTENT_H
#define MR_FS_EXT_WRITE_CONTENT_H

#include "fs/ext/write/target.h"

/* Gives an inode that has no map these bytes, in new clusters, and their size. */
int mr_ext_attach_content(struct mr_ext_target *target, struct mr_ext_inode inode,
                          struct mr_bytes content, struct mr_error *error);
/* Gives up an inode's content and map. */
int mr_ext_detach_content(struct mr_ext_target *target, struct mr_ext_inode inode,
                          struct mr_error *error);

#endif
