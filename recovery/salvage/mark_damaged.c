/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/mark_damaged.h"

#include "snapshot/overlaps.h"

#define BLANK_STEP_BYTES 4096U
#define BLANK_READ_BYTES MR_MIB

static bool is_deleted(const struct mr_snapshot *snapshot, const struct mr_stream *stream)
{
    return mr_node_flags(snapshot, stream->node) & MR_NODE_DELETED;
}

static uint32_t stored_extents(const struct mr_stream *stream)
{
    return stream->place == MR_PLACE_EXTENTS ? stream->extent_count : 0;
}

static bool lies_in(const struct mr_snapshot *snapshot, const struct mr_extent *extent,
                    const struct mr_ranges *ranges)
{
    return mr_ranges_overlap(ranges, snapshot->header.volume.offset_bytes + extent->offset_bytes,
                             extent->length_bytes);
}

int mr_salvage_claims(const struct mr_snapshot *snapshot, enum mr_claimants whose,
                      struct mr_ranges *claims, struct mr_error *error)
{
    for (size_t s = 0; s < snapshot->streams.count; s++) {
        const struct mr_stream *stream = &snapshot->streams.items[s];

        if ((whose != MR_CLAIMANTS_ALL &&
             is_deleted(snapshot, stream) != (whose == MR_CLAIMANTS_DELETED)) ||
            (whose == MR_CLAIMANTS_SOUND && (stream->flags & MR_STREAM_INCOMPLETE)))
            continue;
        for (uint32_t e = 0; e < stored_extents(stream); e++) {
            const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + e];

            if (mr_ranges_add(claims, snapshot->header.volume.offset_bytes + extent->offset_bytes,
                              extent->length_bytes, error))
                return -1;
        }
    }
    mr_ranges_tidy(claims);
    return 0;
}

static bool has_bytes_in(const struct mr_snapshot *snapshot, const struct mr_stream *stream,
                         const struct mr_ranges *ranges, bool count_unwritten)
{
    for (uint32_t e = 0; e < stored_extents(stream); e++) {
        const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + e];

        if ((count_unwritten || !extent->unwritten) && lies_in(snapshot, extent, ranges))
            return true;
    }
    return false;
}

void mr_salvage_mark(struct mr_snapshot *snapshot, const struct mr_ranges *ranges,
                     enum mr_stream_flag flag)
{
    for (size_t s = 0; s < snapshot->streams.count && ranges->count; s++) {
        if (has_bytes_in(snapshot, &snapshot->streams.items[s], ranges, false))
            snapshot->streams.items[s].flags |= (uint8_t)flag;
    }
}

int mr_salvage_favour_live(struct mr_snapshot *snapshot, struct mr_error *error)
{
    struct mr_ranges live = {0};
    struct mr_ranges deleted = {0};
    const int result = mr_salvage_claims(snapshot, MR_CLAIMANTS_LIVE, &live, error) ||
                       mr_salvage_claims(snapshot, MR_CLAIMANTS_DELETED, &deleted, error);

    mr_ranges_shift(&live, -(int64_t)snapshot->header.volume.offset_bytes, UINT64_MAX);
    for (uint32_t s = 0; s < snapshot->streams.count && !result; s++) {
        struct mr_stream *stream = &snapshot->streams.items[s];

        if (is_deleted(snapshot, stream)) {
            mr_stream_yield(snapshot, s, &live);
        } else if (has_bytes_in(snapshot, stream, &deleted, true)) {
            stream->flags &= (uint8_t)~MR_STREAM_CONTESTED;
        }
    }
    mr_ranges_release(&live);
    mr_ranges_release(&deleted);
    return result ? -1 : mr_find_overlaps(snapshot, MR_FINISH_MEND, error);
}

/* Sets `end` to where the stretch of one repeated byte that begins at `start` ends. */
static int measure_blank(struct mr_io *device, uint64_t start, uint64_t limit, uint8_t *buffer,
                         const struct mr_observer *observer, uint64_t *end, struct mr_error *error)
{
    uint8_t blank[BLANK_STEP_BYTES];
    struct mr_error unreadable;

    for (*end = start; limit - *end >= sizeof blank;) {
        const uint64_t length = mr_round_down(MR_MIN(limit - *end, BLANK_READ_BYTES), sizeof blank);

        if (mr_check_cancel(observer, error))
            return -1;
        if (mr_io_read(device, *end, buffer, (size_t)length, &unreadable))
            return 0;
        if (*end == start)
            memset(blank, buffer[0], sizeof blank);
        for (size_t at = 0; at < length; at += sizeof blank, *end += sizeof blank) {
            if (memcmp(buffer + at, blank, sizeof blank) != 0)
                return 0;
        }
    }
    return 0;
}

int mr_salvage_mark_blanked(struct mr_snapshot *snapshot, struct mr_io *device,
                            const struct mr_observer *observer, struct mr_error *error)
{
    const struct mr_volume *volume = &snapshot->header.volume;
    const uint64_t limit = MR_MIN(volume->offset_bytes + volume->size_bytes, device->size_bytes);
    struct mr_range blank = {volume->offset_bytes, volume->offset_bytes};

    if (blank.start >= limit)
        return 0;
    uint8_t *buffer = malloc(BLANK_READ_BYTES);
    const int result =
        buffer ? measure_blank(device, blank.start, limit, buffer, observer, &blank.end, error)
               : mr_fail_memory(error);
    if (!result && blank.end > blank.start)
        mr_salvage_mark(snapshot, &(struct mr_ranges){&blank, 1, 1}, MR_STREAM_INCOMPLETE);
    free(buffer);
    return result;
}
