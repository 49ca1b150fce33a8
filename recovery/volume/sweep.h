/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading many pieces of a volume in disk order, with small neighbours merged into one request. */
#ifndef MR_VOLUME_SWEEP_H
#define MR_VOLUME_SWEEP_H

#include "base/io.h"
#include "base/observer.h"
#include "snapshot/chunks.h"

#define MR_SWEEP_WORKERS 2

struct mr_piece {
    uint64_t offset_bytes;
    uint32_t length_bytes; /* MR_CHUNK_BYTES at most */
    uint32_t stream;
    uint32_t index; /* the chunk's, in its stream */
};

struct mr_pieces {
    struct mr_piece *items;
    size_t count;
    size_t capacity;
};

/*
 * Adds a stream's chunks, or the record that holds it. Adds nothing, and sets `elsewhere`, for
 * content that only mr_record_content can give: kept, or in a record that lies in several parts.
 */
int mr_pieces_add_stream(struct mr_pieces *pieces, const struct mr_snapshot *snapshot,
                         uint32_t stream, bool *elsewhere, struct mr_error *error);

struct mr_sweep {
    struct mr_io *volume;
    const char *phase;
    const struct mr_observer *observer;
    void *context;
    /*
     * Called once for each piece, from MR_SWEEP_WORKERS threads at once; `worker` says which.
     * `data` is NULL when the piece cannot be read. Failing stops the sweep.
     */
    int (*visit)(void *context, unsigned worker, const struct mr_piece *piece, const uint8_t *data,
                 struct mr_error *error);
    bool rereads; /* the visits read some pieces again, so those had better stay in the cache */
};

/* Sorts the pieces. One thread reads while the other visits, so the disk never seeks back. */
int mr_sweep_run(const struct mr_sweep *sweep, struct mr_pieces *pieces, struct mr_error *error);

#endif
