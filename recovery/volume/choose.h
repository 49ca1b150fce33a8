/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which volume of a disk is meant. */
#ifndef MR_VOLUME_CHOOSE_H
#define MR_VOLUME_CHOOSE_H

#include "disk/probe.h"

/* A partition number or an offset. A zeroed choice is none. */
struct mr_choice {
    uint32_t partition_number;
    bool has_offset;
    uint64_t offset_bytes;
};

/*
 * The slot chosen; with no choice the only one that has a reader, or else an error that lists
 * them. A sole slot that holds nothing known is chosen too, as it may be a damaged volume.
 * An offset where no partition starts gives a slot that reaches the next one or the end.
 */
int mr_volume_choose(struct mr_device *device, const struct mr_disk *disk, struct mr_choice choice,
                     struct mr_slot *slot, struct mr_error *error);

#endif
