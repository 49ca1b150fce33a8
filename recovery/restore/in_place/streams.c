/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/streams.h"

#include "fs/ntfs/compression/wof.h"
#include "snapshot/chunks.h"

struct stream_span {
    uint32_t first;
    uint32_t end;
};

static uint32_t node_of(const struct mr_snapshot *snapshot, const struct mr_entry_plan *entry)
{
    return entry->name == MR_NONE ? snapshot->root : snapshot->names.items[entry->name].node;
}

static struct stream_span streams_of(const struct mr_gatherer *gatherer,
                                     const struct mr_entry_plan *entry)
{
    const struct mr_snapshot *snapshot = gatherer->source->snapshot;
    const struct mr_node *node = &snapshot->nodes.items[node_of(snapshot, entry)];

    if (entry->stream != MR_NONE)
        return (struct stream_span){entry->stream, entry->stream + 1};
    const uint32_t count = gatherer->host->fs->abilities.named_streams ? node->stream_count
                                                                       : node->type == MR_TYPE_FILE;
    return (struct stream_span){node->first_stream, node->first_stream + count};
}

static bool stays_as_stored(const struct mr_gatherer *gatherer, uint32_t stream)
{
    const struct mr_snapshot *snapshot = gatherer->source->snapshot;
    const bool native = mr_source_is_native(gatherer->source, gatherer->host);

    if (snapshot->streams.items[stream].encoding != MR_ENCODING_PLAIN)
        return native && gatherer->host->fs->writer->accepts(gatherer->writer, snapshot, stream);
    return native || !mr_content_is_packed(snapshot, stream);
}

const char *mr_streams_obstacle(const struct mr_gatherer *gatherer,
                                const struct mr_entry_plan *entry)
{
    const struct mr_snapshot *snapshot = gatherer->source->snapshot;
    const uint32_t node = node_of(snapshot, entry);
    const struct stream_span span = streams_of(gatherer, entry);

    if (!mr_source_is_native(gatherer->source, gatherer->host)) {
        const uint32_t flags = mr_node_flags(snapshot, node);

        if (flags & MR_NODE_NO_DATA && snapshot->nodes.items[node].type == MR_TYPE_FILE)
            return "it is a placeholder or deduplicated, and has no data on this volume";
    }
    for (uint32_t i = span.first; i < span.end; i++) {
        if (snapshot->streams.items[i].encoding == MR_ENCODING_ENCRYPTED &&
            !stays_as_stored(gatherer, i))
            return "it is encrypted, and needs a file system like the old one: a rebuild makes one";
    }
    return NULL;
}

static bool is_small(const struct mr_snapshot *snapshot, uint32_t stream, enum mr_form form)
{
    return snapshot->streams.items[stream].place != MR_PLACE_EXTENTS &&
           (form == MR_FORM_STORED || mr_wof_packed_stream(snapshot, stream) == MR_NONE);
}

static enum mr_form form_of(const struct mr_gatherer *gatherer, uint32_t stream)
{
    return stays_as_stored(gatherer, stream) ? MR_FORM_STORED : MR_FORM_DECODED;
}

static int plan(struct mr_gatherer *gatherer, uint32_t stream, enum mr_form form,
                struct mr_error *error)
{
    return mr_plan_stream(gatherer->source, gatherer->host, gatherer->space, stream, form,
                          &gatherer->plan, error);
}

int mr_streams_measure(struct mr_gatherer *gatherer, const struct mr_entry_plan *entry,
                       uint64_t *pool_bytes, struct mr_error *error)
{
    const struct stream_span span = streams_of(gatherer, entry);

    for (uint32_t i = span.first; i < span.end; i++) {
        const enum mr_form form = form_of(gatherer, i);

        if (mr_source_stream_is_damaged(gatherer->source, i) ||
            is_small(gatherer->source->snapshot, i, form))
            continue;
        if (plan(gatherer, i, form, error))
            return -1;
        if (__builtin_add_overflow(*pool_bytes, gatherer->plan.pool_bytes, pool_bytes))
            *pool_bytes = UINT64_MAX;
    }
    return 0;
}

struct gathering {
    struct mr_gatherer *gatherer;
    uint32_t stream;
    enum mr_form form;
    struct mr_gathered *gathered;
    struct mr_error *error;
};

static int read_old(const struct gathering *work, uint64_t offset_bytes, void *buffer,
                    size_t length)
{
    if (!mr_content_read(work->gatherer->content, work->stream, work->form, offset_bytes, buffer,
                         length, work->error))
        return 0;
    work->gathered->unreadable = work->error->cause != MR_E_NO_MEMORY;
    return -1;
}

static int copy_run(const struct gathering *work, const struct mr_run *run)
{
    struct mr_gatherer *gatherer = work->gatherer;

    for (uint64_t done = 0; done < run->length_bytes; done += MR_CHUNK_BYTES) {
        const size_t length = MR_MIN(run->length_bytes - done, MR_CHUNK_BYTES);

        if (mr_check_cancel(gatherer->observer, work->error) ||
            read_old(work, run->logical_bytes + done, gatherer->buffer, length) ||
            mr_io_write(gatherer->overlay, run->offset_bytes + done, gatherer->buffer, length,
                        work->error))
            return -1;
    }
    return 0;
}

static int move_run(const struct gathering *work, struct mr_run rest)
{
    while (rest.length_bytes) {
        const struct mr_range drawn = mr_space_draw(work->gatherer->space, rest.length_bytes);
        const struct mr_run run = {rest.logical_bytes, drawn.start, drawn.end - drawn.start,
                                   rest.unwritten};

        if (!run.length_bytes)
            return mr_fail(work->error, MR_E_NO_SPACE, "the clusters set aside for moves ran out");
        if ((!run.unwritten && copy_run(work, &run)) ||
            MR_PUSH(&work->gatherer->runs, run, work->error))
            return -1;
        rest.logical_bytes += run.length_bytes;
        rest.length_bytes -= run.length_bytes;
    }
    return 0;
}

static int clean_tail(const struct gathering *work, struct mr_range tail)
{
    struct mr_gatherer *gatherer = work->gatherer;

    for (; tail.start < tail.end; tail.start += MR_CHUNK_BYTES) {
        const size_t length = MR_MIN(tail.end - tail.start, MR_CHUNK_BYTES);

        if (mr_io_read(gatherer->overlay, tail.start, gatherer->buffer, length, work->error)) {
            work->gathered->unreadable = work->error->cause == MR_E_IO;
            return -1;
        }
        if (mr_is_zero(gatherer->buffer, length))
            continue;
        memset(gatherer->buffer, 0, length);
        if (mr_io_write(gatherer->overlay, tail.start, gatherer->buffer, length, work->error))
            return -1;
    }
    return 0;
}

static int gather_runs(const struct gathering *work)
{
    struct mr_gatherer *gatherer = work->gatherer;

    if (plan(gatherer, work->stream, work->form, work->error))
        return -1;
    for (size_t i = 0; i < gatherer->plan.steps.count; i++) {
        const struct mr_step *step = &gatherer->plan.steps.items[i];

        if (step->adopted ? MR_PUSH(&gatherer->runs, step->run, work->error)
                          : move_run(work, step->run))
            return -1;
    }
    work->gathered->adopted_bytes += gatherer->plan.adopted_bytes;
    work->gathered->moved_bytes += gatherer->plan.moved_bytes;
    return clean_tail(work, gatherer->plan.dirty_tail);
}

static int gather_stream(const struct gathering *work, bool keeps_name)
{
    struct mr_gatherer *gatherer = work->gatherer;
    const struct mr_snapshot *snapshot = gatherer->source->snapshot;
    const struct mr_stream *old = &snapshot->streams.items[work->stream];
    const bool stored = work->form == MR_FORM_STORED;
    const size_t runs_before = gatherer->runs.count;
    struct mr_new_stream stream = {
        .name = keeps_name ? mr_stream_name(snapshot, work->stream) : mr_bytes_of(""),
        .size_bytes = old->size_bytes,
        .valid_bytes = stored ? old->valid_bytes : old->size_bytes,
        .encoding = stored ? old->encoding : MR_ENCODING_PLAIN,
        .flags = old->flags & MR_STREAM_SPARSE,
        .unit_bytes = stored && old->encoding == MR_ENCODING_LZNT1 ? old->detail : 0,
    };

    if (is_small(snapshot, work->stream, work->form)) {
        uint8_t *room = gatherer->small.items + gatherer->small.count;
        const uint8_t *surveyed = mr_resident_cache_find(gatherer->source->residents, work->stream);

        if (!surveyed && read_old(work, 0, room, old->size_bytes))
            return -1;
        stream.content = surveyed ? surveyed : room;
        gatherer->small.count += old->size_bytes;
    } else if (gather_runs(work)) {
        return -1;
    }
    stream.run_count = gatherer->runs.count - runs_before;
    return MR_PUSH(&gatherer->streams, stream, work->error);
}

int mr_streams_gather(struct mr_gatherer *gatherer, const struct mr_entry_plan *entry,
                      struct mr_gathered *gathered, struct mr_error *error)
{
    const struct mr_stream *streams = gatherer->source->snapshot->streams.items;
    const struct stream_span span = streams_of(gatherer, entry);
    size_t small_bytes = 1;

    *gathered = (struct mr_gathered){0};
    gatherer->streams.count = gatherer->runs.count = gatherer->small.count = 0;
    for (uint32_t i = span.first; i < span.end; i++)
        small_bytes += streams[i].place == MR_PLACE_EXTENTS ? 0 : streams[i].size_bytes;
    if (MR_RESERVE(&gatherer->small, small_bytes, error) || MR_RESERVE(&gatherer->runs, 1, error))
        return -1;
    for (uint32_t i = span.first; i < span.end; i++) {
        const struct gathering work = {gatherer, i, form_of(gatherer, i), gathered, error};

        if (!mr_source_stream_is_damaged(gatherer->source, i) &&
            gather_stream(&work, entry->stream == MR_NONE))
            return -1;
    }
    /* The array of runs has stopped moving. */
    const struct mr_run *next = gatherer->runs.items;
    for (size_t i = 0; i < gatherer->streams.count; i++) {
        gatherer->streams.items[i].runs = next;
        next += gatherer->streams.items[i].run_count;
    }
    gathered->streams = gatherer->streams.items;
    gathered->stream_count = gatherer->streams.count;
    gathered->runs = gatherer->runs.items;
    gathered->run_count = gatherer->runs.count;
    return 0;
}

int mr_gatherer_start(struct mr_gatherer *gatherer, struct mr_error *error)
{
    gatherer->buffer = malloc(MR_CHUNK_BYTES);
    if (!gatherer->buffer)
        return mr_fail_memory(error);
    return mr_content_create(gatherer->source->snapshot, gatherer->source->volume,
                             &gatherer->content, error);
}

void mr_gatherer_release(struct mr_gatherer *gatherer)
{
    mr_content_free(gatherer->content);
    free(gatherer->buffer);
    free(gatherer->plan.steps.items);
    free(gatherer->streams.items);
    free(gatherer->runs.items);
    free(gatherer->small.items);
}
