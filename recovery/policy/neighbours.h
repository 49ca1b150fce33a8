/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Other volumes in the range that a rebuild writes to, whether or not the table lists them. */
#ifndef MR_POLICY_NEIGHBOURS_H
#define MR_POLICY_NEIGHBOURS_H

#include "volume/locate.h"

/* The file system's own size: a new table may have put a longer partition around an old volume. */
uint64_t mr_occupied_bytes(struct mr_device *device, const struct mr_slot *slot);
/*
 * Finds a volume that reaches into the first `written_bytes` of the slot. `own` is the part of the
 * device that the file system being replaced covers, and may be empty.
 */
bool mr_neighbour_find(const struct mr_site *site, const struct mr_slot *slot,
                       uint64_t written_bytes, struct mr_range own, struct mr_slot *neighbour);

#endif
