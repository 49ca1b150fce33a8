/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Files that stand for something else: reparse points, and the Interix files of ntfs-3g. */
#ifndef MR_FS_NTFS_READ_SPECIAL_H
#define MR_FS_NTFS_READ_SPECIAL_H

#include "fs/ntfs/read/file.h"

#define MR_NTFS_MAX_INTERIX_BYTES (8U + 2U * 4096U)

/* Whether a file with this reparse point and these flags lacks its content on this volume. */
bool mr_ntfs_data_is_elsewhere(struct mr_bytes reparse, uint32_t native_flags);

/*
 * Both may change the type, the flags and the device numbers in `info`. For a symlink, and only
 * then, they append its target to `target`, with '/' separators.
 */
int mr_ntfs_interpret_reparse(struct mr_bytes reparse, struct mr_bytes ea, bool has_children,
                              struct mr_node_info *info, struct mr_ntfs_buffer *target,
                              struct mr_error *error);
/* `content` is that of a file with the system flag. */
int mr_ntfs_interpret_interix(struct mr_bytes content, struct mr_node_info *info,
                              struct mr_ntfs_buffer *target, struct mr_error *error);

/* Writes the content of an Interix file of this type and returns its size; SIZE_MAX if it cannot.
 */
size_t mr_ntfs_make_interix(const struct mr_node_info *info, struct mr_bytes target,
                            uint8_t content[MR_NTFS_MAX_INTERIX_BYTES]);

#endif
