/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/hashing.h"

#include "volume/record.h"
#include "volume/sweep.h"

struct hashing {
    struct mr_snapshot *snapshot;
    size_t first_new; /* the hashes from here on are being made */
    uint32_t *starts; /* for each stream that is being hashed, where its hashes go */
    uint8_t *missed;  /* for each new hash, whether its bytes could not be had */
};

static void set_hash(const struct hashing *work, uint32_t stream, uint32_t index,
                     const uint8_t *data, size_t length)
{
    const size_t at = (size_t)work->starts[stream] + index;

    work->snapshot->hashes.items[at] = data ? mr_hash(data, length) : 0;
    work->missed[at - work->first_new] = !data;
}

static int hash_piece(void *context, unsigned worker, const struct mr_piece *piece,
                      const uint8_t *data, struct mr_error *error)
{
    const struct hashing *work = context;
    const struct mr_stream *stream = &work->snapshot->streams.items[piece->stream];
    uint8_t content[MR_MAX_RECORD_BYTES];

    (void)worker;
    (void)error;
    if (stream->place == MR_PLACE_EXTENTS) {
        set_hash(work, piece->stream, piece->index, data, piece->length_bytes);
        return 0;
    }
    const struct mr_bytes record = {data, piece->length_bytes};
    const bool found = data && mr_record_extract(work->snapshot, piece->stream, record, content);
    set_hash(work, piece->stream, 0, found ? content : NULL, stream->size_bytes);
    return 0;
}

static int make_room(struct hashing *work, struct mr_error *error)
{
    struct mr_snapshot *snapshot = work->snapshot;
    uint64_t count = work->first_new;

    work->starts = calloc(snapshot->streams.count + 1, sizeof *work->starts);
    if (!work->starts)
        return mr_fail_memory(error);
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        work->starts[i] = (uint32_t)count;
        if (snapshot->streams.items[i].first_hash == MR_NONE)
            count += mr_chunk_count(snapshot, i);
    }
    if (count >= MR_NONE)
        return mr_fail(error, MR_E_UNSUPPORTED, "more data than a snapshot can hash");
    work->starts[snapshot->streams.count] = (uint32_t)count;
    work->missed = calloc(count - work->first_new + 1, 1);
    if (!work->missed)
        return mr_fail_memory(error);
    return MR_RESERVE(&snapshot->hashes, count, error);
}

static int gather_pieces(const struct hashing *work, struct mr_io *volume, struct mr_pieces *pieces,
                         struct mr_error *error)
{
    const struct mr_snapshot *snapshot = work->snapshot;
    uint8_t content[MR_MAX_RECORD_BYTES];

    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        bool elsewhere = false;

        if (snapshot->streams.items[i].first_hash != MR_NONE)
            continue;
        if (mr_pieces_add_stream(pieces, snapshot, i, &elsewhere, error))
            return -1;
        if (elsewhere)
            set_hash(work, i, 0,
                     mr_record_content(snapshot, i, volume, content, error) ? NULL : content,
                     snapshot->streams.items[i].size_bytes);
    }
    return 0;
}

/* Streams get their first_hash only now: until here nothing must take them for hashed. */
static void attach_hashes(const struct hashing *work, uint64_t *bytes_hashed)
{
    struct mr_snapshot *snapshot = work->snapshot;

    snapshot->hashes.count = work->starts[snapshot->streams.count];
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        struct mr_stream *stream = &snapshot->streams.items[i];

        if (stream->first_hash != MR_NONE)
            continue;
        stream->first_hash = work->starts[i];
        *bytes_hashed += mr_stream_stored_bytes(snapshot, i);
        if (memchr(work->missed + (work->starts[i] - work->first_new), 1,
                   work->starts[i + 1] - work->starts[i]))
            stream->flags |= MR_STREAM_INCOMPLETE;
    }
}

int mr_hash_streams(struct mr_snapshot *snapshot, struct mr_io *volume,
                    const struct mr_observer *observer, uint64_t *bytes_hashed,
                    struct mr_error *error)
{
    struct hashing work = {.snapshot = snapshot, .first_new = snapshot->hashes.count};
    const struct mr_sweep sweep = {volume, "Hashing files", observer, &work, hash_piece, false};
    struct mr_pieces pieces = {0};
    const bool failed = make_room(&work, error) || gather_pieces(&work, volume, &pieces, error) ||
                        mr_sweep_run(&sweep, &pieces, error);

    if (!failed)
        attach_hashes(&work, bytes_hashed);
    free(pieces.items);
    free(work.starts);
    free(work.missed);
    return failed ? -1 : 0;
}
