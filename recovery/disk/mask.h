/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A layer through which some ranges read as zeros, so that no new metadata can pass for old. */
#ifndef MR_DISK_MASK_H
#define MR_DISK_MASK_H

#include "base/io.h"
#include "base/ranges.h"

struct mr_mask {
    struct mr_io io;
    struct mr_io *below;
    const struct mr_ranges *hidden;
};

struct mr_io *mr_mask_init(struct mr_mask *mask, struct mr_io *below,
                           const struct mr_ranges *hidden);

#endif
