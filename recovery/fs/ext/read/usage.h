/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which bytes of a volume the file system has taken, and which of those it has written. */
#ifndef MR_FS_EXT_READ_USAGE_H
#define MR_FS_EXT_READ_USAGE_H

#include "fs/fs.h"

/* See `usage` in fs/fs.h. */
int mr_ext_usage(struct mr_io *io, struct mr_usage *usage, struct mr_error *error);

#endif
