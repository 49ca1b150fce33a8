/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/chunks.h"
#include "snapshot/format/columns.h"
#include "snapshot/traits.h"

/* Also the most files that one bad sector in a snapshot costs. */
#define FRAME_NODES 4096U
#define FRAME_BYTES (256 * MR_KIB)

static struct mr_wire_out *column(struct mr_encoder *encoder, enum mr_column which)
{
    return &encoder->parts[1 + which];
}

/* Writes the entry's number, or 0 and returns false when it is new to this frame. */
static bool put_reference(struct mr_encoder *encoder, struct mr_wire_out *out, uint32_t blob,
                          bool is_traits)
{
    struct mr_entry_mark *mark = &encoder->marks[2 * (size_t)blob + is_traits];
    const bool known = mark->entry && mark->frame == encoder->frame;

    mr_wire_put_number(out, known ? mark->entry : 0);
    if (!known)
        *mark = (struct mr_entry_mark){encoder->frame, ++encoder->entry_counts[is_traits]};
    return known;
}

static void put_blob(struct mr_encoder *encoder, enum mr_column which, uint32_t blob)
{
    if (!put_reference(encoder, column(encoder, which), blob, false))
        mr_wire_put_string(column(encoder, MR_COLUMN_DICTIONARY),
                           mr_blob(&encoder->snapshot->blobs, blob));
}

static void put_traits(struct mr_encoder *encoder, uint32_t node)
{
    const uint32_t traits = encoder->snapshot->nodes.items[node].traits;
    struct mr_wire_out *dictionary = column(encoder, MR_COLUMN_DICTIONARY);

    if (put_reference(encoder, column(encoder, MR_COLUMN_SHAPES), traits, true))
        return;
    const struct mr_traits fixed = mr_traits_of(encoder->snapshot, traits);
    const uint32_t count = mr_node_attribute_count(encoder->snapshot, node);
    const uint32_t fields[] = {fixed.flags,        fixed.native_flags, fixed.mode,
                               fixed.uid,          fixed.gid,          fixed.project,
                               fixed.device_major, fixed.device_minor, count};

    for (size_t i = 0; i < MR_COUNT(fields); i++)
        mr_wire_put_number(dictionary, fields[i]);
    for (uint32_t i = 0; i < count; i++) {
        const struct mr_trait_attribute attribute =
            mr_traits_attribute(encoder->snapshot, traits, i);

        mr_wire_put_number(dictionary, attribute.kind);
        put_blob(encoder, MR_COLUMN_DICTIONARY, attribute.name);
        put_blob(encoder, MR_COLUMN_DICTIONARY, attribute.value);
    }
}

static uint64_t magnitude(int64_t value)
{
    return value < 0 ? 0 - (uint64_t)value : (uint64_t)value;
}

/* Measures it from whichever of the last four makes the smallest number, and returns its mode. */
static uint8_t put_time(struct mr_encoder *encoder, uint64_t ticks)
{
    const int64_t a_second = mr_ticks_a_second(&encoder->snapshot->header.volume);
    int64_t best = 0;
    uint8_t mode = 0;

    for (int back = 0; back < MR_TIME_KINDS; back++) {
        const int64_t difference = (int64_t)(ticks - encoder->recent.ticks[back]);
        const bool whole = difference && difference % a_second == 0;
        const int64_t number = whole ? difference / a_second : difference;

        if (!back || magnitude(number) < magnitude(best)) {
            best = number;
            mode = (uint8_t)(back | (whole ? MR_TIME_IN_SECONDS : 0) | (number ? 0 : MR_TIME_SAME));
        }
        if (!best)
            break;
    }
    if (best)
        mr_wire_put_difference(column(encoder, MR_COLUMN_TIMES), (uint64_t)best);
    mr_recent_add_time(&encoder->recent, ticks);
    return mode;
}

static void put_times(struct mr_encoder *encoder, const struct mr_node *node)
{
    for (size_t kind = 0; kind < MR_TIME_KINDS; kind += 2) {
        const uint8_t low = put_time(encoder, node->ticks[kind]);
        const uint8_t both = (uint8_t)(low | put_time(encoder, node->ticks[kind + 1]) << 4);

        mr_wire_put_raw(column(encoder, MR_COLUMN_TIME_MODES), &both, 1);
    }
}

static void put_extent(struct mr_encoder *encoder, const struct mr_stream *stream,
                       const struct mr_extent *extent, uint64_t logical_before)
{
    const bool is_record = stream->place == MR_PLACE_RECORD;
    const uint64_t unit = mr_extent_unit(&encoder->snapshot->header.volume, is_record);
    uint64_t *end = &encoder->recent.ends_bytes[is_record];
    const uint64_t hole = extent->logical_bytes - logical_before;
    const bool to_end = extent->logical_bytes + extent->length_bytes == stream->valid_bytes;
    const bool in_units = !(hole % unit) && !(extent->offset_bytes % unit) &&
                          (to_end || !(extent->length_bytes % unit));
    const uint64_t scale = in_units ? unit : 1;
    const uint64_t step = extent->offset_bytes / scale - mr_round_up(*end, unit) / scale;
    struct mr_wire_out *numbers = column(encoder, MR_COLUMN_EXTENTS);

    mr_wire_put_number(column(encoder, MR_COLUMN_EXTENT_MODES),
                       (extent->unwritten ? MR_EXTENT_UNWRITTEN : 0U) |
                           (hole ? MR_EXTENT_AFTER_HOLE : 0U) | (step ? 0U : MR_EXTENT_FOLLOWS) |
                           (to_end ? MR_EXTENT_TO_END : 0U) | (in_units ? MR_EXTENT_IN_UNITS : 0U));
    if (hole)
        mr_wire_put_number(numbers, hole / scale);
    if (step)
        mr_wire_put_difference(numbers, step);
    if (!to_end)
        mr_wire_put_number(numbers, extent->length_bytes / scale);
    *end = extent->offset_bytes + extent->length_bytes;
}

static void put_stream(struct mr_encoder *encoder, uint32_t index)
{
    const struct mr_snapshot *snapshot = encoder->snapshot;
    const struct mr_stream *stream = &snapshot->streams.items[index];
    const uint32_t hash_count = stream->first_hash == MR_NONE ? 0 : mr_chunk_count(snapshot, index);
    const uint64_t tail = stream->size_bytes - stream->valid_bytes;
    struct mr_wire_out *shapes = column(encoder, MR_COLUMN_SHAPES);
    uint64_t logical_end = 0;

    mr_wire_put_number(shapes, stream->encoding | (uint32_t)stream->place << 2 |
                                   (stream->first_hash == MR_NONE ? 0U : MR_STREAM_IS_HASHED) |
                                   (tail ? MR_STREAM_HAS_TAIL : 0U));
    mr_wire_put_number(shapes, stream->flags);
    put_blob(encoder, MR_COLUMN_SHAPES, stream->name);
    if (stream->place == MR_PLACE_KEPT)
        put_blob(encoder, MR_COLUMN_SHAPES, stream->detail);
    else
        mr_wire_put_number(shapes, stream->detail);
    mr_wire_put_number(shapes, stream->extent_count);
    mr_wire_put_number(column(encoder, MR_COLUMN_SIZES), stream->size_bytes);
    if (tail)
        mr_wire_put_number(column(encoder, MR_COLUMN_SIZES), tail);
    for (uint32_t i = 0; i < stream->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + i];

        put_extent(encoder, stream, extent, logical_end);
        logical_end = extent->logical_bytes + extent->length_bytes;
    }
    for (uint32_t i = 0; i < hash_count; i++) {
        uint8_t hash[8];

        mr_put_le64(hash, snapshot->hashes.items[stream->first_hash + i]);
        mr_wire_put_raw(column(encoder, MR_COLUMN_HASHES), hash, sizeof hash);
    }
}

int mr_encode_node(struct mr_encoder *encoder, uint32_t node, uint32_t name_count,
                   struct mr_error *error)
{
    const struct mr_node *held = &encoder->snapshot->nodes.items[node];
    struct mr_wire_out *shapes = column(encoder, MR_COLUMN_SHAPES);
    struct mr_recent *recent = &encoder->recent;

    if (!encoder->marks)
        encoder->marks =
            calloc(2 * (encoder->snapshot->blobs.ends.count + 1), sizeof *encoder->marks);
    if (!encoder->marks)
        return mr_fail_memory(error);
    mr_wire_put_difference(column(encoder, MR_COLUMN_IDS), (uint64_t)held->id - recent->id);
    mr_wire_put_difference(column(encoder, MR_COLUMN_GENERATIONS),
                           (uint64_t)(int32_t)(held->generation - recent->generation));
    recent->id = held->id;
    recent->generation = held->generation;
    put_times(encoder, held);
    mr_wire_put_number(shapes, held->type);
    put_traits(encoder, node);
    mr_wire_put_number(shapes, held->stream_count);
    for (uint32_t i = 0; i < held->stream_count; i++)
        put_stream(encoder, held->first_stream + i);
    mr_wire_put_number(shapes, name_count);
    encoder->node_count++;
    return 0;
}

void mr_encode_name(struct mr_encoder *encoder, uint32_t name, uint32_t parent_id)
{
    const struct mr_name *held = &encoder->snapshot->names.items[name];

    mr_wire_put_difference(column(encoder, MR_COLUMN_PARENTS),
                           (uint64_t)parent_id - encoder->recent.parent_id);
    encoder->recent.parent_id = parent_id;
    mr_wire_put_number(column(encoder, MR_COLUMN_SHAPES),
                       held->space | (uint32_t)held->short_length << 2);
    mr_wire_put_number(column(encoder, MR_COLUMN_NAME_LENGTHS), held->length);
    mr_wire_put_raw(column(encoder, MR_COLUMN_NAMES), mr_name_text(encoder->snapshot, name).data,
                    (size_t)held->length + held->short_length);
}

bool mr_encoder_is_full(const struct mr_encoder *encoder)
{
    size_t bytes = 0;

    for (size_t i = 0; i < MR_COUNT(encoder->parts); i++)
        bytes += encoder->parts[i].bytes.count;
    return encoder->node_count >= FRAME_NODES || bytes >= FRAME_BYTES;
}

void mr_encoder_seal(struct mr_encoder *encoder)
{
    mr_wire_put_number(&encoder->parts[0], encoder->node_count);
    for (enum mr_column which = 0; which < MR_COLUMNS; which++)
        mr_wire_put_number(&encoder->parts[0], column(encoder, which)->bytes.count);
}

void mr_encoder_restart(struct mr_encoder *encoder)
{
    for (size_t i = 0; i < MR_COUNT(encoder->parts); i++)
        encoder->parts[i].bytes.count = 0;
    memset(&encoder->recent, 0, sizeof encoder->recent);
    memset(encoder->entry_counts, 0, sizeof encoder->entry_counts);
    encoder->node_count = 0;
    encoder->frame++;
}

void mr_encoder_release(struct mr_encoder *encoder)
{
    for (size_t i = 0; i < MR_COUNT(encoder->parts); i++)
        free(encoder->parts[i].bytes.items);
    free(encoder->marks);
    memset(encoder, 0, sizeof *encoder);
}
