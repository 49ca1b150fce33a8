/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Some ranges of a device, put end to end. With the known files taken out, and not
 * zeroed, the fragments of a lost file that lay between them follow one another.
 */
#ifndef MR_RESTORE_CARVE_VIEW_H
#define MR_RESTORE_CARVE_VIEW_H

#include "base/io.h"
#include "base/ranges.h"

#define MR_CARVE_SECTOR_BYTES 512U

struct mr_view {
    uint64_t size_bytes;
    struct mr_io *device;
    const struct mr_ranges *ranges;
    uint64_t *starts;    /* of each range in the view, less the lead */
    uint64_t lead_bytes; /* zeros in front, which bring the files into line with blocks */
};

/* `ranges` must outlive it. Release it after a failure too. */
int mr_view_init(struct mr_view *view, struct mr_io *device, const struct mr_ranges *ranges,
                 struct mr_error *error);
/* Once at most. */
void mr_view_set_lead(struct mr_view *view, uint64_t lead_bytes);
void mr_view_release(struct mr_view *view);

/* Where the first bytes of `part` lie on the device. It starts after the lead, and is not empty. */
struct mr_range mr_view_locate(const struct mr_view *view, struct mr_range part);
/* Gives zeros for what cannot be read, and returns their count. */
size_t mr_view_read(struct mr_view *view, uint64_t offset_bytes, uint8_t *buffer, size_t length);

#endif
