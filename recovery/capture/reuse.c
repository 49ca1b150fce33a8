/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "capture/reuse.h"

#include "snapshot/chunks.h"
#include "snapshot/compare.h"
#include "snapshot/traits.h"

bool mr_same_volume(const struct mr_header *a, const struct mr_header *b)
{
    return a->volume.family == b->volume.family && !strcmp(a->volume.uuid, b->volume.uuid) &&
           a->volume.formatted_bytes == b->volume.formatted_bytes &&
           a->volume.cluster_bytes == b->volume.cluster_bytes;
}

/*
 * A file changed in the clock tick in which the base read it may have changed again, with the same
 * times. A time with no fraction comes from a volume that counts in whole seconds.
 */
static bool changed_during(const struct mr_snapshot *base, uint32_t node)
{
    const struct mr_time changed = mr_time_from_ticks(
        base->header.volume.family, base->nodes.items[node].ticks[MR_TIME_CHANGED]);
    const double tick_seconds = changed.nanoseconds ? 0.02 : 1.02;
    const double age_seconds =
        (double)base->header.taken_ns / 1e9 - (double)changed.seconds - changed.nanoseconds / 1e9;

    return age_seconds < tick_seconds && (base->header.origin == MR_ORIGIN_MOUNTED ||
                                          (!changed.nanoseconds && age_seconds > -tick_seconds));
}

static uint32_t unchanged_stream(const struct mr_snapshot *snapshot, uint32_t stream,
                                 const struct mr_snapshot *base)
{
    const uint32_t node = snapshot->streams.items[stream].node;
    const uint32_t old_node = mr_node_find(base, snapshot->nodes.items[node].id);

    if (old_node == MR_NONE || !mr_node_unchanged(base, old_node, snapshot, node) ||
        changed_during(base, old_node))
        return MR_NONE;
    const uint32_t old = mr_node_stream(base, old_node, mr_stream_name(snapshot, stream));
    if (old == MR_NONE || base->streams.items[old].first_hash == MR_NONE ||
        base->streams.items[old].flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE) ||
        base->streams.items[old].place == MR_PLACE_KEPT ||
        !mr_streams_coincide(base, old, snapshot, stream, 0))
        return MR_NONE;
    return old;
}

int mr_reuse_hashes(struct mr_snapshot *snapshot, const struct mr_snapshot *base,
                    uint64_t *bytes_reused, struct mr_error *error)
{
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        struct mr_stream *stream = &snapshot->streams.items[i];
        const uint32_t old =
            stream->first_hash == MR_NONE ? unchanged_stream(snapshot, i, base) : MR_NONE;

        if (old == MR_NONE)
            continue;
        const uint32_t count = mr_chunk_count(base, old);
        stream->first_hash = (uint32_t)snapshot->hashes.count;
        for (uint32_t h = 0; h < count; h++) {
            if (MR_PUSH(&snapshot->hashes,
                        base->hashes.items[base->streams.items[old].first_hash + h], error))
                return -1;
        }
        *bytes_reused += mr_stream_stored_bytes(snapshot, i);
    }
    return 0;
}
