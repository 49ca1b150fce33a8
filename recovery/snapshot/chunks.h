/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The unit of hashing. Each written extent is cut into chunks of MR_CHUNK_BYTES from its start, so
 * a chunk is one read. A stream's hashes (XXH3, 64 bits) stand in that order from its first_hash.
 * A stream in a record or kept has one hash, of its content; an empty stream has none.
 */
#ifndef MR_SNAPSHOT_CHUNKS_H
#define MR_SNAPSHOT_CHUNKS_H

#include "snapshot/snapshot.h"

#define MR_CHUNK_BYTES (1U << 20)

struct mr_chunk {
    uint64_t logical_bytes;
    uint64_t offset_bytes;
    uint32_t length_bytes;
    uint32_t index;  /* among the stream's chunks */
    uint32_t extent; /* among the stream's extents */
};

/* Steps through an MR_PLACE_EXTENTS stream in logical order. Start with a zeroed chunk. */
bool mr_chunk_next(const struct mr_snapshot *snapshot, uint32_t stream, struct mr_chunk *chunk);
/* How many hashes the stream has when it is hashed, whatever its place. */
uint32_t mr_chunk_count(const struct mr_snapshot *snapshot, uint32_t stream);
uint64_t mr_hash(const void *data, size_t length);
/* Whether a chunk with this hash is all zeros, and so would match on any empty disk. */
bool mr_hash_is_blank(uint64_t hash, uint32_t length);

#endif
