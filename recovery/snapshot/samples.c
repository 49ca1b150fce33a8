/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One sample from each stretch of the volume, so that no one accident hits them all. */
#include "snapshot/samples.h"

#include "snapshot/chunks.h"

#define SAMPLE_BYTES 4096U
/* In each stretch, for a sample that is not all zeros. */
#define MAX_TRIES 8U

static uint64_t stretch_bytes(const struct mr_snapshot *snapshot)
{
    uint64_t reach = 0;

    for (size_t i = 0; i < snapshot->extents.count; i++)
        reach = MR_MAX(reach, snapshot->extents.items[i].offset_bytes +
                                  snapshot->extents.items[i].length_bytes);
    return reach / MR_MAX_SAMPLES + 1;
}

static bool precedes(const struct mr_sample *a, const struct mr_sample *b)
{
    return a->length_bytes != b->length_bytes ? a->length_bytes < b->length_bytes
                                              : a->offset_bytes < b->offset_bytes;
}

/* The shortest chunk of each stretch, after the one `tried` there, that is not known to be blank.
 */
static void choose(const struct mr_snapshot *snapshot, uint64_t stretch,
                   const struct mr_sample *tried, struct mr_sample *best)
{
    const bool hashed = snapshot->header.hashed;

    memset(best, 0, MR_MAX_SAMPLES * sizeof *best);
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        struct mr_chunk chunk = {0};

        if ((hashed && stream->first_hash == MR_NONE) || stream->place != MR_PLACE_EXTENTS ||
            stream->flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE))
            continue;
        while (mr_chunk_next(snapshot, i, &chunk)) {
            const size_t at = chunk.offset_bytes / stretch;
            const struct mr_sample sample = {
                chunk.offset_bytes, chunk.length_bytes,
                hashed ? snapshot->hashes.items[stream->first_hash + chunk.index] : 0};

            if (sample.length_bytes >= MR_MIN_SAMPLE_BYTES && precedes(&tried[at], &sample) &&
                (!best[at].length_bytes || precedes(&sample, &best[at])) &&
                !(hashed && mr_hash_is_blank(sample.hash, sample.length_bytes)))
                best[at] = sample;
        }
    }
}

static void keep(struct mr_header *header, const struct mr_sample *samples)
{
    header->sample_count = 0;
    for (size_t i = 0; i < MR_MAX_SAMPLES; i++) {
        if (samples[i].length_bytes)
            header->samples[header->sample_count++] = samples[i];
    }
}

void mr_samples_choose(struct mr_snapshot *snapshot)
{
    const struct mr_sample none[MR_MAX_SAMPLES] = {{0}};
    struct mr_sample best[MR_MAX_SAMPLES];

    choose(snapshot, stretch_bytes(snapshot), none, best);
    keep(&snapshot->header, best);
}

/* The start of a chunk. Where that is zeros, the whole chunk if it has a hash, or else nothing. */
static struct mr_sample read_sample(struct mr_io *volume, struct mr_sample chunk, bool hashed)
{
    const uint32_t length = MR_MIN(chunk.length_bytes, SAMPLE_BYTES);
    uint8_t data[SAMPLE_BYTES];
    struct mr_error ignored;

    if (!mr_io_read(volume, chunk.offset_bytes, data, length, &ignored) &&
        !mr_is_zero(data, length))
        return (struct mr_sample){chunk.offset_bytes, length, mr_hash(data, length)};
    return hashed ? chunk : (struct mr_sample){0};
}

void mr_samples_read(struct mr_snapshot *snapshot, struct mr_io *volume)
{
    const uint64_t stretch = stretch_bytes(snapshot);
    struct mr_sample tried[MR_MAX_SAMPLES] = {{0}};
    struct mr_sample found[MR_MAX_SAMPLES] = {{0}};
    struct mr_sample best[MR_MAX_SAMPLES];
    bool again = true;

    for (unsigned round = 0; again && round < MAX_TRIES; round++) {
        choose(snapshot, stretch, tried, best);
        again = false;
        for (size_t i = 0; i < MR_MAX_SAMPLES; i++) {
            if (found[i].length_bytes || !best[i].length_bytes)
                continue;
            tried[i] = best[i];
            found[i] = read_sample(volume, best[i], snapshot->header.hashed);
            again |= !found[i].length_bytes;
        }
    }
    keep(&snapshot->header, found);
}

bool mr_sample_matches(const struct mr_sample *sample, struct mr_io *old_volume, uint8_t *buffer)
{
    struct mr_error ignored;

    return !mr_io_read(old_volume, sample->offset_bytes, buffer, sample->length_bytes, &ignored) &&
           mr_hash(buffer, sample->length_bytes) == sample->hash;
}
