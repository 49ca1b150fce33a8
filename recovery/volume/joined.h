/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A layer that shows a volume as one piece, though an interrupted move has left it in two. */
#ifndef MR_VOLUME_JOINED_H
#define MR_VOLUME_JOINED_H

#include "base/io.h"
#include "snapshot/header.h"

struct mr_joined {
    struct mr_io io;
    struct mr_window lower;
    struct mr_window upper;
    struct mr_halves halves;
};

/* For a volume in one piece it is a plain window. */
struct mr_io *mr_joined_init(struct mr_joined *joined, struct mr_io *device, int64_t origin_bytes,
                             uint64_t size_bytes, struct mr_halves halves);

#endif
