/* The io_manager through which libext2fs reaches a volume's mr_io. */
#ifndef MR_EXT_CHANNEL_H
#define MR_EXT_CHANNEL_H

#include "ext/volume.h"

/* The next channel that this thread opens with the returned manager belongs to `volume`. */
io_manager mr_ext_channel_for(struct mr_ext_volume *volume);

#endif
