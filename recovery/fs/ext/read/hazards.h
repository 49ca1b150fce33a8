/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a rebuild over an ext volume would cost besides the files that can be read. */
#ifndef MR_FS_EXT_READ_HAZARDS_H
#define MR_FS_EXT_READ_HAZARDS_H

#include "fs/fs.h"

/* See `find_hazards` in fs/fs.h. */
void mr_ext_find_hazards(struct mr_io *io, struct mr_hazards *hazards);

#endif
