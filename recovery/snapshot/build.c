/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/build.h"

#include <inttypes.h>

#include "snapshot/chunks.h"
#include "snapshot/traits.h"

/* Whole chunks and whole clusters, and within an extent's 32-bit length. */
#define MAX_EXTENT_BYTES MR_GIB
#define MAX_STREAMS_A_NODE 8192U
#define MAX_UNIT_BYTES MR_MIB

static int refuse(struct mr_error *error, uint32_t id, const char *fault)
{
    return mr_fail(error, MR_E_CORRUPT, "record %" PRIu32 " has %s", id, fault);
}

static int beyond_limit(struct mr_error *error, const char *what)
{
    return mr_fail(error, MR_E_UNSUPPORTED, "more %s than a snapshot can hold", what);
}

int mr_snapshot_push_node(struct mr_snapshot *snapshot, const struct mr_node *node,
                          struct mr_error *error)
{
    struct mr_node fresh = *node;

    if (node->type > MR_TYPE_SOCKET || node->id == MR_NONE)
        return refuse(error, node->id, "an unknown type or number");
    if (snapshot->nodes.count >= MR_MAX_NODES)
        return beyond_limit(error, "files");
    fresh.first_name = MR_NONE;
    fresh.first_stream = (uint32_t)snapshot->streams.count;
    fresh.stream_count = 0;
    return MR_PUSH(&snapshot->nodes, fresh, error);
}

static int add_traits(struct mr_snapshot *snapshot, const struct mr_node_info *info,
                      const struct mr_attribute *attributes, size_t count, uint32_t *traits,
                      struct mr_error *error)
{
    const struct mr_traits fixed = {info->flags,        info->native_flags, info->mode & 07777,
                                    info->uid,          info->gid,          info->project,
                                    info->device_major, info->device_minor};
    struct mr_trait_attribute *list = count ? malloc(count * sizeof *list) : NULL;
    int result = count && !list ? mr_fail_memory(error) : 0;

    for (size_t i = 0; i < count && !result; i++) {
        list[i].kind = attributes[i].kind;
        if (attributes[i].kind >= MR_ATTRIBUTE_KINDS ||
            attributes[i].name.length > MR_MAX_NAME_BYTES ||
            attributes[i].value.length > MR_MAX_VALUE_BYTES)
            result = refuse(error, info->id, "an over-long attribute");
        else if (mr_blobs_add(&snapshot->blobs, attributes[i].name, &list[i].name, error) ||
                 mr_blobs_add(&snapshot->blobs, attributes[i].value, &list[i].value, error))
            result = -1;
    }
    if (!result)
        result = mr_traits_add(snapshot, &fixed, list, count, traits, error);
    free(list);
    return result;
}

int mr_snapshot_add_node(struct mr_snapshot *snapshot, const struct mr_node_info *info,
                         const struct mr_attribute *attributes, size_t attribute_count,
                         struct mr_error *error)
{
    struct mr_node node = {
        .id = info->id, .generation = info->generation, .type = (uint8_t)info->type};

    if (attribute_count > MR_MAX_ATTRIBUTES)
        return refuse(error, info->id, "too many attributes");
    for (size_t kind = 0; kind < MR_TIME_KINDS; kind++)
        node.ticks[kind] = mr_time_to_ticks(snapshot->header.volume.family, info->times[kind]);
    if (add_traits(snapshot, info, attributes, attribute_count, &node.traits, error))
        return -1;
    return mr_snapshot_push_node(snapshot, &node, error);
}

/* Joins the run to the stream's last extent where it continues it. */
static int append_run(struct mr_snapshot *snapshot, struct mr_stream *stream, struct mr_run run,
                      struct mr_error *error)
{
    while (run.length_bytes) {
        struct mr_extent *last =
            stream->extent_count ? &snapshot->extents.items[snapshot->extents.count - 1] : NULL;

        if (!last || last->unwritten != run.unwritten || last->length_bytes == MAX_EXTENT_BYTES ||
            last->logical_bytes + last->length_bytes != run.logical_bytes ||
            last->offset_bytes + last->length_bytes != run.offset_bytes) {
            const struct mr_extent fresh = {run.logical_bytes, run.offset_bytes, 0, run.unwritten};

            if (stream->extent_count >= MR_MAX_STREAM_EXTENTS ||
                snapshot->extents.count >= MR_MAX_EXTENTS)
                return beyond_limit(error, "extents");
            if (MR_PUSH(&snapshot->extents, fresh, error))
                return -1;
            stream->extent_count++;
            last = &snapshot->extents.items[snapshot->extents.count - 1];
        }
        const uint64_t taken = MR_MIN(run.length_bytes, MAX_EXTENT_BYTES - last->length_bytes);
        last->length_bytes += (uint32_t)taken;
        run.logical_bytes += taken;
        run.offset_bytes += taken;
        run.length_bytes -= taken;
    }
    return 0;
}

static int append_cut_run(struct mr_snapshot *snapshot, struct mr_stream *stream,
                          const struct mr_run *run, struct mr_error *error)
{
    const uint64_t end = run->logical_bytes + run->length_bytes;
    const uint64_t block_bytes = MR_MAX(snapshot->header.volume.block_bytes, 1);
    const uint64_t spare =
        MR_MAX(mr_round_up(stream->valid_bytes, block_bytes), run->logical_bytes);

    if (stream->place != MR_PLACE_EXTENTS || stream->encoding != MR_ENCODING_PLAIN ||
        run->unwritten || end <= stream->valid_bytes)
        return append_run(snapshot, stream, *run, error);
    const struct mr_run valid = {
        run->logical_bytes, run->offset_bytes,
        stream->valid_bytes - MR_MIN(stream->valid_bytes, run->logical_bytes), false};
    const struct mr_run beyond = {spare, run->offset_bytes + (spare - run->logical_bytes),
                                  end - MR_MIN(end, spare), true};
    if (append_run(snapshot, stream, valid, error))
        return -1;
    return append_run(snapshot, stream, beyond, error);
}

static const char *runs_fault(const struct mr_volume *volume, const struct mr_stream_info *info)
{
    uint64_t end = 0;

    for (size_t i = 0; i < info->run_count; i++) {
        const struct mr_run *run = &info->runs[i];

        if (!mr_fits(run->offset_bytes, run->length_bytes, volume->size_bytes))
            return "an extent outside the volume";
        if (run->logical_bytes < end ||
            !mr_fits(run->logical_bytes, run->length_bytes, MR_MAX_SIZE_BYTES))
            return "extents out of order";
        if (info->place == MR_PLACE_RECORD && (run->logical_bytes != end || run->unwritten))
            return "a hole in its own record";
        end = run->logical_bytes + run->length_bytes;
    }
    if (info->place == MR_PLACE_RECORD && (end > MR_MAX_RECORD_BYTES || info->size_bytes > end))
        return "more data than its record holds";
    return NULL;
}

static const char *stream_fault(const struct mr_snapshot *snapshot, uint32_t node,
                                const struct mr_stream_info *info)
{
    if (info->encoding >= MR_ENCODINGS || info->place >= MR_PLACES || info->flags > UINT8_MAX)
        return "a stream of an unknown kind";
    if (info->size_bytes > MR_MAX_SIZE_BYTES || info->valid_bytes > info->size_bytes)
        return "an impossible size";
    if (info->name.length > MR_MAX_NAME_BYTES)
        return "an over-long stream name";
    if (snapshot->nodes.items[node].stream_count >= MAX_STREAMS_A_NODE)
        return "too many streams";
    if (mr_node_stream(snapshot, node, info->name) != MR_NONE)
        return "two streams of one name";
    if (info->place == MR_PLACE_EXTENTS && info->encoding == MR_ENCODING_LZNT1 &&
        (info->detail < 512 || info->detail > MAX_UNIT_BYTES || info->detail & (info->detail - 1)))
        return "an impossible compression unit";
    if (info->place != MR_PLACE_KEPT)
        return runs_fault(&snapshot->header.volume, info);
    if (info->kept.length != info->size_bytes || info->size_bytes > MR_MAX_RECORD_BYTES)
        return "kept data of the wrong size";
    return NULL;
}

static int push_stream(struct mr_snapshot *snapshot, const struct mr_stream *stream,
                       struct mr_error *error)
{
    struct mr_node *node = &snapshot->nodes.items[stream->node];

    if (snapshot->streams.count >= MR_MAX_EXTENTS)
        return beyond_limit(error, "streams");
    if (MR_PUSH(&snapshot->streams, *stream, error))
        return -1;
    if (!stream->name) {
        struct mr_stream *first = &snapshot->streams.items[node->first_stream];

        memmove(first + 1, first, node->stream_count * sizeof *first);
        *first = *stream;
    }
    node->stream_count++;
    return 0;
}

int mr_snapshot_add_stream(struct mr_snapshot *snapshot, const struct mr_stream_info *info,
                           struct mr_error *error)
{
    const uint32_t node = (uint32_t)snapshot->nodes.count - 1;
    const char *fault = stream_fault(snapshot, node, info);
    const bool in_extents = info->place == MR_PLACE_EXTENTS;
    struct mr_stream stream = {
        .size_bytes = info->size_bytes,
        .valid_bytes = in_extents ? info->valid_bytes : info->size_bytes,
        .node = node,
        .first_extent = (uint32_t)snapshot->extents.count,
        .first_hash = MR_NONE,
        .detail = info->detail,
        /* NTFS flags the resident data of a compressed file too, but never compresses it. */
        .encoding = (uint8_t)(!in_extents && info->encoding == MR_ENCODING_LZNT1 ? MR_ENCODING_PLAIN
                                                                                 : info->encoding),
        .place = (uint8_t)info->place,
        .flags = (uint8_t)info->flags,
    };

    if (fault)
        return refuse(error, snapshot->nodes.items[node].id, fault);
    if (mr_blobs_add(&snapshot->blobs, info->name, &stream.name, error))
        return -1;
    if (info->place == MR_PLACE_KEPT) {
        if (mr_blobs_add(&snapshot->blobs, info->kept, &stream.detail, error))
            return -1;
    } else if (in_extents || info->size_bytes) {
        for (size_t i = 0; i < info->run_count; i++) {
            if (append_cut_run(snapshot, &stream, &info->runs[i], error))
                return -1;
        }
    }
    return push_stream(snapshot, &stream, error);
}

static bool is_plain_name(struct mr_bytes text)
{
    return !memchr(text.data, '/', text.length) && !memchr(text.data, 0, text.length) &&
           !mr_bytes_equal(text, mr_bytes_of(".")) && !mr_bytes_equal(text, mr_bytes_of(".."));
}

int mr_snapshot_add_name(struct mr_snapshot *snapshot, const struct mr_name_info *info,
                         struct mr_error *error)
{
    const size_t start = snapshot->text.count;
    const size_t end = start + info->text.length + info->short_text.length;
    const struct mr_name name = {
        .node = info->node_id,
        .parent = info->parent_id,
        .next_link = MR_NONE,
        .text = (uint32_t)start,
        .length = (uint16_t)info->text.length,
        .short_length = (uint8_t)info->short_text.length,
        .space = (uint8_t)info->space,
    };

    if (!info->text.length || info->text.length > MR_MAX_NAME_BYTES ||
        info->short_text.length > MR_MAX_SHORT_NAME_BYTES || info->space >= MR_NAME_SPACES ||
        info->parent_id == MR_NONE)
        return refuse(error, info->node_id, "an empty or over-long name");
    if ((info->space != MR_NAME_ENCRYPTED && !is_plain_name(info->text)) ||
        (info->short_text.length && !is_plain_name(info->short_text)))
        return refuse(error, info->node_id, "a name that is a path");
    if (snapshot->names.count >= MR_MAX_NODES || end > UINT32_MAX)
        return beyond_limit(error, "names");
    if (MR_RESERVE(&snapshot->text, end, error) || MR_PUSH(&snapshot->names, name, error))
        return -1;
    memcpy(snapshot->text.items + start, info->text.data, name.length);
    if (name.short_length)
        memcpy(snapshot->text.items + start + name.length, info->short_text.data,
               name.short_length);
    snapshot->text.count = end;
    return 0;
}

void mr_snapshot_drop_last_node(struct mr_snapshot *snapshot)
{
    const struct mr_node *node = &snapshot->nodes.items[--snapshot->nodes.count];

    for (uint32_t i = 0; i < node->stream_count; i++)
        snapshot->extents.count -= snapshot->streams.items[node->first_stream + i].extent_count;
    snapshot->streams.count = node->first_stream;
}

static int copy_stream(struct mr_snapshot *snapshot, const struct mr_snapshot *from, uint32_t index,
                       struct mr_error *error)
{
    const struct mr_stream *source = &from->streams.items[index];
    struct mr_stream stream = *source;

    stream.node = (uint32_t)snapshot->nodes.count - 1;
    stream.first_extent = (uint32_t)snapshot->extents.count;
    if (mr_blobs_add(&snapshot->blobs, mr_stream_name(from, index), &stream.name, error))
        return -1;
    if (source->place == MR_PLACE_KEPT &&
        mr_blobs_add(&snapshot->blobs, mr_blob(&from->blobs, source->detail), &stream.detail,
                     error))
        return -1;
    for (uint32_t i = 0; i < source->extent_count; i++) {
        if (MR_PUSH(&snapshot->extents, from->extents.items[source->first_extent + i], error))
            return -1;
    }
    if (source->first_hash != MR_NONE) {
        const uint32_t count = mr_chunk_count(from, index);

        stream.first_hash = (uint32_t)snapshot->hashes.count;
        for (uint32_t i = 0; i < count; i++) {
            if (MR_PUSH(&snapshot->hashes, from->hashes.items[source->first_hash + i], error))
                return -1;
        }
    }
    return push_stream(snapshot, &stream, error);
}

int mr_snapshot_copy_node(struct mr_snapshot *snapshot, const struct mr_snapshot *from,
                          uint32_t node, struct mr_error *error)
{
    const struct mr_node *source = &from->nodes.items[node];
    const uint32_t count = mr_node_attribute_count(from, node);
    struct mr_attribute *attributes = count ? malloc(count * sizeof *attributes) : NULL;
    struct mr_node_info info;

    if (count && !attributes)
        return mr_fail_memory(error);
    for (uint32_t i = 0; i < count; i++)
        attributes[i] = mr_node_attribute(from, node, i);
    mr_node_describe(from, node, &info);
    int result = mr_snapshot_add_node(snapshot, &info, attributes, count, error);
    free(attributes);
    for (uint32_t i = 0; i < source->stream_count && !result; i++)
        result = copy_stream(snapshot, from, source->first_stream + i, error);
    return result;
}

int mr_snapshot_copy_name(struct mr_snapshot *snapshot, const struct mr_snapshot *from,
                          uint32_t name, struct mr_error *error)
{
    const struct mr_name *source = &from->names.items[name];
    const struct mr_name_info info = {from->nodes.items[source->node].id,
                                      from->nodes.items[source->parent].id,
                                      mr_name_text(from, name), mr_name_short_text(from, name),
                                      (enum mr_name_space)source->space};

    return mr_snapshot_add_name(snapshot, &info, error);
}
