/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/damage.h"

#include "snapshot/chunks.h"
#include "snapshot/samples.h"

/* With so many samples and none that matches, a snapshot without hashes has nothing left here. */
#define TELLING_SAMPLES 4U

struct judging {
    const struct mr_survey_request *request;
    const struct mr_evidence *evidence;
    size_t next_miss;
    struct mr_ranges written; /* since the snapshot, for all that can be told without hashes */
    struct mr_survey *survey;
    struct mr_report *report;
    uint64_t zero_bytes;
    uint64_t damaged_bytes; /* of the stream in hand */
    struct mr_error *error;
};

static int compare_misses(const void *left, const void *right)
{
    const struct mr_miss *a = left;
    const struct mr_miss *b = right;

    return a->stream != b->stream ? MR_COMPARE(a->stream, b->stream)
                                  : MR_COMPARE(a->index, b->index);
}

static int add_failed_samples(struct judging *work)
{
    const struct mr_header *header = &work->request->snapshot->header;
    uint8_t *buffer = malloc(MR_CHUNK_BYTES);
    int result = buffer ? 0 : mr_fail_memory(work->error);
    uint32_t failed = 0;

    for (uint32_t i = 0; i < header->sample_count && !result; i++) {
        const struct mr_sample *sample = &header->samples[i];

        if (!mr_sample_matches(sample, work->request->old_volume, buffer)) {
            failed++;
            result = mr_ranges_add(&work->written, sample->offset_bytes, sample->length_bytes,
                                   work->error);
        }
    }
    if (!result && failed >= TELLING_SAMPLES && failed == header->sample_count)
        result = mr_ranges_add(&work->written, 0, header->volume.size_bytes, work->error);
    free(buffer);
    mr_ranges_tidy(&work->written);
    return result;
}

static int find_written(struct judging *work)
{
    const struct mr_current_fs *current = work->request->current;

    if (current && (mr_ranges_unite(&work->written, &current->over_old.used, work->error) ||
                    mr_ranges_subtract(&work->written, &current->over_old.reserved, work->error)))
        return -1;
    return work->request->snapshot->header.hashed ? 0 : add_failed_samples(work);
}

static int damage(struct judging *work, uint32_t stream, uint8_t kind, struct mr_range logical)
{
    struct mr_survey *survey = work->survey;
    struct mr_damage *last =
        survey->damages.count ? &survey->damages.items[survey->damages.count - 1] : NULL;
    const struct mr_damage fresh = {stream, kind, logical};

    if (!last || last->stream != stream || last->kind != kind || last->logical.end != logical.start)
        return MR_PUSH(&survey->damages, fresh, work->error);
    last->logical.end = logical.end;
    return 0;
}

/* `skip` and `length` choose a part of the chunk. */
static int hit(struct judging *work, uint32_t stream, uint8_t kind, const struct mr_chunk *chunk,
               uint64_t skip, uint64_t length)
{
    work->damaged_bytes += length;
    work->zero_bytes += kind == MR_DAMAGE_ZEROS ? length : 0;
    work->report->bytes_unreadable += kind == MR_DAMAGE_UNREADABLE ? length : 0;
    if (work->request->snapshot->streams.items[stream].place != MR_PLACE_KEPT &&
        mr_ranges_add(&work->report->hit, chunk->offset_bytes + skip, length, work->error))
        return -1;
    return damage(
        work, stream, kind,
        (struct mr_range){chunk->logical_bytes + skip, chunk->logical_bytes + skip + length});
}

static int hit_where_written(struct judging *work, uint32_t stream, const struct mr_chunk *chunk)
{
    const struct mr_ranges *written = &work->written;
    const uint64_t end = chunk->offset_bytes + chunk->length_bytes;

    for (size_t i = mr_ranges_seek(written, chunk->offset_bytes);
         i < written->count && written->items[i].start < end; i++) {
        const uint64_t start = MR_MAX(written->items[i].start, chunk->offset_bytes);

        if (hit(work, stream, MR_DAMAGE_OCCUPIED, chunk, start - chunk->offset_bytes,
                MR_MIN(written->items[i].end, end) - start))
            return -1;
    }
    return 0;
}

/* The harm that the reading found in this chunk, or 0. Chunks are asked for in order. */
static uint8_t take_miss(struct judging *work, uint32_t stream, uint32_t index)
{
    const struct mr_miss *misses = work->evidence->misses.items;

    if (work->next_miss == work->evidence->misses.count ||
        misses[work->next_miss].stream != stream || misses[work->next_miss].index != index)
        return 0;
    return misses[work->next_miss++].kind;
}

static enum mr_twin twin_of(const struct judging *work, uint32_t stream)
{
    return work->request->current ? work->request->current->twins[stream] : MR_TWIN_NONE;
}

static int judge_record(struct judging *work, uint32_t stream)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;
    const struct mr_stream *held = &snapshot->streams.items[stream];
    const struct mr_chunk place = {
        .offset_bytes =
            held->extent_count ? snapshot->extents.items[held->first_extent].offset_bytes : 0};
    uint8_t kind = take_miss(work, stream, 0);

    if (!kind && held->first_hash == MR_NONE && twin_of(work, stream) == MR_TWIN_OTHER)
        kind = MR_DAMAGE_OCCUPIED;
    return kind ? hit(work, stream, kind, &place, 0, held->size_bytes) : 0;
}

static int judge_chunks(struct judging *work, uint32_t stream)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;
    const bool unproven = snapshot->streams.items[stream].first_hash == MR_NONE &&
                          twin_of(work, stream) != MR_TWIN_SAME;
    const bool blank = unproven && !work->evidence->marks[stream];
    struct mr_chunk chunk = {0};

    while (mr_chunk_next(snapshot, stream, &chunk)) {
        uint8_t kind = take_miss(work, stream, chunk.index);

        if (!kind && blank)
            kind = MR_DAMAGE_ZEROS;
        if (kind ? hit(work, stream, kind, &chunk, 0, chunk.length_bytes)
                 : unproven && hit_where_written(work, stream, &chunk))
            return -1;
    }
    return 0;
}

static int judge_stream(struct judging *work, uint32_t stream)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;
    const struct mr_stream *held = &snapshot->streams.items[stream];
    const bool hashed = held->first_hash != MR_NONE;
    const bool doubtful =
        held->flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE) ||
        (held->flags & MR_STREAM_CONTESTED && !hashed && twin_of(work, stream) != MR_TWIN_SAME);
    uint8_t *state = &work->survey->states[stream];

    work->damaged_bytes = 0;
    if (held->place == MR_PLACE_EXTENTS ? judge_chunks(work, stream) : judge_record(work, stream))
        return -1;
    if (work->damaged_bytes) {
        /* Without a hash, that the clusters are taken does not show that all of them were written.
         */
        const bool certain =
            work->survey->damages.items[work->survey->damages.count - 1].kind != MR_DAMAGE_OCCUPIED;

        *state = certain && work->damaged_bytes == mr_stream_stored_bytes(snapshot, stream)
                     ? MR_LOST
                     : MR_DAMAGED;
        return 0;
    }
    if (doubtful) {
        *state = MR_DAMAGED;
        return damage(work, stream, MR_DAMAGE_DOUBTFUL, (struct mr_range){0, held->size_bytes});
    }
    *state = hashed && !(work->evidence->marks[stream] & MR_MARK_UNREAD) ? MR_INTACT : MR_UNCHECKED;
    return 0;
}

int mr_judge(const struct mr_survey_request *request, struct mr_evidence *evidence,
             struct mr_survey *survey, struct mr_report *report, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = request->snapshot;
    struct judging work = {.request = request,
                           .evidence = evidence,
                           .survey = survey,
                           .report = report,
                           .error = error};

    MR_SORT(&evidence->misses, compare_misses);
    memset(survey->states, MR_UNCHECKED, snapshot->streams.count);
    int result = find_written(&work);
    for (uint32_t i = 0; i < snapshot->streams.count && !result; i++) {
        if (request->wanted[snapshot->streams.items[i].node])
            result = judge_stream(&work, i);
    }
    mr_ranges_release(&work.written);
    mr_ranges_tidy(&report->hit);
    report->erased = work.zero_bytes > report->bytes_checked / 2;
    return result;
}
