/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A node's attributes other than its permissions, in the forms that NTFS has for them. */
#ifndef MR_FS_NTFS_WRITE_ATTRIBUTES_H
#define MR_FS_NTFS_WRITE_ATTRIBUTES_H

#include "fs/ntfs/write/mount.h"

/* Whether the reparse data's length is the one that its header gives. */
bool mr_ntfs_reparse_is_whole(struct mr_bytes reparse);

/*
 * From NTFS: the object id, extended attributes, reparse data and $EFS. From elsewhere: owner and
 * mode as the extended attributes that WSL and Linux's ntfs3 read, and each user.* attribute as a
 * named stream, as ntfs-3g shows them. What is left goes to the listener.
 */
int mr_ntfs_add_attributes(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                           const struct mr_new_node *node, const struct mr_node_info *info,
                           struct mr_error *error);
/* Reports an id that is taken or malformed as a loss. */
int mr_ntfs_add_object_id(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_bytes id,
                          struct mr_error *error);

#endif
