/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/rivals.h"

#include "base/sort.h"
#include "snapshot/overlaps.h"

/* Pairs beyond this many stay contested. */
#define MAX_PAIRS 100000000U

struct claim {
    uint64_t start;
    uint64_t end;
    uint32_t stream;
};

static bool is_rival(const struct mr_snapshot *snapshot, const struct mr_stream *stream)
{
    return stream->place == MR_PLACE_EXTENTS && stream->flags & MR_STREAM_CONTESTED &&
           mr_node_flags(snapshot, stream->node) & MR_NODE_DELETED;
}

static bool came_before(const struct mr_snapshot *snapshot, uint32_t stream, uint32_t rival)
{
    const uint32_t rival_node = snapshot->streams.items[rival].node;
    const uint64_t *ticks = snapshot->nodes.items[snapshot->streams.items[stream].node].ticks;

    return mr_node_flags(snapshot, rival_node) & MR_NODE_HAS_BIRTH &&
           MR_MAX(ticks[MR_TIME_BORN], ticks[MR_TIME_MODIFIED]) <
               snapshot->nodes.items[rival_node].ticks[MR_TIME_BORN];
}

/* Named streams give no testimony, so they stay as they are. */
static void decide(struct mr_snapshot *snapshot, const struct claim *claim,
                   const struct claim *rival)
{
    struct mr_stream *later = &snapshot->streams.items[rival->stream];
    struct mr_range taken = {rival->start, rival->end};

    if (later->name || !came_before(snapshot, claim->stream, rival->stream))
        return;
    mr_stream_yield(snapshot, claim->stream, &(struct mr_ranges){&taken, 1, 1});
    if (!(later->flags & MR_STREAM_INCOMPLETE))
        later->flags = (uint8_t)((later->flags & ~MR_STREAM_CONTESTED) | MR_STREAM_GUESSED);
}

int mr_salvage_favour_later(struct mr_snapshot *snapshot, struct mr_error *error)
{
    MR_ARRAY(struct claim) claims = {0};
    uint64_t pair_count = 0;
    int result = 0;

    for (uint32_t s = 0; s < snapshot->streams.count; s++) {
        const struct mr_stream *stream = &snapshot->streams.items[s];

        for (uint32_t e = 0; e < stream->extent_count && is_rival(snapshot, stream) && !result;
             e++) {
            const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + e];
            const struct claim claim = {extent->offset_bytes,
                                        extent->offset_bytes + extent->length_bytes, s};

            result = MR_PUSH(&claims, claim, error);
        }
    }
    MR_SORT_BY(&claims, struct claim, start, NULL);
    for (size_t i = 0; i < claims.count && !result; i++) {
        const struct claim *claim = &claims.items[i];

        for (size_t n = i + 1;
             n < claims.count && claims.items[n].start < claim->end && pair_count++ < MAX_PAIRS;
             n++) {
            decide(snapshot, claim, &claims.items[n]);
            decide(snapshot, &claims.items[n], claim);
        }
    }
    free(claims.items);
    return result;
}
