#include "capture/hashing.h"

#include "capture/record.h"
#include "capture/sweep.h"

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
    const struct mr_sweep sweep = {volume, "Hashing files", observer, &work, hash_piece};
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

/* Whether a chunk is all zeros, and so would match on any empty disk. */
static bool is_blank(uint64_t hash, uint32_t length)
{
    static uint8_t zeros[MR_CHUNK_BYTES]; /* not const, to keep it out of the program's file */

    return hash == mr_hash(zeros, length);
}

/* Short enough to read quickly, long enough not to match by chance. */
static uint32_t probe_cost(uint32_t length)
{
    return length < 32 ? MR_CHUNK_BYTES + 32 - length : length;
}

void mr_choose_probes(struct mr_snapshot *snapshot)
{
    struct mr_header *header = &snapshot->header;
    struct mr_probe best[MR_MAX_PROBES] = {{0}};
    uint64_t reach = 0;

    for (size_t i = 0; i < snapshot->extents.count; i++)
        reach = MR_MAX(reach, snapshot->extents.items[i].offset_bytes +
                                  snapshot->extents.items[i].length_bytes);
    /* One from each stretch of the volume, so that no one accident hits them all. */
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        struct mr_chunk chunk = {0};

        if (stream->first_hash == MR_NONE || stream->place != MR_PLACE_EXTENTS ||
            stream->flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE))
            continue;
        while (mr_chunk_next(snapshot, i, &chunk)) {
            struct mr_probe *probe = &best[chunk.offset_bytes / (reach / MR_MAX_PROBES + 1)];
            const uint64_t hash = snapshot->hashes.items[stream->first_hash + chunk.index];

            if ((!probe->length_bytes ||
                 probe_cost(chunk.length_bytes) < probe_cost(probe->length_bytes)) &&
                !is_blank(hash, chunk.length_bytes))
                *probe = (struct mr_probe){chunk.offset_bytes, chunk.length_bytes, hash};
        }
    }
    header->hashed = true;
    header->probe_count = 0;
    for (size_t i = 0; i < MR_MAX_PROBES; i++) {
        if (best[i].length_bytes)
            header->probes[header->probe_count++] = best[i];
    }
}
