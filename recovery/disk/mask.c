/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/mask.h"

#include "base/array.h"
#include "base/bytes.h"

static int read_masked(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                       struct mr_error *error)
{
    const struct mr_mask *mask = (const struct mr_mask *)io;
    const struct mr_ranges *hidden = mask->hidden;
    const uint64_t limit = offset_bytes + length;

    if (!mr_ranges_cover(hidden, offset_bytes, length) &&
        mr_io_read(mask->below, offset_bytes, buffer, length, error))
        return -1;
    for (size_t i = mr_ranges_seek(hidden, offset_bytes);
         i < hidden->count && hidden->items[i].start < limit; i++) {
        const uint64_t start = MR_MAX(hidden->items[i].start, offset_bytes);

        memset((uint8_t *)buffer + (start - offset_bytes), 0,
               MR_MIN(hidden->items[i].end, limit) - start);
    }
    return 0;
}

struct mr_io *mr_mask_init(struct mr_mask *mask, struct mr_io *below,
                           const struct mr_ranges *hidden)
{
    *mask = (struct mr_mask){
        {.name = below->name, .size_bytes = below->size_bytes, .read = read_masked}, below, hidden};
    return &mask->io;
}
