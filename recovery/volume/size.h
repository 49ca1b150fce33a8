/* SPDX-License-Identifier: GPL-3.0-or-later */
/* How far a volume reaches by its own account, whatever the partition table says. */
#ifndef MR_VOLUME_SIZE_H
#define MR_VOLUME_SIZE_H

#include "disk/probe.h"

/* Of the NTFS, ext, FAT or exFAT volume that starts at this byte; 0 if none does. */
uint64_t mr_stated_bytes(struct mr_device *device, uint64_t offset_bytes);
/* The file system's own size: a new table may have put a longer partition around an old volume. */
uint64_t mr_occupied_bytes(struct mr_device *device, const struct mr_slot *slot);
/* A slot for a range that no partition holds. It is longer if the volume that starts there is. */
struct mr_slot mr_unlisted_slot(struct mr_device *device, struct mr_range least);

#endif
