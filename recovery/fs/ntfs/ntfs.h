/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The table of operations for NTFS. */
#ifndef MR_FS_NTFS_NTFS_H
#define MR_FS_NTFS_NTFS_H

#include "fs/fs.h"

extern const struct mr_fs mr_ntfs;

#endif
