/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Turning a snapshot's node into a file or directory on a mounted volume. */
#ifndef MR_FS_NTFS_WRITE_CREATE_H
#define MR_FS_NTFS_WRITE_CREATE_H

#include "fs/ntfs/write/mft_grow.h"
#include "fs/ntfs/write/permissions.h"

/* Starts zeroed. */
struct mr_ntfs_maker {
    struct mr_ntfs_mount mount;
    struct mr_ntfs_growth growth;
    struct mr_ntfs_permissions permissions;
};

/* These keep the promises of create, link and settle in fs/writer.h. */
int mr_ntfs_create(struct mr_ntfs_maker *maker, const struct mr_new_name *name,
                   const struct mr_new_node *node, uint32_t *id, struct mr_error *error);
int mr_ntfs_link(struct mr_ntfs_maker *maker, const struct mr_new_name *name, uint32_t id,
                 struct mr_error *error);
int mr_ntfs_settle_existing(struct mr_ntfs_maker *maker, uint32_t id,
                            const struct mr_new_node *node, struct mr_error *error);

#endif
