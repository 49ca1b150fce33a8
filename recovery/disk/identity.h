/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a device says of itself, and of the volumes on it. */
#ifndef MR_DISK_IDENTITY_H
#define MR_DISK_IDENTITY_H

#include "base/bytes.h"
#include "disk/device_private.h"
#include "disk/probe.h"

/* Fills identity, is_image and removable. For a partition, `whole` is the number of its disk. */
void mr_identify_disk(const struct mr_device *device, dev_t whole, struct mr_disk *disk);
/* Fills holding, type, description, label and uuid from the slot's offset and size. */
void mr_identify_slot(struct mr_device *device, struct mr_slot *slot);
/* Fills the description from the type. */
void mr_slot_describe_type(struct mr_slot *slot);
/* Identifies it from the slot's first bytes alone, with no read of the disk. False if it holds
 * nothing. */
bool mr_identify_head(struct mr_bytes head, struct mr_slot *slot);
/*
 * A descriptor through which libblkid can read `range`, which is changed to where it lies in that
 * descriptor; or -1. Sectors that are known to be bad are not read again.
 */
int mr_device_open_for_blkid(struct mr_device *device, struct mr_range *range);

#endif
