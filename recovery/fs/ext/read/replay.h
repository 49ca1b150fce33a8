/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Bringing a volume up to date from its jbd2 journal. */
#ifndef MR_FS_EXT_READ_REPLAY_H
#define MR_FS_EXT_READ_REPLAY_H

#include "base/io.h"

/* See `replay` in fs/fs.h. */
int mr_ext_replay(struct mr_io *overlay, struct mr_error *error);

#endif
