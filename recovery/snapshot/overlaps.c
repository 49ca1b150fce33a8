/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/overlaps.h"

#include "base/sort.h"

struct claim {
    uint64_t offset_bytes;
    uint32_t length_bytes;
    uint32_t stream;
};

int mr_find_overlaps(struct mr_snapshot *snapshot, enum mr_finish how, struct mr_error *error)
{
    struct mr_stream *streams = snapshot->streams.items;
    MR_ARRAY(struct claim) claims = {0};
    uint64_t reach = 0;
    uint32_t reacher = 0;
    bool unmarked = false;

    if (MR_RESERVE(&claims, snapshot->extents.count, error))
        return -1;
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        /* Several streams may share a record. */
        for (uint32_t e = 0; streams[i].place == MR_PLACE_EXTENTS && e < streams[i].extent_count;
             e++) {
            const struct mr_extent *extent = &snapshot->extents.items[streams[i].first_extent + e];

            claims.items[claims.count++] =
                (struct claim){extent->offset_bytes, extent->length_bytes, i};
        }
    }
    MR_SORT_BY(&claims, struct claim, offset_bytes, NULL);
    for (size_t i = 0; i < claims.count; i++) {
        const struct claim *claim = &claims.items[i];

        if (claim->offset_bytes < reach) {
            unmarked |=
                !(streams[reacher].flags & streams[claim->stream].flags & MR_STREAM_CONTESTED);
            streams[reacher].flags |= MR_STREAM_CONTESTED;
            streams[claim->stream].flags |= MR_STREAM_CONTESTED;
        }
        if (claim->offset_bytes + claim->length_bytes > reach) {
            reach = claim->offset_bytes + claim->length_bytes;
            reacher = claim->stream;
        }
    }
    free(claims.items);
    if (unmarked && how == MR_FINISH_STRICT)
        return mr_fail(error, MR_E_CORRUPT, "it has files whose extents overlap");
    return 0;
}

void mr_stream_yield(struct mr_snapshot *snapshot, uint32_t index, const struct mr_ranges *taken)
{
    struct mr_stream *stream = &snapshot->streams.items[index];
    uint32_t kept = 0;

    if (stream->place != MR_PLACE_EXTENTS)
        return;
    for (uint32_t i = 0; i < stream->extent_count; i++) {
        const struct mr_extent extent = snapshot->extents.items[stream->first_extent + i];

        if (!mr_ranges_overlap(taken, extent.offset_bytes, extent.length_bytes))
            snapshot->extents.items[stream->first_extent + kept++] = extent;
    }
    if (kept == stream->extent_count)
        return;
    stream->extent_count = kept;
    stream->first_hash = MR_NONE;
    stream->flags |= MR_STREAM_CONTESTED | MR_STREAM_INCOMPLETE;
}
