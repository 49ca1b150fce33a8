/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where the signatures lie by which libblkid, and so mount, tells what a volume is. */
#ifndef MR_DISK_MAGIC_H
#define MR_DISK_MAGIC_H

#include "disk/device.h"

/*
 * Adds the bytes of every signature in `range`, counted from its start, as wipefs would find them.
 * `with_tables` adds those of partition tables. On a disk that fails to read, some may be missed.
 */
int mr_magic_find(struct mr_device *device, struct mr_range range, bool with_tables,
                  struct mr_ranges *magic, struct mr_error *error);

#endif
