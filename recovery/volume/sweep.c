/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/sweep.h"

#include <pthread.h>

#include "base/sort.h"
#include "disk/direct_io.h"
#include "os/memory.h"

/* Reading through a gap this small costs less than a second request. */
#define MAX_GAP_BYTES (32 * MR_KIB)

/* No disk that has to seek is this quick. */
#define QUICK_BYTES_A_SECOND 1e9

/* A disk wants long requests; a copy from the page cache should fit the processor's. */
#define COLD_BUFFER_BYTES (4 * MR_MIB)
#define WARM_BUFFER_BYTES (MR_CHUNK_BYTES + ALIGNING_BYTES)
/* What aligning a batch's ends may add. */
#define ALIGNING_BYTES (2 * (size_t)MR_DIRECT_ALIGNMENT)

struct sweeping {
    const struct mr_sweep *sweep;
    const struct mr_pieces *pieces;
    bool cold;
    size_t buffer_bytes;  /* of each worker */
    pthread_mutex_t lock; /* guards what follows, and keeps the reads in order */
    size_t next;
    uint64_t unreported_bytes;
    _Atomic bool quick;  /* the last read was too quick to have come from a disk that seeks */
    _Atomic bool halted; /* a read has failed, so no other is begun */
    bool failed;
    struct mr_error error;
};

/* Pieces [first, end) have been read into the worker's buffer. */
struct batch {
    uint64_t offset_bytes;
    size_t first;
    size_t end;
    bool put_off; /* the read failed, and the pieces have not been visited yet */
    uint64_t reportable_bytes;
};

struct worker {
    struct sweeping *shared;
    unsigned number;
    uint8_t *buffer;
    struct mr_meter *meter; /* only on the caller's thread */
    struct batch batch;
};

int mr_pieces_add_stream(struct mr_pieces *pieces, const struct mr_snapshot *snapshot,
                         uint32_t stream, bool *elsewhere, struct mr_error *error)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];
    struct mr_chunk chunk = {0};

    *elsewhere = held->place != MR_PLACE_EXTENTS && held->size_bytes && held->extent_count != 1;
    while (!*elsewhere && mr_chunk_next(snapshot, stream, &chunk)) {
        const struct mr_piece piece = {chunk.offset_bytes, chunk.length_bytes, stream, chunk.index};

        if (MR_PUSH(pieces, piece, error))
            return -1;
    }
    return 0;
}

/* With the lock held. Returns the length to read. */
static size_t choose_batch(const struct worker *worker, struct batch *batch)
{
    struct sweeping *shared = worker->shared;
    const struct mr_piece *pieces = shared->pieces->items;
    const uint64_t start = pieces[shared->next].offset_bytes;
    uint64_t end = start;

    *batch = (struct batch){.first = shared->next};
    for (; shared->next < shared->pieces->count; shared->next++) {
        const struct mr_piece *piece = &pieces[shared->next];

        if (piece->offset_bytes > end + MAX_GAP_BYTES ||
            piece->offset_bytes + piece->length_bytes - start >
                shared->buffer_bytes - ALIGNING_BYTES)
            break;
        end = MR_MAX(end, piece->offset_bytes + piece->length_bytes);
        shared->unreported_bytes += piece->length_bytes;
    }
    batch->end = shared->next;
    if (worker->meter) {
        batch->reportable_bytes = shared->unreported_bytes;
        shared->unreported_bytes = 0;
    }
    batch->offset_bytes = mr_round_down(start, MR_DIRECT_ALIGNMENT);
    if (mr_round_up(end, MR_DIRECT_ALIGNMENT) <= shared->sweep->volume->size_bytes)
        end = mr_round_up(end, MR_DIRECT_ALIGNMENT);
    return end - batch->offset_bytes;
}

/* Reads from a slow disk take turns, to stay in order. */
static bool read_batch(struct worker *worker)
{
    struct sweeping *shared = worker->shared;
    struct batch *batch = &worker->batch;
    struct mr_error ignored;

    pthread_mutex_lock(&shared->lock);
    const bool more = !shared->failed && !shared->halted && shared->next < shared->pieces->count;
    const size_t length = more ? choose_batch(worker, batch) : 0;
    const bool takes_turn = more && !shared->quick;

    if (!takes_turn)
        pthread_mutex_unlock(&shared->lock);
    if (more) {
        const double started = mr_clock_seconds();

        batch->put_off = mr_direct_read(shared->sweep->volume, shared->cold, batch->offset_bytes,
                                        worker->buffer, length, &ignored);
        shared->quick = (mr_clock_seconds() - started) * QUICK_BYTES_A_SECOND <
                        (double)(length + MAX_GAP_BYTES);
        if (batch->put_off)
            shared->halted = true;
    }
    if (takes_turn)
        pthread_mutex_unlock(&shared->lock);
    return more && !batch->put_off;
}

static int visit_batch(const struct worker *worker, struct mr_error *error)
{
    const struct batch *batch = &worker->batch;
    const struct mr_sweep *sweep = worker->shared->sweep;
    const struct mr_piece *pieces = worker->shared->pieces->items;

    for (size_t i = batch->first; i < batch->end; i++) {
        uint8_t *data = worker->buffer + (pieces[i].offset_bytes - batch->offset_bytes);

        /* A bad sector costs the pieces that it lies in, not their neighbours. */
        if (batch->put_off &&
            mr_io_read(sweep->volume, pieces[i].offset_bytes, data, pieces[i].length_bytes, error))
            data = NULL;
        if (sweep->visit(sweep->context, worker->number, &pieces[i], data, error))
            return -1;
    }
    return worker->meter ? mr_meter_add(worker->meter, batch->reportable_bytes, error) : 0;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct sweeping *shared = worker->shared;
    struct mr_error error;

    while (read_batch(worker)) {
        if (visit_batch(worker, &error)) {
            pthread_mutex_lock(&shared->lock);
            if (!shared->failed)
                shared->error = error;
            shared->failed = true;
            pthread_mutex_unlock(&shared->lock);
        }
    }
    return NULL;
}

/* Until the end, or until a read fails. */
static void work_together(struct worker *workers)
{
    pthread_t threads[MR_SWEEP_WORKERS];
    unsigned started = 1;

    /* With no thread to be had, this one does it all. */
    while (started < MR_SWEEP_WORKERS &&
           !pthread_create(&threads[started], NULL, work, &workers[started]))
        started++;
    work(&workers[0]);
    while (--started)
        pthread_join(threads[started], NULL);
}

static struct worker *first_put_off(struct worker *workers)
{
    struct worker *first = NULL;

    for (unsigned i = 0; i < MR_SWEEP_WORKERS; i++) {
        if (workers[i].batch.put_off && (!first || workers[i].batch.first < first->batch.first))
            first = &workers[i];
    }
    return first;
}

/* Alone and in order, or the device could not tell a bad area, and would try all its sectors. */
static int visit_put_off(struct worker *workers, struct mr_error *error)
{
    struct sweeping *shared = workers[0].shared;
    const uint64_t reportable_bytes = shared->unreported_bytes;

    for (struct worker *worker; (worker = first_put_off(workers)); worker->batch.put_off = false) {
        if (visit_batch(worker, error))
            return -1;
    }
    shared->unreported_bytes = 0;
    return mr_meter_add(workers[0].meter, reportable_bytes, error);
}

static uint64_t piece_offset(const void *context, uint64_t index)
{
    return ((const struct mr_piece *)context)[index].offset_bytes;
}

int mr_sweep_run(const struct mr_sweep *sweep, struct mr_pieces *pieces, struct mr_error *error)
{
    struct sweeping shared = {.sweep = sweep, .pieces = pieces, .lock = PTHREAD_MUTEX_INITIALIZER};
    struct worker workers[MR_SWEEP_WORKERS];
    struct mr_meter meter;
    uint64_t total_bytes = 0;

    if (!pieces->count)
        return 0;
    MR_SORT_BY(pieces, struct mr_piece, offset_bytes, NULL);
    shared.cold = !sweep->rereads &&
                  mr_direct_is_cold(sweep->volume, pieces->count, piece_offset, pieces->items);
    shared.buffer_bytes = shared.cold ? COLD_BUFFER_BYTES : WARM_BUFFER_BYTES;
    uint8_t *buffers = mr_allocate_huge(MR_SWEEP_WORKERS * shared.buffer_bytes);
    if (!buffers)
        return mr_fail_memory(error);
    for (size_t i = 0; i < pieces->count; i++)
        total_bytes += pieces->items[i].length_bytes;
    mr_meter_start(&meter, sweep->observer, sweep->phase, MR_UNIT_BYTES, total_bytes);
    for (unsigned i = 0; i < MR_SWEEP_WORKERS; i++)
        workers[i] = (struct worker){.shared = &shared,
                                     .number = i,
                                     .buffer = buffers + i * shared.buffer_bytes,
                                     .meter = i ? NULL : &meter};
    do {
        shared.halted = false;
        work_together(workers);
        if (shared.halted && !shared.failed)
            shared.failed = visit_put_off(workers, &shared.error);
    } while (shared.halted && !shared.failed);
    free(buffers);
    meter.progress.done += shared.unreported_bytes;
    mr_meter_finish(&meter);
    if (shared.failed)
        *error = shared.error;
    return shared.failed ? -1 : 0;
}
