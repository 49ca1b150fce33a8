/* Turning an entry's old streams into what a writer attaches: small content, or runs of clusters.
 */
#include "fs/ntfs/compression/wof.h"
#include "restore/in_place/create.h"
#include "snapshot/chunks.h"

struct stream_span {
    uint32_t first;
    uint32_t end;
};

static uint32_t node_of(const struct mr_snapshot *snapshot, const struct mr_entry_plan *entry)
{
    return entry->name == MR_NONE ? snapshot->root : snapshot->names.items[entry->name].node;
}

static struct stream_span streams_of(const struct mr_placing *placing,
                                     const struct mr_entry_plan *entry)
{
    const struct mr_snapshot *snapshot = placing->source->snapshot;
    const struct mr_node *node = &snapshot->nodes.items[node_of(snapshot, entry)];

    if (entry->stream != MR_NONE)
        return (struct stream_span){entry->stream, entry->stream + 1};
    const uint32_t count = placing->host->fs->abilities.named_streams ? node->stream_count
                                                                      : node->type == MR_TYPE_FILE;
    return (struct stream_span){node->first_stream, node->first_stream + count};
}

static bool stays_as_stored(const struct mr_placing *placing, uint32_t stream)
{
    const struct mr_snapshot *snapshot = placing->source->snapshot;
    const bool native = mr_source_is_native(placing->source, placing->host);

    if (snapshot->streams.items[stream].encoding != MR_ENCODING_PLAIN)
        return native && placing->host->fs->writer->accepts(placing->writer, snapshot, stream);
    return native || !mr_content_is_packed(snapshot, stream);
}

const char *mr_placing_obstacle(const struct mr_placing *placing, const struct mr_entry_plan *entry)
{
    const struct mr_snapshot *snapshot = placing->source->snapshot;
    const uint32_t node = node_of(snapshot, entry);
    const struct stream_span span = streams_of(placing, entry);

    if (!mr_source_is_native(placing->source, placing->host)) {
        const uint32_t flags = mr_node_flags(snapshot, node);

        if (flags & MR_NODE_NO_DATA && snapshot->nodes.items[node].type == MR_TYPE_FILE)
            return "it is a placeholder or deduplicated, and has no data on this volume";
    }
    for (uint32_t i = span.first; i < span.end; i++) {
        if (snapshot->streams.items[i].encoding == MR_ENCODING_ENCRYPTED &&
            !stays_as_stored(placing, i))
            return "it is encrypted, and needs a file system like the old one: use --rebuild";
    }
    return NULL;
}

static bool is_small(const struct mr_snapshot *snapshot, uint32_t stream, enum mr_form form)
{
    return snapshot->streams.items[stream].place != MR_PLACE_EXTENTS &&
           (form == MR_FORM_STORED || mr_wof_packed_stream(snapshot, stream) == MR_NONE);
}

static enum mr_form form_of(const struct mr_placing *placing, uint32_t stream)
{
    return stays_as_stored(placing, stream) ? MR_FORM_STORED : MR_FORM_DECODED;
}

static int plan(struct mr_placing *placing, uint32_t stream, enum mr_form form,
                struct mr_error *error)
{
    return mr_plan_stream(placing->source, placing->host, &placing->space, stream, form,
                          &placing->plan, error);
}

int mr_placing_measure(struct mr_placing *placing, const struct mr_entry_plan *entry,
                       uint64_t *pool_bytes, struct mr_error *error)
{
    const struct stream_span span = streams_of(placing, entry);

    for (uint32_t i = span.first; i < span.end; i++) {
        const enum mr_form form = form_of(placing, i);

        if (mr_source_stream_is_damaged(placing->source, i) ||
            is_small(placing->source->snapshot, i, form))
            continue;
        if (plan(placing, i, form, error))
            return -1;
        if (__builtin_add_overflow(*pool_bytes, placing->plan.pool_bytes, pool_bytes))
            *pool_bytes = UINT64_MAX;
    }
    return 0;
}

struct gathering {
    struct mr_placing *placing;
    uint32_t stream;
    enum mr_form form;
    bool *unreadable;
    struct mr_error *error;
};

static int read_old(const struct gathering *work, uint64_t offset_bytes, void *buffer,
                    size_t length)
{
    if (!mr_content_read(work->placing->content, work->stream, work->form, offset_bytes, buffer,
                         length, work->error))
        return 0;
    *work->unreadable = work->error->cause != MR_E_NO_MEMORY;
    return -1;
}

static int copy_run(const struct gathering *work, const struct mr_run *run)
{
    struct mr_placing *placing = work->placing;

    for (uint64_t done = 0; done < run->length_bytes; done += MR_CHUNK_BYTES) {
        const size_t length = MR_MIN(run->length_bytes - done, MR_CHUNK_BYTES);

        if (mr_check_cancel(placing->observer, work->error) ||
            read_old(work, run->logical_bytes + done, placing->buffer, length) ||
            mr_io_write(placing->overlay, run->offset_bytes + done, placing->buffer, length,
                        work->error))
            return -1;
    }
    return 0;
}

static int move_run(const struct gathering *work, struct mr_run rest)
{
    while (rest.length_bytes) {
        const struct mr_range drawn = mr_space_draw(&work->placing->space, rest.length_bytes);
        const struct mr_run run = {rest.logical_bytes, drawn.start, drawn.end - drawn.start,
                                   rest.unwritten};

        if (!run.length_bytes)
            return mr_fail(work->error, MR_E_NO_SPACE, "the clusters set aside for moves ran out");
        if ((!run.unwritten && copy_run(work, &run)) ||
            MR_PUSH(&work->placing->runs, run, work->error))
            return -1;
        rest.logical_bytes += run.length_bytes;
        rest.length_bytes -= run.length_bytes;
    }
    return 0;
}

static int clean_tail(const struct gathering *work, struct mr_range tail)
{
    struct mr_placing *placing = work->placing;

    for (; tail.start < tail.end; tail.start += MR_CHUNK_BYTES) {
        const size_t length = MR_MIN(tail.end - tail.start, MR_CHUNK_BYTES);

        if (mr_io_read(placing->overlay, tail.start, placing->buffer, length, work->error)) {
            *work->unreadable = work->error->cause == MR_E_IO;
            return -1;
        }
        if (mr_is_zero(placing->buffer, length))
            continue;
        memset(placing->buffer, 0, length);
        if (mr_io_write(placing->overlay, tail.start, placing->buffer, length, work->error))
            return -1;
    }
    return 0;
}

static int gather_runs(const struct gathering *work)
{
    struct mr_placing *placing = work->placing;

    if (plan(placing, work->stream, work->form, work->error))
        return -1;
    for (size_t i = 0; i < placing->plan.steps.count; i++) {
        const struct mr_step *step = &placing->plan.steps.items[i];

        if (step->adopted ? MR_PUSH(&placing->runs, step->run, work->error)
                          : move_run(work, step->run))
            return -1;
    }
    placing->adopted_bytes += placing->plan.adopted_bytes;
    placing->moved_bytes += placing->plan.moved_bytes;
    return clean_tail(work, placing->plan.dirty_tail);
}

static int gather_stream(const struct gathering *work, bool keeps_name)
{
    struct mr_placing *placing = work->placing;
    const struct mr_snapshot *snapshot = placing->source->snapshot;
    const struct mr_stream *old = &snapshot->streams.items[work->stream];
    const bool stored = work->form == MR_FORM_STORED;
    const size_t runs_before = placing->runs.count;
    struct mr_new_stream stream = {
        .name = keeps_name ? mr_stream_name(snapshot, work->stream) : mr_bytes_of(""),
        .size_bytes = old->size_bytes,
        .valid_bytes = stored ? old->valid_bytes : old->size_bytes,
        .encoding = stored ? old->encoding : MR_ENCODING_PLAIN,
        .flags = old->flags & MR_STREAM_SPARSE,
        .unit_bytes = stored && old->encoding == MR_ENCODING_LZNT1 ? old->detail : 0,
    };

    if (is_small(snapshot, work->stream, work->form)) {
        uint8_t *room = placing->small.items + placing->small.count;
        const uint8_t *surveyed = mr_resident_cache_find(placing->source->residents, work->stream);

        if (!surveyed && read_old(work, 0, room, old->size_bytes))
            return -1;
        stream.content = surveyed ? surveyed : room;
        placing->small.count += old->size_bytes;
    } else if (gather_runs(work)) {
        return -1;
    }
    stream.run_count = placing->runs.count - runs_before;
    return MR_PUSH(&placing->streams, stream, work->error);
}

int mr_placing_gather(struct mr_placing *placing, const struct mr_entry_plan *entry,
                      bool *unreadable, struct mr_error *error)
{
    const struct mr_stream *streams = placing->source->snapshot->streams.items;
    const struct stream_span span = streams_of(placing, entry);
    size_t small_bytes = 1;

    *unreadable = false;
    placing->streams.count = placing->runs.count = placing->small.count = 0;
    placing->adopted_bytes = placing->moved_bytes = 0;
    for (uint32_t i = span.first; i < span.end; i++)
        small_bytes += streams[i].place == MR_PLACE_EXTENTS ? 0 : streams[i].size_bytes;
    if (MR_RESERVE(&placing->small, small_bytes, error) || MR_RESERVE(&placing->runs, 1, error))
        return -1;
    for (uint32_t i = span.first; i < span.end; i++) {
        const struct gathering work = {placing, i, form_of(placing, i), unreadable, error};

        if (!mr_source_stream_is_damaged(placing->source, i) &&
            gather_stream(&work, entry->stream == MR_NONE))
            return -1;
    }
    /* The array of runs has stopped moving. */
    const struct mr_run *next = placing->runs.items;
    for (size_t i = 0; i < placing->streams.count; i++) {
        placing->streams.items[i].runs = next;
        next += placing->streams.items[i].run_count;
    }
    return 0;
}
