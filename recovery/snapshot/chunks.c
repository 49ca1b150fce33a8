/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/chunks.h"

#include <xxhash.h>

#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* picks AVX2 or AVX-512 at run time */
#endif

uint64_t mr_hash(const void *data, size_t length)
{
    return XXH3_64bits(data, length);
}

bool mr_hash_is_blank(uint64_t hash, uint32_t length)
{
    static uint8_t zeros[MR_CHUNK_BYTES]; /* not const, to keep it out of the program's file */

    return hash == mr_hash(zeros, MR_MIN(length, MR_CHUNK_BYTES));
}

bool mr_chunk_next(const struct mr_snapshot *snapshot, uint32_t stream, struct mr_chunk *chunk)
{
    const struct mr_stream *owner = &snapshot->streams.items[stream];
    const uint64_t from = chunk->logical_bytes + chunk->length_bytes;

    for (uint32_t i = chunk->extent; i < owner->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[owner->first_extent + i];
        const uint64_t done = from > extent->logical_bytes ? from - extent->logical_bytes : 0;

        if (extent->unwritten || done >= extent->length_bytes)
            continue;
        *chunk = (struct mr_chunk){
            .logical_bytes = extent->logical_bytes + done,
            .offset_bytes = extent->offset_bytes + done,
            .length_bytes = (uint32_t)MR_MIN(extent->length_bytes - done, MR_CHUNK_BYTES),
            .index = chunk->index + (chunk->length_bytes != 0),
            .extent = i,
        };
        return true;
    }
    return false;
}

uint32_t mr_chunk_count(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *owner = &snapshot->streams.items[stream];
    uint64_t count = 0;

    if (owner->place != MR_PLACE_EXTENTS)
        return owner->size_bytes != 0;
    for (uint32_t i = 0; i < owner->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[owner->first_extent + i];

        if (!extent->unwritten)
            count += mr_divide_up(extent->length_bytes, MR_CHUNK_BYTES);
    }
    return (uint32_t)MR_MIN(count, UINT32_MAX);
}
