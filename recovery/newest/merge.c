/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "newest/merge.h"

#include "snapshot/chunks.h"
#include "snapshot/compare.h"
#include "snapshot/overlaps.h"
#include "snapshot/samples.h"

int mr_node_add_extents(const struct mr_snapshot *snapshot, uint32_t node, struct mr_ranges *ranges,
                        struct mr_error *error)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    for (uint32_t s = held->first_stream; s - held->first_stream < held->stream_count; s++) {
        const struct mr_stream *stream = &snapshot->streams.items[s];

        for (uint32_t i = 0; stream->place == MR_PLACE_EXTENTS && i < stream->extent_count; i++) {
            const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + i];

            if (mr_ranges_add(
                    ranges, extent->offset_bytes,
                    mr_round_up(extent->length_bytes, snapshot->header.volume.block_bytes), error))
                return -1;
        }
    }
    return 0;
}

int mr_nodes_add_extents(const struct mr_snapshot *snapshot, struct mr_ranges *ranges,
                         struct mr_error *error)
{
    for (uint32_t node = 0; node < snapshot->nodes.count; node++) {
        if (mr_node_add_extents(snapshot, node, ranges, error))
            return -1;
    }
    return 0;
}

struct merging {
    const struct mr_merge_plan *plan;
    struct mr_snapshot *snapshot;
    struct mr_snapshot *later;
    struct mr_io *volume;
    struct mr_error *error;
};

static bool is_deleted(const struct mr_snapshot *snapshot, uint32_t node)
{
    return mr_node_flags(snapshot, node) & MR_NODE_DELETED;
}

static bool still_matches(const struct merging *work, uint32_t stream,
                          const struct mr_ranges *taken, uint8_t *buffer)
{
    const struct mr_snapshot *snapshot = work->snapshot;
    const uint32_t first_hash = snapshot->streams.items[stream].first_hash;

    for (struct mr_chunk chunk = {0};
         first_hash != MR_NONE && mr_chunk_next(snapshot, stream, &chunk);) {
        const struct mr_sample sample = {chunk.offset_bytes, chunk.length_bytes,
                                         snapshot->hashes.items[first_hash + chunk.index]};

        if (mr_ranges_overlap(taken, chunk.offset_bytes, chunk.length_bytes) &&
            !mr_sample_matches(&sample, work->volume, buffer))
            return false;
    }
    return first_hash != MR_NONE;
}

/* A known file gives way to a later one, unless its record or its hashes say that it is still
 * there. */
static int yield_to_later(const struct merging *work, const struct mr_ranges *taken,
                          struct mr_ranges *live)
{
    struct mr_snapshot *snapshot = work->snapshot;
    uint8_t *buffer = malloc(MR_CHUNK_BYTES);
    int result = buffer ? 0 : mr_fail_memory(work->error);

    for (uint32_t i = 0; i < snapshot->streams.count && !result; i++) {
        const uint32_t node = snapshot->streams.items[i].node;
        const uint8_t since = work->plan->sequel->of_nodes[node];

        if (since & MR_SINCE_CHANGED || !mr_merge_plan_keeps(work->plan, node) ||
            !mr_stream_overlaps(snapshot, i, taken))
            continue;
        if (since & MR_SINCE_UNCHANGED)
            result = mr_node_add_extents(snapshot, node, live, work->error);
        else if (!still_matches(work, i, taken, buffer))
            mr_stream_yield(snapshot, i, taken);
    }
    free(buffer);
    return result;
}

static int settle_overlaps(const struct merging *work)
{
    struct mr_ranges taken = {0};
    struct mr_ranges live = {0};
    struct mr_ranges unchanged = {0};
    int result = 0;

    for (size_t i = 0; i < work->plan->later.count && !result; i++) {
        const uint32_t node = work->plan->later.items[i].node;

        if (mr_merge_plan_takes(work->plan, &work->plan->later.items[i]))
            result = mr_node_add_extents(work->later, node, &taken, work->error) ||
                     (!is_deleted(work->later, node) &&
                      mr_node_add_extents(work->later, node, &live, work->error));
    }
    mr_ranges_tidy(&taken);
    mr_ranges_tidy(&live);
    result = result || yield_to_later(work, &taken, &unchanged);
    mr_ranges_tidy(&unchanged);
    for (uint32_t i = 0; i < work->later->streams.count; i++) {
        mr_stream_yield(work->later, i, &unchanged);
        if (is_deleted(work->later, work->later->streams.items[i].node))
            mr_stream_yield(work->later, i, &live);
    }
    mr_ranges_release(&taken);
    mr_ranges_release(&live);
    mr_ranges_release(&unchanged);
    return result ? -1 : 0;
}

/* Where the stream has the whole of a stretch of its content in one piece; 0 if it has not. */
static uint64_t place_of(const struct mr_snapshot *snapshot, const struct mr_stream *stream,
                         const struct mr_chunk *chunk, uint32_t *cursor)
{
    for (; *cursor < stream->extent_count; ++*cursor) {
        const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + *cursor];

        if (extent->logical_bytes + extent->length_bytes <= chunk->logical_bytes)
            continue;
        if (extent->unwritten || extent->logical_bytes > chunk->logical_bytes ||
            extent->logical_bytes + extent->length_bytes <
                chunk->logical_bytes + chunk->length_bytes)
            break;
        return extent->offset_bytes + (chunk->logical_bytes - extent->logical_bytes);
    }
    return 0;
}

/* Data that has been moved keeps its hashes if no chunk was torn apart: each becomes an extent. */
static int follow_chunks(const struct merging *work, uint32_t old, uint32_t now)
{
    struct mr_snapshot *snapshot = work->snapshot;
    struct mr_stream *stream = &snapshot->streams.items[now];
    const size_t first = snapshot->extents.count;
    uint32_t cursor = 0;

    if (mr_stream_stored_bytes(snapshot, old) != mr_stream_stored_bytes(snapshot, now))
        return 0;
    for (struct mr_chunk chunk = {0}; mr_chunk_next(snapshot, old, &chunk);) {
        const struct mr_extent extent = {chunk.logical_bytes,
                                         place_of(snapshot, stream, &chunk, &cursor),
                                         chunk.length_bytes, false};

        if (!extent.offset_bytes) {
            snapshot->extents.count = first;
            return 0;
        }
        if (MR_PUSH(&snapshot->extents, extent, work->error))
            return -1;
    }
    stream->first_extent = (uint32_t)first;
    stream->extent_count = (uint32_t)(snapshot->extents.count - first);
    stream->first_hash = snapshot->streams.items[old].first_hash;
    return 0;
}

/* Both streams are the snapshot's by now, and the file has not been written in between. */
static int carry_hashes(const struct merging *work, uint32_t old, uint32_t now)
{
    struct mr_snapshot *snapshot = work->snapshot;
    const struct mr_stream was = snapshot->streams.items[old];
    struct mr_stream *stream = &snapshot->streams.items[now];

    if (was.size_bytes != stream->size_bytes || was.encoding != stream->encoding ||
        was.flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE))
        return 0;
    if (stream->flags & MR_STREAM_INCOMPLETE && !(stream->flags & MR_STREAM_CONTESTED)) {
        const uint32_t node = stream->node;

        *stream = was;
        stream->node = node;
        return 0;
    }
    if (was.first_hash == MR_NONE || stream->flags & MR_STREAM_INCOMPLETE)
        return 0;
    if (stream->place == MR_PLACE_KEPT) {
        const struct mr_bytes content = mr_blob(&snapshot->blobs, stream->detail);

        if (mr_chunk_count(snapshot, old) == 1 &&
            mr_hash(content.data, content.length) == snapshot->hashes.items[was.first_hash])
            stream->first_hash = was.first_hash;
        return 0;
    }
    if (!mr_streams_coincide(snapshot, old, snapshot, now, 0))
        return was.place == MR_PLACE_EXTENTS ? follow_chunks(work, old, now) : 0;
    stream->first_hash = was.first_hash;
    return 0;
}

/* `old` is the node that it takes the place of, or MR_NONE. */
static int add_later_node(const struct merging *work, uint32_t later_node, uint32_t old)
{
    struct mr_snapshot *snapshot = work->snapshot;

    if (mr_snapshot_copy_node(snapshot, work->later, later_node, work->error))
        return -1;
    const struct mr_node now = snapshot->nodes.items[snapshot->nodes.count - 1];

    if (old == MR_NONE ||
        snapshot->nodes.items[old].ticks[MR_TIME_MODIFIED] != now.ticks[MR_TIME_MODIFIED])
        return 0;
    for (uint32_t i = now.first_stream; i - now.first_stream < now.stream_count; i++) {
        const uint32_t was = mr_node_stream(snapshot, old, mr_stream_name(snapshot, i));

        if (was != MR_NONE && carry_hashes(work, was, i))
            return -1;
    }
    return 0;
}

static int copy_later_name(struct mr_snapshot *to, const struct mr_snapshot *later, uint32_t name,
                           struct mr_error *error)
{
    const struct mr_name *held = &later->names.items[name];
    const struct mr_name_info info = {held->node, held->parent, mr_name_text(later, name),
                                      mr_name_short_text(later, name),
                                      (enum mr_name_space)held->space};

    return mr_snapshot_add_name(to, &info, error);
}

struct addition {
    uint32_t later_node;
    uint32_t old_node;
};

/* The snapshot's nodes can be looked up by id only until the first is added. */
static int add_later(const struct merging *work)
{
    const struct mr_merge_plan *plan = work->plan;
    struct mr_snapshot *snapshot = work->snapshot;
    MR_ARRAY(struct addition) additions = {0};
    size_t kept = 0;
    int result = 0;

    for (size_t i = 0; i < plan->later.count && !result; i++) {
        const struct addition one = {plan->later.items[i].node,
                                     mr_node_find(snapshot, plan->later.items[i].id)};

        if (mr_merge_plan_takes(plan, &plan->later.items[i]))
            result = MR_PUSH(&additions, one, work->error);
    }
    for (size_t i = 0; i < snapshot->names.count; i++) {
        struct mr_name name = snapshot->names.items[i];

        name.node = snapshot->nodes.items[name.node].id;
        name.parent = snapshot->nodes.items[name.parent].id;
        if (!plan->drops[i])
            snapshot->names.items[kept++] = name;
    }
    snapshot->names.count = kept;
    for (size_t i = 0; i < additions.count && !result; i++)
        result = add_later_node(work, additions.items[i].later_node, additions.items[i].old_node);
    for (uint32_t name = 0; name < work->later->names.count && !result; name++)
        result = plan->takes[name] ? copy_later_name(snapshot, work->later, name, work->error) : 0;
    free(additions.items);
    return result;
}

int mr_merge_apply(const struct mr_merge_plan *plan, struct mr_snapshot *snapshot,
                   struct mr_io *old_volume, struct mr_ranges *left_out, struct mr_error *error)
{
    const struct merging work = {plan, snapshot, &plan->sequel->later, old_volume, error};
    const uint32_t root_id = snapshot->nodes.items[snapshot->root].id;

    for (uint32_t node = 0; node < snapshot->nodes.count; node++) {
        if ((!mr_merge_plan_keeps(plan, node) || plan->sequel->of_nodes[node] & MR_SINCE_CHANGED) &&
            mr_node_add_extents(snapshot, node, left_out, error))
            return -1;
    }
    mr_ranges_tidy(left_out);
    if (settle_overlaps(&work) || add_later(&work) ||
        mr_ranges_unite(&snapshot->header.overwritten, &work.later->header.overwritten, error))
        return -1;
    snapshot->is_merged = true;
    return mr_snapshot_finish(snapshot, root_id, MR_FINISH_MEND, error);
}

struct extraction {
    const struct mr_merge_plan *plan;
    struct mr_snapshot *newer;
    struct mr_blobs added; /* ids */
    MR_ARRAY(uint32_t) waiting;
    struct mr_error *error;
};

static int want(struct extraction *work, uint32_t id)
{
    const size_t count_before = work->added.ends.count;
    uint8_t key[4];
    uint32_t number;

    mr_put_le32(key, id);
    if (mr_blobs_add(&work->added, (struct mr_bytes){key, sizeof key}, &number, work->error))
        return -1;
    return number > count_before ? MR_PUSH(&work->waiting, id, work->error) : 0;
}

/* Adds a node with a name that it has in the merged tree, and wants the directory of that. */
static int extract_node(struct extraction *work, uint32_t id)
{
    const struct mr_sequel *sequel = work->plan->sequel;
    const struct mr_snapshot *known = sequel->known;
    const struct mr_later_node *later = mr_merge_plan_find(work->plan, id);
    const uint32_t node = mr_node_find(known, id);
    const bool takes = later && mr_merge_plan_takes(work->plan, later);

    if (!takes && node == MR_NONE)
        return 0;
    if (mr_snapshot_copy_node(work->newer, takes ? &sequel->later : known,
                              takes ? later->node : node, work->error))
        return -1;
    if (takes && later->name != MR_NONE)
        return copy_later_name(work->newer, &sequel->later, later->name, work->error)
                   ? -1
                   : want(work, sequel->later.names.items[later->name].parent);
    for (uint32_t name = known->nodes.items[node].first_name; name != MR_NONE;
         name = known->names.items[name].next_link) {
        if (!work->plan->drops[name] &&
            (mr_snapshot_copy_name(work->newer, known, name, work->error) ||
             want(work, known->nodes.items[known->names.items[name].parent].id)))
            return -1;
    }
    return 0;
}

int mr_merge_extract(const struct mr_merge_plan *plan, struct mr_snapshot *newer,
                     struct mr_error *error)
{
    const struct mr_sequel *sequel = plan->sequel;
    struct extraction work = {.plan = plan, .newer = newer, .error = error};
    int result = mr_header_copy(&newer->header, &sequel->known->header, error);

    for (size_t i = 0; i < plan->later.count && !result; i++) {
        const struct mr_later_node *later = &plan->later.items[i];

        if (mr_merge_plan_is_newer(plan, later))
            result = want(&work, later->id);
    }
    while (work.waiting.count && !result)
        result = extract_node(&work, work.waiting.items[--work.waiting.count]);
    /* A file may have gained several names. One that is there twice is dropped when finishing. */
    for (uint32_t name = 0; name < sequel->later.names.count && !result; name++) {
        uint8_t key[4];

        mr_put_le32(key, sequel->later.names.items[name].node);
        if (plan->takes[name] && mr_blobs_find(&work.added, (struct mr_bytes){key, sizeof key}))
            result = copy_later_name(newer, &sequel->later, name, error) ||
                     want(&work, sequel->later.names.items[name].parent);
    }
    while (work.waiting.count && !result)
        result = extract_node(&work, work.waiting.items[--work.waiting.count]);
    mr_blobs_release(&work.added);
    free(work.waiting.items);
    return result ? -1
                  : mr_snapshot_finish(newer, sequel->known->nodes.items[sequel->known->root].id,
                                       MR_FINISH_MEND, error);
}
