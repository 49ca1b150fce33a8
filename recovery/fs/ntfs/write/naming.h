/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving a file a name in the open directory: in its own record, and in the directory's index. */
#ifndef MR_FS_NTFS_WRITE_NAMING_H
#define MR_FS_NTFS_WRITE_NAMING_H

#include "fs/ntfs/write/mount.h"

/* A long name and, unless its length is 0, the 8.3 name that goes with it. */
struct mr_ntfs_names {
    struct mr_ntfs_name name;
    struct mr_ntfs_name short_name;
    FILE_NAME_TYPE_FLAGS space;
};

/* Leaves out a short name that is taken. MR_E_UNSUPPORTED for a name that NTFS cannot have. */
int mr_ntfs_names_choose(struct mr_ntfs_mount *mount, const struct mr_new_name *wanted,
                         struct mr_ntfs_names *names, struct mr_error *error);

/* A new file gets its names before all that may crowd them out, and is listed when complete. */
int mr_ntfs_names_record(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                         const struct mr_ntfs_names *names, struct mr_error *error);
int mr_ntfs_names_list(struct mr_ntfs_mount *mount, ntfs_inode *ni, uint32_t reparse_tag,
                       struct mr_error *error);

/* Both steps for a further name. It loses its 8.3 name if the file has one. */
int mr_ntfs_names_link(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_ntfs_names *names,
                       struct mr_error *error);

#endif
