/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The checker of ext2, ext3 and ext4. */
#ifndef MR_FS_EXT_CHECK_CHECK_H
#define MR_FS_EXT_CHECK_CHECK_H

#include "fs/check.h"

/* See `check` in fs/fs.h. */
int mr_ext_check(struct mr_io *io, const struct mr_check_options *options,
                 struct mr_verdict *verdict, struct mr_error *error);

#endif
