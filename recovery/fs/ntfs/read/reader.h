/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading the files of an NTFS volume: the members of mr_ntfs that fs/fs.h describes. */
#ifndef MR_FS_NTFS_READ_READER_H
#define MR_FS_NTFS_READ_READER_H

#include "fs/fs.h"

int mr_ntfs_read(struct mr_io *volume, const struct mr_read_options *options,
                 struct mr_snapshot *snapshot, struct mr_error *error);
bool mr_ntfs_extract(struct mr_bytes record, const struct mr_snapshot *snapshot, uint32_t stream,
                     uint32_t attempt, uint8_t *content);

#endif
