/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The size that a volume states, for kinds that have no reader. libblkid 2.38 gives none. */
#ifndef MR_DISK_FOREIGN_SIZE_H
#define MR_DISK_FOREIGN_SIZE_H

#include "disk/probe.h"

/* An image of a disc leaves this much at its start unused, for a partition table. */
#define MR_DISC_SYSTEM_AREA_BYTES 32768U

/* By the slot's offset and type; 0 if it states none, as LUKS does not. */
uint64_t mr_foreign_size(struct mr_io *disk, const struct mr_slot *slot);
/* Whether it is an image of a CD or a DVD. */
bool mr_slot_is_disc(const struct mr_slot *slot);

#endif
