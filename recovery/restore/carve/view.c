/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/carve/view.h"

#include <string.h>

#include "base/array.h"

struct mr_range mr_view_locate(const struct mr_view *view, struct mr_range part)
{
    const uint64_t offset = part.start - view->lead_bytes;
    size_t low = 0;

    for (size_t high = view->ranges->count; high - low > 1;) {
        const size_t middle = low + (high - low) / 2;

        *(view->starts[middle] <= offset ? &low : &high) = middle;
    }
    const struct mr_range *range = &view->ranges->items[low];
    const uint64_t start = range->start + (offset - view->starts[low]);

    return (struct mr_range){start, MR_MIN(range->end, start + (part.end - part.start))};
}

size_t mr_view_read(struct mr_view *view, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    size_t done = MR_MIN(view->lead_bytes - MR_MIN(view->lead_bytes, offset_bytes), length);
    size_t unreadable = 0;
    struct mr_error ignored;

    memset(buffer, 0, done);
    while (done < length) {
        const struct mr_range there =
            mr_view_locate(view, (struct mr_range){offset_bytes + done, offset_bytes + length});
        const size_t some = there.end - there.start;

        if (mr_io_read(view->device, there.start, buffer + done, some, &ignored))
            unreadable += mr_io_read_around(view->device, there.start, buffer + done, some);
        done += some;
    }
    return unreadable;
}

int mr_view_init(struct mr_view *view, struct mr_io *device, const struct mr_ranges *ranges,
                 struct mr_error *error)
{
    *view = (struct mr_view){.device = device, .ranges = ranges};
    view->starts = calloc(ranges->count + 1, sizeof *view->starts);
    if (!view->starts)
        return mr_fail_memory(error);
    for (size_t i = 0; i < ranges->count; i++) {
        view->starts[i] = view->size_bytes;
        view->size_bytes += ranges->items[i].end - ranges->items[i].start;
    }
    return 0;
}

void mr_view_set_lead(struct mr_view *view, uint64_t lead_bytes)
{
    view->lead_bytes = lead_bytes;
    view->size_bytes += lead_bytes;
}

void mr_view_release(struct mr_view *view)
{
    free(view->starts);
    view->starts = NULL;
}
