/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What an NTFS volume says about itself: the members of mr_ntfs that fs/fs.h describes. */
#ifndef MR_FS_NTFS_READ_VOLUME_H
#define MR_FS_NTFS_READ_VOLUME_H

#include "fs/fs.h"
#include "fs/ntfs/read/mft.h"

int mr_ntfs_describe(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                     struct mr_error *error);
void mr_ntfs_find_hazards(struct mr_io *volume, struct mr_hazards *hazards);
int mr_ntfs_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error);

/* Appends the clusters that $Bitmap marks as used, in bytes and in ascending order. */
int mr_ntfs_used_clusters(const struct mr_ntfs_mft *mft, struct mr_ranges *used,
                          struct mr_error *error);

#endif
