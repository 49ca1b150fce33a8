/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The table of operations for ext2, ext3 and ext4. */
#ifndef MR_FS_EXT_EXT_H
#define MR_FS_EXT_EXT_H

#include "fs/fs.h"

extern const struct mr_fs mr_ext;

#endif
