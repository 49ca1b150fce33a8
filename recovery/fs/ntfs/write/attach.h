/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Adding attributes to a file exactly as given. The library's own ways go through its idea of a
 * stream, which inherits compression, drops the sparse and encrypted marks, and writes zeros.
 */
#ifndef MR_FS_NTFS_WRITE_ATTACH_H
#define MR_FS_NTFS_WRITE_ATTACH_H

#include "fs/ntfs/write/mount.h"

struct mr_ntfs_new_attribute {
    ATTR_TYPES type;
    const ntfschar *name;
    uint8_t name_length;
    ATTR_FLAGS flags;
};

/* Keeps the value in the base record if it fits, and otherwise in clusters that it allocates. */
int mr_ntfs_attach_value(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                         const struct mr_ntfs_new_attribute *attribute, struct mr_bytes value,
                         struct mr_error *error);
/* Points the attribute at the stream's runs, with as many extension records as that takes. */
int mr_ntfs_attach_runs(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                        const struct mr_ntfs_new_attribute *attribute,
                        const struct mr_new_stream *stream, struct mr_error *error);

/* Whether its runs leave out a cluster, before their end or before its size. */
bool mr_ntfs_has_holes(const struct mr_new_stream *stream);
/* No more extension records than this are needed for its runs. */
uint64_t mr_ntfs_records_for(const struct mr_ntfs_mount *mount, const struct mr_new_stream *stream);

/* The first piece of an unnamed attribute, valid until the file changes; NULL if there is none. */
ATTR_RECORD *mr_ntfs_first_piece(ntfs_inode *ni, ATTR_TYPES type);

#endif
