/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading the files of a volume: all those in its inode tables, or some by number. */
#ifndef MR_FS_EXT_READ_READ_H
#define MR_FS_EXT_READ_READ_H

#include "fs/fs.h"

/* See `read` in fs/fs.h. */
int mr_ext_read(struct mr_io *io, const struct mr_read_options *options,
                struct mr_snapshot *snapshot, struct mr_error *error);

#endif
