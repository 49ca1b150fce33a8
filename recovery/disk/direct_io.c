/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/direct_io.h"

#include "base/array.h"
#include "base/bytes.h"

#define SAMPLED_PLACES 32U

/* One choice for all: the cache reads ahead of whoever uses it, and would always seem warm. */
bool mr_direct_is_cold(struct mr_io *io, uint64_t count,
                       uint64_t (*place)(const void *context, uint64_t index), const void *context)
{
    const uint64_t sampled = MR_MIN(count, SAMPLED_PLACES);
    uint64_t missing = 0;

    for (uint64_t i = 0; io->bypass && i < sampled; i++)
        missing += !io->bypass->is_cached(io, place(context, (2 * i + 1) * count / (2 * sampled)));
    return missing > sampled / 8;
}

int mr_direct_read(struct mr_io *io, bool cold, uint64_t offset_bytes, void *buffer, size_t length,
                   struct mr_error *error)
{
    if (cold && io->bypass && length && mr_fits(offset_bytes, length, io->size_bytes))
        return io->bypass->read(io, offset_bytes, buffer, length, error);
    return mr_io_read(io, offset_bytes, buffer, length, error);
}
