/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving a volume what the old one had in its boot sector and in $Volume; docs/ntfs.md lists it. */
#ifndef MR_FS_NTFS_WRITE_IDENTITY_H
#define MR_FS_NTFS_WRITE_IDENTITY_H

#include "fs/ntfs/write/mount.h"

/* The label and the boot sector. */
int mr_ntfs_set_identity(struct mr_ntfs_mount *mount, const struct mr_volume *old,
                         struct mr_error *error);
/* The flags and the object id that were kept with `root`, if any were. */
int mr_ntfs_set_settings(struct mr_ntfs_mount *mount, const struct mr_new_node *root,
                         struct mr_error *error);

#endif
