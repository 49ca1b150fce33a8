/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/content.h"

#include <inttypes.h>

#include "fs/ntfs/compression/lznt1.h"
#include "fs/ntfs/compression/wof.h"
#include "snapshot/chunks.h"
#include "volume/record.h"

/* Windows compresses 16 clusters of 4 KiB at most; this allows for clusters of 64 KiB. */
#define MAX_UNIT_BYTES MR_CHUNK_BYTES

/* A stretch of one stream that is in memory. */
struct held {
    uint32_t stream; /* MR_NONE when it holds nothing */
    struct mr_range logical;
    uint8_t *bytes;
};

struct mr_content {
    const struct mr_snapshot *snapshot;
    struct mr_io *volume;
    bool tolerant;
    struct held chunk; /* as stored */
    struct held unit;  /* decoded */
    uint8_t *packed;
    struct mr_wof *wof;
    /* How many chunks come before an extent, kept so that finding the next one's is one step. */
    uint32_t counted_stream;
    uint32_t counted_extent;
    uint32_t chunks_before;
};

static int read_stored(void *context, uint32_t stream, uint64_t offset_bytes, void *buffer,
                       size_t length, struct mr_error *error);

int mr_content_create(const struct mr_snapshot *snapshot, struct mr_io *old_volume,
                      struct mr_content **content, struct mr_error *error)
{
    struct mr_content *made = malloc(sizeof *made);

    if (!made)
        return mr_fail_memory(error);
    *made = (struct mr_content){
        .snapshot = snapshot,
        .volume = old_volume,
        .chunk = {.stream = MR_NONE, .bytes = malloc(MR_CHUNK_BYTES)},
        .unit = {.stream = MR_NONE, .bytes = malloc(MAX_UNIT_BYTES)},
        .packed = malloc(MAX_UNIT_BYTES),
        .counted_stream = MR_NONE,
    };
    if (!made->chunk.bytes || !made->unit.bytes || !made->packed ||
        mr_wof_create(snapshot, (struct mr_wof_source){made, read_stored}, &made->wof, error)) {
        mr_content_free(made);
        return mr_fail_memory(error);
    }
    *content = made;
    return 0;
}

void mr_content_free(struct mr_content *content)
{
    if (!content)
        return;
    mr_wof_free(content->wof);
    free(content->chunk.bytes);
    free(content->unit.bytes);
    free(content->packed);
    free(content);
}

void mr_content_tolerate(struct mr_content *content)
{
    content->tolerant = true;
}

static const struct mr_extent *extent_of(const struct mr_snapshot *snapshot,
                                         const struct mr_stream *stream, uint32_t index)
{
    return &snapshot->extents.items[stream->first_extent + index];
}

static uint64_t extent_end(const struct mr_extent *extent)
{
    return extent->logical_bytes + extent->length_bytes;
}

/* The first written extent that ends after `offset_bytes`, or the count of extents. */
static uint32_t seek_extent(const struct mr_snapshot *snapshot, const struct mr_stream *stream,
                            uint64_t offset_bytes)
{
    uint32_t low = 0;

    for (uint32_t high = stream->extent_count; low < high;) {
        const uint32_t middle = low + (high - low) / 2;

        if (extent_end(extent_of(snapshot, stream, middle)) <= offset_bytes)
            low = middle + 1;
        else
            high = middle;
    }
    while (low < stream->extent_count && extent_of(snapshot, stream, low)->unwritten)
        low++;
    return low;
}

static uint32_t chunks_in(const struct mr_extent *extent)
{
    return extent->unwritten ? 0 : (uint32_t)mr_divide_up(extent->length_bytes, MR_CHUNK_BYTES);
}

static uint32_t chunks_before(struct mr_content *content, uint32_t stream, uint32_t extent)
{
    const struct mr_snapshot *snapshot = content->snapshot;
    const struct mr_stream *owner = &snapshot->streams.items[stream];

    if (content->counted_stream != stream) {
        content->counted_stream = stream;
        content->counted_extent = 0;
        content->chunks_before = 0;
    }
    while (content->counted_extent < extent)
        content->chunks_before += chunks_in(extent_of(snapshot, owner, content->counted_extent++));
    while (content->counted_extent > extent)
        content->chunks_before -= chunks_in(extent_of(snapshot, owner, --content->counted_extent));
    return content->chunks_before;
}

/* Loads the chunk of this extent that has the byte at `offset_bytes`. */
static int load_chunk(struct mr_content *content, uint32_t stream, uint32_t extent_index,
                      uint64_t offset_bytes, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = content->snapshot;
    const struct mr_stream *owner = &snapshot->streams.items[stream];
    const struct mr_extent *extent = extent_of(snapshot, owner, extent_index);
    const uint64_t number = (offset_bytes - extent->logical_bytes) / MR_CHUNK_BYTES;
    const uint64_t within = number * MR_CHUNK_BYTES;
    const size_t length = MR_MIN(extent->length_bytes - within, MR_CHUNK_BYTES);
    struct held *chunk = &content->chunk;

    chunk->stream = MR_NONE;
    chunk->logical.start = extent->logical_bytes + within;
    chunk->logical.end = chunk->logical.start + length;
    if (mr_io_read(content->volume, extent->offset_bytes + within, chunk->bytes, length, error)) {
        if (!content->tolerant)
            return -1;
        mr_io_read_around(content->volume, extent->offset_bytes + within, chunk->bytes, length);
    }
    if (owner->first_hash != MR_NONE && !content->tolerant &&
        mr_hash(chunk->bytes, length) !=
            snapshot->hashes
                .items[owner->first_hash + chunks_before(content, stream, extent_index) + number])
        return mr_fail(error, MR_E_CORRUPT,
                       "bytes %" PRIu64 " to %" PRIu64 " have been overwritten",
                       chunk->logical.start, chunk->logical.end - 1);
    chunk->stream = stream;
    return 0;
}

static int load_record(struct mr_content *content, uint32_t stream, struct mr_error *error)
{
    struct held *chunk = &content->chunk;

    chunk->stream = MR_NONE;
    chunk->logical = (struct mr_range){0, content->snapshot->streams.items[stream].size_bytes};
    if (mr_record_content(content->snapshot, stream, content->volume, chunk->bytes, error))
        return -1;
    chunk->stream = stream;
    return 0;
}

static bool holds(const struct held *held, uint32_t stream, uint64_t offset_bytes)
{
    return held->stream == stream && offset_bytes >= held->logical.start &&
           offset_bytes < held->logical.end;
}

/* Returns how much of `length` it could give. */
static size_t give(const struct held *held, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    length = MR_MIN(length, held->logical.end - offset_bytes);
    memcpy(buffer, held->bytes + (offset_bytes - held->logical.start), length);
    return length;
}

/* Loads what lies at `offset_bytes`, or else says how long the hole there is. */
static int load_stored(struct mr_content *content, uint32_t stream, uint64_t offset_bytes,
                       uint64_t *hole_bytes, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = content->snapshot;
    const struct mr_stream *owner = &snapshot->streams.items[stream];

    if (owner->place != MR_PLACE_EXTENTS) {
        *hole_bytes = offset_bytes < owner->size_bytes ? 0 : UINT64_MAX;
        return *hole_bytes ? 0 : load_record(content, stream, error);
    }
    const uint32_t index = seek_extent(snapshot, owner, offset_bytes);
    if (index == owner->extent_count) {
        *hole_bytes = UINT64_MAX;
        return 0;
    }
    *hole_bytes =
        MR_MAX(extent_of(snapshot, owner, index)->logical_bytes, offset_bytes) - offset_bytes;
    return *hole_bytes ? 0 : load_chunk(content, stream, index, offset_bytes, error);
}

static int read_stored(void *context, uint32_t stream, uint64_t offset_bytes, void *buffer,
                       size_t length, struct mr_error *error)
{
    struct mr_content *content = context;

    for (size_t done = 0; done < length;) {
        uint8_t *to = (uint8_t *)buffer + done;
        uint64_t hole_bytes = 0;

        if (!holds(&content->chunk, stream, offset_bytes + done) &&
            load_stored(content, stream, offset_bytes + done, &hole_bytes, error))
            return -1;
        if (hole_bytes) {
            hole_bytes = MR_MIN(hole_bytes, length - done);
            memset(to, 0, hole_bytes);
            done += hole_bytes;
        } else {
            done += give(&content->chunk, offset_bytes + done, to, length - done);
        }
    }
    return 0;
}

/* A unit is stored whole when it would not shrink; otherwise packed, with a hole behind it. */
static int decode_lznt1(struct mr_content *content, uint32_t stream, struct mr_range unit,
                        struct mr_error *error)
{
    const struct mr_snapshot *snapshot = content->snapshot;
    const struct mr_stream *owner = &snapshot->streams.items[stream];
    const size_t unit_bytes = unit.end - unit.start;
    uint64_t stored_end = unit.start;

    for (uint32_t i = seek_extent(snapshot, owner, unit.start);
         i < owner->extent_count && stored_end < unit.end &&
         extent_of(snapshot, owner, i)->logical_bytes <= stored_end;
         i++)
        stored_end = extent_end(extent_of(snapshot, owner, i));
    if (stored_end >= unit.end)
        return read_stored(content, stream, unit.start, content->unit.bytes, unit_bytes, error);

    const struct mr_bytes packed = {content->packed, stored_end - unit.start};
    if (read_stored(content, stream, unit.start, content->packed, packed.length, error))
        return -1;
    if (!mr_lznt1_decode(packed, content->unit.bytes, unit_bytes))
        return mr_fail(error, MR_E_CORRUPT, "its compressed data does not decode");
    return 0;
}

static bool is_wof(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *owner = &snapshot->streams.items[stream];

    return !owner->name && mr_node_flags(snapshot, owner->node) & MR_NODE_WOF;
}

static int load_unit(struct mr_content *content, uint32_t stream, uint64_t offset_bytes,
                     struct mr_error *error)
{
    const struct mr_snapshot *snapshot = content->snapshot;
    const struct mr_stream *owner = &snapshot->streams.items[stream];
    const bool wof = is_wof(snapshot, stream);
    const uint32_t unit_bytes = wof ? mr_wof_block_bytes(snapshot, owner->node) : owner->detail;
    struct held *unit = &content->unit;

    if (!unit_bytes || unit_bytes > MAX_UNIT_BYTES)
        return mr_fail(error, MR_E_CORRUPT, "it is compressed in a way that is not known");
    unit->stream = MR_NONE;
    unit->logical.start = mr_round_down(offset_bytes, unit_bytes);
    unit->logical.end = unit->logical.start + unit_bytes;
    if (wof ? mr_wof_decode(content->wof, owner->node, offset_bytes / unit_bytes, unit->bytes,
                            error)
            : decode_lznt1(content, stream, unit->logical, error)) {
        if (!content->tolerant)
            return -1;
        memset(unit->bytes, 0, unit_bytes);
    }
    unit->stream = stream;
    return 0;
}

uint32_t mr_content_stream(const struct mr_snapshot *snapshot, uint32_t node)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    if (held->type != MR_TYPE_FILE)
        return MR_NONE;
    const uint32_t packed = mr_wof_packed_stream(snapshot, held->first_stream);
    return packed == MR_NONE ? held->first_stream : packed;
}

bool mr_content_is_packed(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *owner = &snapshot->streams.items[stream];

    return (owner->encoding == MR_ENCODING_LZNT1 && owner->place == MR_PLACE_EXTENTS) ||
           is_wof(snapshot, stream);
}

/* The valid length of a compacted file is that of its hole, and says nothing of its content. */
static uint64_t decoded_end(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *owner = &snapshot->streams.items[stream];

    return is_wof(snapshot, stream) ? owner->size_bytes : owner->valid_bytes;
}

bool mr_content_next_data(const struct mr_snapshot *snapshot, uint32_t stream, uint64_t from_bytes,
                          struct mr_range *data)
{
    const struct mr_stream *owner = &snapshot->streams.items[stream];

    *data = (struct mr_range){from_bytes, decoded_end(snapshot, stream)};
    if (owner->place == MR_PLACE_EXTENTS && !is_wof(snapshot, stream)) {
        const uint64_t unit = owner->encoding == MR_ENCODING_LZNT1 ? MR_MAX(owner->detail, 1) : 1;
        const uint32_t index = seek_extent(snapshot, owner, mr_round_down(from_bytes, unit));

        if (index == owner->extent_count)
            return false;
        const struct mr_extent *extent = extent_of(snapshot, owner, index);
        data->start = MR_MAX(data->start, mr_round_down(extent->logical_bytes, unit));
        data->end = MR_MIN(data->end, mr_round_up(extent_end(extent), unit));
    }
    return data->start < data->end;
}

int mr_content_read(struct mr_content *content, uint32_t stream, enum mr_form form,
                    uint64_t offset_bytes, void *buffer, size_t length, struct mr_error *error)
{
    if (form == MR_FORM_STORED || !mr_content_is_packed(content->snapshot, stream))
        return read_stored(content, stream, offset_bytes, buffer, length, error);

    const uint64_t end = decoded_end(content->snapshot, stream);
    const size_t wanted = offset_bytes < end ? MR_MIN(length, end - offset_bytes) : 0;
    uint8_t *to = buffer;

    for (size_t done = 0; done < wanted;) {
        if (!holds(&content->unit, stream, offset_bytes + done) &&
            load_unit(content, stream, offset_bytes + done, error))
            return -1;
        done += give(&content->unit, offset_bytes + done, to + done, wanted - done);
    }
    memset(to + wanted, 0, length - wanted);
    return 0;
}
