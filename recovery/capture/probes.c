/* One probe from each stretch of the volume, so that no one accident hits them all. */
#include "capture/hashing.h"
#include "snapshot/chunks.h"

#define SAMPLE_BYTES 4096U

static uint64_t stretch_bytes(const struct mr_snapshot *snapshot)
{
    uint64_t reach = 0;

    for (size_t i = 0; i < snapshot->extents.count; i++)
        reach = MR_MAX(reach, snapshot->extents.items[i].offset_bytes +
                                  snapshot->extents.items[i].length_bytes);
    return reach / MR_MAX_PROBES + 1;
}

/* The shortest chunk of each stretch; with `hashed`, of those that have a hash and are not blank.
 */
static void choose(const struct mr_snapshot *snapshot, bool hashed, struct mr_probe *best)
{
    const uint64_t stretch = stretch_bytes(snapshot);

    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        struct mr_chunk chunk = {0};

        if ((hashed && stream->first_hash == MR_NONE) || stream->place != MR_PLACE_EXTENTS ||
            stream->flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE))
            continue;
        while (mr_chunk_next(snapshot, i, &chunk)) {
            struct mr_probe *probe = &best[chunk.offset_bytes / stretch];
            const uint64_t hash =
                hashed ? snapshot->hashes.items[stream->first_hash + chunk.index] : 0;

            if (chunk.length_bytes >= MR_MIN_PROBE_BYTES &&
                (!probe->length_bytes || chunk.length_bytes < probe->length_bytes) &&
                !(hashed && mr_hash_is_blank(hash, chunk.length_bytes)))
                *probe = (struct mr_probe){chunk.offset_bytes, chunk.length_bytes, hash};
        }
    }
}

void mr_choose_probes(struct mr_snapshot *snapshot)
{
    struct mr_header *header = &snapshot->header;
    struct mr_probe best[MR_MAX_PROBES] = {{0}};

    choose(snapshot, true, best);
    header->hashed = true;
    header->probe_count = 0;
    for (size_t i = 0; i < MR_MAX_PROBES; i++) {
        if (best[i].length_bytes)
            header->probes[header->probe_count++] = best[i];
    }
}

void mr_sample_probes(struct mr_snapshot *snapshot, struct mr_io *volume)
{
    struct mr_header *header = &snapshot->header;
    struct mr_probe best[MR_MAX_PROBES] = {{0}};
    uint8_t data[SAMPLE_BYTES];
    struct mr_error ignored;

    choose(snapshot, false, best);
    header->probe_count = 0;
    for (size_t i = 0; i < MR_MAX_PROBES; i++) {
        const uint32_t length = MR_MIN(best[i].length_bytes, SAMPLE_BYTES);

        if (!mr_io_read(volume, best[i].offset_bytes, data, length, &ignored) &&
            !mr_is_zero(data, length))
            header->probes[header->probe_count++] =
                (struct mr_probe){best[i].offset_bytes, length, mr_hash(data, length)};
    }
}
