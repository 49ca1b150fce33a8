/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/plan.h"

struct planning {
    const struct mr_source *source;
    const struct mr_host *host;
    const struct mr_space *space;
    const struct mr_stream *stream;
    struct mr_plan *plan;
    uint64_t planned_bytes; /* the logical offset up to which there are steps or holes */
    struct mr_error *error;
};

static int add_step(struct planning *work, struct mr_step step)
{
    struct mr_plan *plan = work->plan;
    struct mr_step *last = plan->steps.count ? &plan->steps.items[plan->steps.count - 1] : NULL;
    const bool continues =
        last && !last->adopted && !step.adopted && last->run.unwritten == step.run.unwritten &&
        last->run.logical_bytes + last->run.length_bytes == step.run.logical_bytes;

    work->planned_bytes = step.run.logical_bytes + step.run.length_bytes;
    plan->pool_bytes += step.adopted ? 0 : step.run.length_bytes;
    if (!continues)
        return MR_PUSH(&plan->steps, step, work->error);
    last->run.length_bytes += step.run.length_bytes;
    return 0;
}

/* The clusters from `start` to `end` that have no step yet. */
static int move(struct planning *work, uint64_t start, uint64_t end, bool unwritten)
{
    start = MR_MAX(start, work->planned_bytes);
    return start < end ? add_step(work, (struct mr_step){{start, 0, end - start, unwritten}, false})
                       : 0;
}

/* A volume that wants zeros after a file's end has them there, as far as its own block went. */
static bool must_zero_tail(const struct planning *work)
{
    return work->host->fs->abilities.needs_zero_tail &&
           !(mr_source_is_native(work->source, work->host) &&
             work->source->snapshot->header.volume.block_bytes >= work->space->cluster_bytes);
}

/* Whether the span's last cluster, which it does not fill, can be the file's all the same. */
static bool owns_tail(const struct planning *work, const struct mr_run *span)
{
    const struct mr_space *space = work->space;
    const uint64_t end = span->offset_bytes + span->length_bytes;
    const uint64_t cluster_end = mr_round_up(end, space->cluster_bytes);
    const uint64_t block_end =
        span->offset_bytes +
        mr_round_up(span->length_bytes, work->source->snapshot->header.volume.block_bytes);

    return !span->unwritten &&
           span->logical_bytes + span->length_bytes >= work->stream->valid_bytes &&
           (block_end >= cluster_end ||
            !mr_ranges_overlap(&space->named, block_end, cluster_end - block_end)) &&
           !(must_zero_tail(work) && mr_ranges_overlap(&space->spared, end, cluster_end - end));
}

/* Adopts the adoptable clusters among the span's in [start, end) of the host; moves those between.
 */
static int adopt(struct planning *work, const struct mr_run *span, uint64_t start, uint64_t end)
{
    const struct mr_ranges *adoptable = &work->space->adoptable;
    const uint64_t data_end = span->offset_bytes + span->length_bytes;
    const uint64_t to_logical = span->logical_bytes - span->offset_bytes;

    for (size_t i = mr_ranges_seek(adoptable, start);
         start < end && i < adoptable->count && adoptable->items[i].start < end; i++) {
        const uint64_t from = MR_MAX(adoptable->items[i].start, start);
        const uint64_t to = MR_MIN(adoptable->items[i].end, end);

        if (move(work, 0, from + to_logical, span->unwritten) ||
            add_step(work,
                     (struct mr_step){{from + to_logical, from, to - from, span->unwritten}, true}))
            return -1;
        work->plan->adopted_bytes += span->unwritten ? 0 : MR_MIN(to, data_end) - from;
        if (to > data_end && must_zero_tail(work))
            work->plan->dirty_tail = (struct mr_range){data_end, to};
    }
    return 0;
}

/* Bytes that lie together both in the file and on the disk, at their offset in the old volume. */
static int plan_span(struct planning *work, struct mr_run span)
{
    const uint64_t cluster = work->space->cluster_bytes;
    const uint64_t logical_end = span.logical_bytes + span.length_bytes;
    /* What is merely set aside is kept in whole clusters; data takes every cluster it touches. */
    const uint64_t first =
        (span.unwritten ? mr_round_up : mr_round_down)(span.logical_bytes, cluster);
    const uint64_t last = (span.unwritten ? mr_round_down : mr_round_up)(logical_end, cluster);
    const int64_t offset = (int64_t)span.offset_bytes + work->source->shift_bytes;
    const uint64_t before_host = offset < 0 ? MR_MIN((uint64_t)-offset, span.length_bytes) : 0;

    work->planned_bytes = MR_MAX(work->planned_bytes, first);
    span = (struct mr_run){span.logical_bytes + before_host, (uint64_t)offset + before_host,
                           span.length_bytes - before_host, span.unwritten};
    if (span.length_bytes && span.offset_bytes % cluster == span.logical_bytes % cluster &&
        !(work->stream->flags & MR_STREAM_CONTESTED)) {
        const uint64_t end = span.offset_bytes + span.length_bytes;

        if (adopt(work, &span, mr_round_up(span.offset_bytes, cluster),
                  (owns_tail(work, &span) ? mr_round_up : mr_round_down)(end, cluster)))
            return -1;
    }
    return move(work, first, last, span.unwritten);
}

static int plan_stored(struct planning *work)
{
    const struct mr_snapshot *snapshot = work->source->snapshot;
    const struct mr_volume *host = &work->host->files.header.volume;
    const bool keeps_unwritten = !strcmp(snapshot->header.volume.type, host->type) &&
                                 snapshot->header.volume.cluster_bytes == host->cluster_bytes;
    struct mr_run span = {0};

    for (uint32_t i = 0; i < work->stream->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[work->stream->first_extent + i];

        if (extent->unwritten && !keeps_unwritten)
            continue;
        if (!span.length_bytes || extent->unwritten != span.unwritten ||
            extent->logical_bytes != span.logical_bytes + span.length_bytes ||
            extent->offset_bytes != span.offset_bytes + span.length_bytes) {
            if (span.length_bytes && plan_span(work, span))
                return -1;
            span =
                (struct mr_run){extent->logical_bytes, extent->offset_bytes, 0, extent->unwritten};
        }
        span.length_bytes += extent->length_bytes;
    }
    return span.length_bytes ? plan_span(work, span) : 0;
}

int mr_plan_stream(const struct mr_source *source, const struct mr_host *host,
                   const struct mr_space *space, uint32_t stream, enum mr_form form,
                   struct mr_plan *plan, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = source->snapshot;
    struct planning work = {source, host, space, &snapshot->streams.items[stream], plan, 0, error};

    plan->steps.count = 0;
    plan->adopted_bytes = plan->moved_bytes = plan->pool_bytes = 0;
    plan->dirty_tail = (struct mr_range){0, 0};
    if (form == MR_FORM_STORED) {
        if (plan_stored(&work))
            return -1;
        plan->moved_bytes = mr_stream_stored_bytes(snapshot, stream) - plan->adopted_bytes;
        return 0;
    }
    for (struct mr_range data = {0}; mr_content_next_data(snapshot, stream, data.end, &data);) {
        plan->moved_bytes += data.end - data.start;
        if (move(&work, mr_round_down(data.start, space->cluster_bytes),
                 mr_round_up(data.end, space->cluster_bytes), false))
            return -1;
    }
    return 0;
}
