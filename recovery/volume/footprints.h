/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What has been written over a disk by things other than a file system that can be read. */
#ifndef MR_VOLUME_FOOTPRINTS_H
#define MR_VOLUME_FOOTPRINTS_H

#include "disk/probe.h"

/* In bytes from the device's start. It starts zeroed, and its sets are tidy. */
struct mr_footprints {
    /* The partition table's sectors, and where the formatter of a foreign volume writes. */
    struct mr_ranges written;
    /*
     * The length that an ISO or a squashfs states for itself. Its writing may have been stopped,
     * and its first sectors may be older than the files behind them.
     */
    struct mr_ranges images;
    /* Where the last partition ends. If the table came with a disk image, that is its length. */
    uint64_t table_end_bytes;
};

/* Looks at each partition, and at `origin_bytes`. Release the result after a failure too. */
int mr_footprints_find(struct mr_device *device, const struct mr_disk *disk, uint64_t origin_bytes,
                       struct mr_footprints *footprints, struct mr_error *error);
void mr_footprints_release(struct mr_footprints *footprints);

#endif
