/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A volume as it is now, opened for reading: with its journal replayed, in memory, if need be. */
#ifndef MR_VOLUME_OPEN_H
#define MR_VOLUME_OPEN_H

#include "disk/overlay.h"
#include "volume/choose.h"
#include "volume/families.h"

/* It must not be moved once open. */
struct mr_open_volume {
    struct mr_window window;
    struct mr_overlay *replayed;
    struct mr_io *io;
    const struct mr_fs *fs;
    struct mr_volume info;
    enum mr_condition condition; /* as on the disk */
};

/* The journal of a mounted volume is not replayed. Close it after a failure too. */
int mr_volume_open(struct mr_open_volume *volume, struct mr_device *device,
                   const struct mr_disk *disk, const struct mr_slot *slot, struct mr_error *error);
void mr_volume_close(struct mr_open_volume *volume);

/* Fills a zeroed header with the time, the machine, the disk, its table and the volume. */
int mr_header_describe(struct mr_header *header, const struct mr_disk *disk,
                       const struct mr_volume *volume, struct mr_error *error);

#endif
