/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving new files their security descriptors, each of which is stored once in $Secure. */
#ifndef MR_FS_NTFS_WRITE_PERMISSIONS_H
#define MR_FS_NTFS_WRITE_PERMISSIONS_H

#include "fs/ntfs/write/secure_store.h"

/* The descriptors stored so far. Starts zeroed. */
struct mr_ntfs_permissions {
    struct mr_blobs descriptors;
    MR_ARRAY(uint32_t) ids; /* by blob number, from 1 */
    struct mr_ntfs_secure_store store;
};

/*
 * Where `descriptor` is empty or malformed, the file is open to administrators and the system only,
 * and to everyone as far as a Unix mode of its own allows others.
 */
int mr_ntfs_permissions_apply(struct mr_ntfs_mount *mount, struct mr_ntfs_permissions *permissions,
                              ntfs_inode *ni, struct mr_bytes descriptor,
                              const struct mr_node_info *info, struct mr_error *error);
void mr_ntfs_permissions_release(struct mr_ntfs_permissions *permissions);

#endif
