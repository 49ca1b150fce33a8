/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The io_manager through which libext2fs reaches a volume's mr_io. */
#ifndef MR_FS_EXT_READ_CHANNEL_H
#define MR_FS_EXT_READ_CHANNEL_H

#include "fs/ext/read/volume.h"

/* The next channel that this thread opens with the returned manager belongs to `volume`. */
io_manager mr_ext_channel_for(struct mr_ext_volume *volume);

#endif
