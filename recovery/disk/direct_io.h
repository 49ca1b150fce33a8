/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Reading much that is needed once. Unless the cache has it already, it goes past the cache: that
 * spares a copy, and leaves the cache to what is read again.
 */
#ifndef MR_DISK_DIRECT_IO_H
#define MR_DISK_DIRECT_IO_H

#include "base/io.h"

/* The cache can be passed by reads whose offset, length and buffer are multiples of this. */
#define MR_DIRECT_ALIGNMENT 4096U

/* Whether to go past the cache for `count` places, where `place` gives the offset of each. */
bool mr_direct_is_cold(struct mr_io *io, uint64_t count,
                       uint64_t (*place)(const void *context, uint64_t index), const void *context);
/* As mr_io_read; `cold` is what mr_direct_is_cold has said. */
int mr_direct_read(struct mr_io *io, bool cold, uint64_t offset_bytes, void *buffer, size_t length,
                   struct mr_error *error);

#endif
