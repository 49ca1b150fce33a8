/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Adding descriptors to $Secure byte for byte. libntfs-3g stores only those that it can map to Unix
 * permissions, and cuts off their padding.
 */
#ifndef MR_FS_NTFS_WRITE_SECURE_STORE_H
#define MR_FS_NTFS_WRITE_SECURE_STORE_H

#include "fs/ntfs/write/mount.h"

/* Starts zeroed. Nothing else may add to $Secure while it is in use. */
struct mr_ntfs_secure_store {
    MR_ARRAY(struct mr_ntfs_secure_place) found; /* what the volume had when mounted, by hash */
    uint64_t next_id;                            /* 0 until those have been listed */
    uint64_t end_bytes;                          /* of the last descriptor in $SDS */
};

/*
 * Gives the id of an equal descriptor that the volume had, or else adds this one, which must be
 * valid. The caller remembers those that it has added.
 */
int mr_ntfs_secure_store_add(struct mr_ntfs_mount *mount, struct mr_ntfs_secure_store *store,
                             struct mr_bytes descriptor, uint32_t *id, struct mr_error *error);
void mr_ntfs_secure_store_release(struct mr_ntfs_secure_store *store);

#endif
