/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/joined.h"

#include <inttypes.h>

static int read_joined(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                       struct mr_error *error)
{
    struct mr_joined *joined = (struct mr_joined *)io;
    const struct mr_halves *halves = &joined->halves;
    const size_t low = (size_t)MR_MIN(
        halves->lower_end_bytes - MR_MIN(halves->lower_end_bytes, offset_bytes), length);

    if (low < length && offset_bytes + low < halves->upper_start_bytes)
        return mr_fail(error, MR_E_IO,
                       "nothing shows which half of the moved volume has byte %" PRIu64,
                       offset_bytes + low);
    if (mr_io_read(&joined->lower.io, offset_bytes, buffer, low, error))
        return -1;
    return mr_io_read(&joined->upper.io, offset_bytes + low, (uint8_t *)buffer + low, length - low,
                      error);
}

struct mr_io *mr_joined_init(struct mr_joined *joined, struct mr_io *device, int64_t origin_bytes,
                             uint64_t size_bytes, struct mr_halves halves)
{
    *joined = (struct mr_joined){
        .io = {.name = device->name, .size_bytes = size_bytes, .read = read_joined},
        .halves = halves};
    mr_window_init(&joined->lower, device, origin_bytes, size_bytes);
    mr_window_init(&joined->upper, device, origin_bytes + (int64_t)halves.distance_bytes,
                   size_bytes);
    return halves.distance_bytes ? &joined->io : &joined->lower.io;
}
