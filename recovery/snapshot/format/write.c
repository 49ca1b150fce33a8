/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Writing a whole state or an update. The body is made first, as the frame before it gives its
 * size. */
#include "snapshot/format/columns.h"
#include "snapshot/format/file.h"
#include "snapshot/format/frame.h"
#include "snapshot/format/header_codec.h"

struct writing {
    struct mr_encoder encoder;
    ZSTD_CCtx *compressor;
    uint32_t section;
    uint32_t frame_count;
    struct mr_wire_out body;
    struct mr_wire_out lead; /* the content of the header or update frame */
    struct mr_wire_out head; /* that frame */
    struct mr_error *error;
};

static int start(struct writing *work, const struct mr_snapshot *snapshot, uint32_t section,
                 struct mr_error *error)
{
    *work = (struct writing){.encoder = {.snapshot = snapshot},
                             .compressor = ZSTD_createCCtx(),
                             .section = section,
                             .error = error};
    return work->compressor ? 0 : mr_fail_memory(error);
}

static void release(struct writing *work)
{
    mr_encoder_release(&work->encoder);
    ZSTD_freeCCtx(work->compressor);
    free(work->body.bytes.items);
    free(work->lead.bytes.items);
    free(work->head.bytes.items);
}

static int end_frame(struct writing *work)
{
    if (!work->encoder.node_count)
        return 0;
    const struct mr_frame frame = {
        .kind = MR_FRAME_NODES, .section = work->section, .index = ++work->frame_count};
    mr_encoder_seal(&work->encoder);
    if (mr_frame_write(&work->body, work->compressor, frame, work->encoder.parts,
                       MR_COUNT(work->encoder.parts), work->error))
        return -1;
    mr_encoder_restart(&work->encoder);
    return 0;
}

static int make_head(struct writing *work, enum mr_frame_kind kind)
{
    const struct mr_frame frame = {
        .kind = kind,
        .section = work->section,
        .version =
            kind == MR_FRAME_HEADER ? mr_header_version(&work->encoder.snapshot->header) : 1};

    return mr_frame_write(&work->head, work->compressor, frame, &work->lead, 1, work->error);
}

static int emit(const struct mr_sink *sink, const struct mr_wire_out *out, size_t length,
                struct mr_error *error)
{
    return length ? sink->write(sink->context, out->bytes.items, length, error) : 0;
}

static int put_nodes(struct writing *work, bool directories)
{
    const struct mr_snapshot *snapshot = work->encoder.snapshot;
    const struct mr_name *names = snapshot->names.items;

    for (uint32_t i = 0; i < snapshot->nodes.count; i++) {
        const struct mr_node *node = &snapshot->nodes.items[i];
        uint32_t name_count = 0;

        if ((node->type == MR_TYPE_DIRECTORY) != directories)
            continue;
        for (uint32_t name = node->first_name; name != MR_NONE; name = names[name].next_link)
            name_count++;
        if (mr_encode_node(&work->encoder, i, name_count, work->error))
            return -1;
        for (uint32_t name = node->first_name; name != MR_NONE; name = names[name].next_link)
            mr_encode_name(&work->encoder, name, snapshot->nodes.items[names[name].parent].id);
        if (mr_encoder_is_full(&work->encoder) && end_frame(work))
            return -1;
    }
    return end_frame(work);
}

static int write_state(struct writing *work, const struct mr_sink *sink)
{
    const struct mr_snapshot *snapshot = work->encoder.snapshot;
    uint8_t version[4];

    if (put_nodes(work, true))
        return -1;
    const uint32_t directory_frames = work->frame_count;
    const size_t directory_bytes = work->body.bytes.count;
    if (put_nodes(work, false))
        return -1;
    /* Every frame of files leans on the header and the directories, so those stand twice. */
    const bool copies = work->frame_count > directory_frames + 1;
    const struct mr_contents contents = {
        .root_id = snapshot->nodes.items[snapshot->root].id,
        .skipped_count = snapshot->skipped_count,
        .frame_count = work->frame_count,
        .copied_count = copies ? directory_frames + 1 : 0,
        .body_bytes = work->body.bytes.count + (copies ? directory_bytes : 0),
    };

    mr_header_encode(&work->lead, &snapshot->header, &contents);
    mr_put_le32(version, mr_header_version(&snapshot->header));
    if (make_head(work, MR_FRAME_HEADER) ||
        sink->write(sink->context, MR_FILE_MAGIC, strlen(MR_FILE_MAGIC), work->error) ||
        sink->write(sink->context, version, sizeof version, work->error) ||
        emit(sink, &work->head, work->head.bytes.count, work->error) ||
        emit(sink, &work->body, work->body.bytes.count, work->error) ||
        emit(sink, &work->body, copies ? directory_bytes : 0, work->error))
        return -1;
    return emit(sink, &work->head, copies ? work->head.bytes.count : 0, work->error);
}

int mr_snapshot_write(const struct mr_snapshot *snapshot, const struct mr_sink *sink,
                      struct mr_error *error)
{
    struct writing work;
    const bool failed = start(&work, snapshot, 0, error) || write_state(&work, sink);

    release(&work);
    return failed ? -1 : 0;
}

/* A node or a name of an unfinished snapshot. */
struct keyed {
    uint32_t id;
    uint32_t index;
};

static int compare_keyed(const void *left, const void *right)
{
    const struct keyed *a = left;
    const struct keyed *b = right;

    return a->id != b->id ? MR_COMPARE(a->id, b->id) : MR_COMPARE(a->index, b->index);
}

static int put_changes(struct writing *work, struct keyed *nodes, struct keyed *names,
                       uint64_t *changed_count)
{
    const struct mr_snapshot *changes = work->encoder.snapshot;
    size_t first = 0;

    for (uint32_t i = 0; i < changes->nodes.count; i++)
        nodes[i] = (struct keyed){changes->nodes.items[i].id, i};
    for (uint32_t i = 0; i < changes->names.count; i++)
        names[i] = (struct keyed){changes->names.items[i].node, i};
    mr_sort(nodes, changes->nodes.count, sizeof *nodes, compare_keyed);
    mr_sort(names, changes->names.count, sizeof *names, compare_keyed);
    for (size_t i = 0; i < changes->nodes.count; i++) {
        if (i + 1 < changes->nodes.count && nodes[i + 1].id == nodes[i].id)
            continue;
        while (first < changes->names.count && names[first].id < nodes[i].id)
            first++;
        size_t end = first;
        while (end < changes->names.count && names[end].id == nodes[i].id)
            end++;
        if (mr_encode_node(&work->encoder, nodes[i].index, (uint32_t)(end - first), work->error))
            return -1;
        for (; first < end; first++)
            mr_encode_name(&work->encoder, names[first].index,
                           changes->names.items[names[first].index].parent);
        ++*changed_count;
        if (mr_encoder_is_full(&work->encoder) && end_frame(work))
            return -1;
    }
    return end_frame(work);
}

static int write_update(struct writing *work, const struct mr_update *update,
                        const struct mr_sink *sink)
{
    const struct mr_snapshot *changes = update->changes;
    struct keyed *keys = calloc(changes->nodes.count + changes->names.count + 1, sizeof *keys);
    uint64_t changed_count = 0;
    uint32_t previous_id = 0;

    if (!keys)
        return mr_fail_memory(work->error);
    const int result = put_changes(work, keys, keys + changes->nodes.count, &changed_count);
    free(keys);
    if (result)
        return -1;
    mr_wire_put_number(&work->lead, (uint64_t)update->taken_ns);
    mr_wire_put_number(&work->lead, work->frame_count);
    mr_wire_put_number(&work->lead, changed_count);
    mr_wire_put_number(&work->lead, update->removed_count);
    for (size_t i = 0; i < update->removed_count; i++) {
        mr_wire_put_difference(&work->lead, (uint64_t)update->removed_ids[i] - previous_id);
        previous_id = update->removed_ids[i];
    }
    if (make_head(work, MR_FRAME_UPDATE) ||
        emit(sink, &work->head, work->head.bytes.count, work->error))
        return -1;
    return emit(sink, &work->body, work->body.bytes.count, work->error);
}

int mr_update_write(const struct mr_update *update, const struct mr_sink *sink,
                    struct mr_error *error)
{
    struct writing work;
    const bool failed =
        start(&work, update->changes, update->sequence, error) || write_update(&work, update, sink);

    release(&work);
    return failed ? -1 : 0;
}
