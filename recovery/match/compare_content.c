/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "match/compare_content.h"

#include "snapshot/chunks.h"

static bool is_blank(const struct mr_existing_file *existing, uint64_t from_bytes,
                     uint64_t to_bytes)
{
    struct mr_range data;

    while (from_bytes < to_bytes && existing->next_data(existing->context, from_bytes, &data) &&
           data.start < to_bytes) {
        const size_t length = MR_MIN(MR_MIN(data.end, to_bytes) - data.start, MR_CHUNK_BYTES);

        if (!existing->read(existing->context, MR_FORM_DECODED, data.start, existing->buffer,
                            length) ||
            !mr_is_zero(existing->buffer, length))
            return false;
        from_bytes = data.start + length;
    }
    return true;
}

static bool has_hash(const struct mr_existing_file *existing, uint64_t offset_bytes, size_t length,
                     uint64_t hash)
{
    return existing->read(existing->context, MR_FORM_STORED, offset_bytes, existing->buffer,
                          length) &&
           mr_hash(existing->buffer, length) == hash;
}

bool mr_compare_hashes(const struct mr_snapshot *snapshot, uint32_t stream,
                       const struct mr_existing_file *existing)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];
    const uint64_t *hashes = snapshot->hashes.items;
    const bool plain = held->encoding == MR_ENCODING_PLAIN;
    struct mr_chunk chunk = {0};
    uint64_t reached = 0;

    if (held->place != MR_PLACE_EXTENTS)
        return !held->size_bytes ||
               has_hash(existing, 0, held->size_bytes, hashes[held->first_hash]);
    while (mr_chunk_next(snapshot, stream, &chunk)) {
        if ((plain && !is_blank(existing, reached, chunk.logical_bytes)) ||
            !has_hash(existing, chunk.logical_bytes, chunk.length_bytes,
                      hashes[held->first_hash + chunk.index]))
            return false;
        reached = chunk.logical_bytes + chunk.length_bytes;
    }
    return !plain || is_blank(existing, reached, held->size_bytes);
}

bool mr_compare_bytes(const struct mr_snapshot *snapshot, uint32_t stream,
                      struct mr_content *content, const struct mr_existing_file *existing)
{
    uint8_t *expected = existing->buffer + MR_CHUNK_BYTES;
    struct mr_error ignored;
    struct mr_range data;
    uint64_t reached = 0;

    while (mr_content_next_data(snapshot, stream, reached, &data)) {
        const size_t length = MR_MIN(data.end - data.start, MR_CHUNK_BYTES);

        if (!is_blank(existing, reached, data.start) ||
            !existing->read(existing->context, MR_FORM_DECODED, data.start, existing->buffer,
                            length) ||
            mr_content_read(content, stream, MR_FORM_DECODED, data.start, expected, length,
                            &ignored) ||
            memcmp(existing->buffer, expected, length) != 0)
            return false;
        reached = data.start + length;
    }
    return is_blank(existing, reached, snapshot->streams.items[stream].size_bytes);
}
