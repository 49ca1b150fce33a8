/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/damage.h"

#include "snapshot/chunks.h"
#include "survey/probes.h"
#include "testimony/exhibit.h"

struct judging {
    const struct mr_survey_request *request;
    const struct mr_evidence *evidence;
    size_t next_miss;
    struct mr_stretches stretches;
    struct mr_ranges harmed; /* since the snapshot, for all that can be told without hashes */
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

    if (a->stream != b->stream)
        return MR_COMPARE(a->stream, b->stream);
    return a->index != b->index ? MR_COMPARE(a->index, b->index)
                                : MR_COMPARE(a->skipped_bytes, b->skipped_bytes);
}

static int find_stretches(struct judging *work)
{
    struct mr_probes probes = {0};
    const bool failed =
        mr_probes_gather(work->request, work->evidence, work->survey->heard, &probes,
                         work->error) ||
        mr_stretches_judge(&probes, &work->evidence->signs, &work->stretches, work->error) ||
        mr_ranges_unite(&work->harmed, &work->stretches.condemned, work->error) ||
        mr_ranges_unite(&work->harmed, &work->evidence->signs.written, work->error);

    free(probes.items);
    return failed ? -1 : 0;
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

static int hit_where_harmed(struct judging *work, uint32_t stream, const struct mr_chunk *chunk,
                            const struct mr_ranges *harmed)
{
    const uint64_t end = chunk->offset_bytes + chunk->length_bytes;

    for (size_t i = mr_ranges_seek(harmed, chunk->offset_bytes);
         i < harmed->count && harmed->items[i].start < end; i++) {
        const uint64_t start = MR_MAX(harmed->items[i].start, chunk->offset_bytes);
        const uint64_t length = MR_MIN(harmed->items[i].end, end) - start;
        const bool is_taken = mr_ranges_overlap(&work->evidence->signs.written, start, length);

        if (hit(work, stream, is_taken ? MR_DAMAGE_OCCUPIED : MR_DAMAGE_CONDEMNED, chunk,
                start - chunk->offset_bytes, length))
            return -1;
    }
    return 0;
}

/* The next harm that the reading found in this chunk, or NULL. Chunks are asked for in order. */
static const struct mr_miss *take_miss(struct judging *work, uint32_t stream, uint32_t index)
{
    const struct mr_miss *misses = work->evidence->misses.items;

    if (work->next_miss == work->evidence->misses.count ||
        misses[work->next_miss].stream != stream || misses[work->next_miss].index != index)
        return NULL;
    return &misses[work->next_miss++];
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
    const struct mr_miss *miss = take_miss(work, stream, 0);
    uint8_t kind = miss ? miss->kind : 0;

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
        const uint64_t before_bytes = work->damaged_bytes;

        for (const struct mr_miss *miss; (miss = take_miss(work, stream, chunk.index));) {
            if (hit(work, stream, miss->kind, &chunk, miss->skipped_bytes, miss->length_bytes))
                return -1;
        }
        if (work->damaged_bytes == before_bytes && unproven &&
            (blank ? hit(work, stream, MR_DAMAGE_ZEROS, &chunk, 0, chunk.length_bytes)
                   : hit_where_harmed(work, stream, &chunk, &work->harmed)))
            return -1;
    }
    return 0;
}

/* A file that fails its own check at the edge of an overwritten stretch was caught by that too. */
static int judge_standing(struct judging *work, uint32_t stream)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;
    const struct mr_stream *held = &snapshot->streams.items[stream];
    struct mr_heard *heard = &work->survey->heard[stream];
    const bool is_near = mr_stream_overlaps(snapshot, stream, &work->stretches.edges);

    heard->standing = (uint8_t)mr_heard_standing(snapshot, *heard);
    if (heard->standing == MR_PROVEN && heard->says != MR_SAYS_WHOLE && is_near)
        heard->standing = MR_UNPROVEN;
    /* A text's end may be in place though a shorter text has been written over its start. */
    if (held->flags & MR_STREAM_GUESSED && held->size_bytes && heard->says != MR_SAYS_WHOLE)
        heard->standing = MR_SUSPECT_BY_GUESS;
    if (heard->standing == MR_UNPROVEN &&
        (is_near || mr_stream_overlaps(snapshot, stream, &work->stretches.doubted) ||
         mr_stream_overlaps(snapshot, stream, &work->stretches.condemned)))
        heard->standing = MR_SUSPECT_BY_PLACE;
    if (heard->standing != MR_SUSPECT_BY_FORMAT || !is_near ||
        twin_of(work, stream) == MR_TWIN_SAME)
        return 0;
    for (struct mr_chunk chunk = {0}; mr_chunk_next(snapshot, stream, &chunk);) {
        if (hit_where_harmed(work, stream, &chunk, &work->stretches.edges))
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
    if (!hashed && !work->damaged_bytes && work->survey->heard && judge_standing(work, stream))
        return -1;
    if (work->damaged_bytes) {
        /* Without a hash, no sign shows that every byte was written over. */
        const bool certain = !(work->survey->damages.items[work->survey->damages.count - 1].kind &
                               (MR_DAMAGE_OCCUPIED | MR_DAMAGE_CONDEMNED));

        *state = certain && work->damaged_bytes == mr_stream_stored_bytes(snapshot, stream)
                     ? MR_LOST
                     : MR_DAMAGED;
        return 0;
    }
    if (doubtful) {
        *state = held->size_bytes || !(held->flags & MR_STREAM_INCOMPLETE) ? MR_DAMAGED : MR_LOST;
        return damage(work, stream, MR_DAMAGE_DOUBTFUL, (struct mr_range){0, held->size_bytes});
    }
    if (held->flags & MR_STREAM_GUESSED && !hashed && work->survey->heard &&
        work->survey->heard[stream].says == MR_SAYS_BROKEN) {
        *state = MR_DAMAGED;
        return damage(work, stream, MR_DAMAGE_MISGUESSED, (struct mr_range){0, held->size_bytes});
    }
    work->report->left_unread |= work->evidence->marks[stream] & MR_MARK_UNREAD;
    *state = hashed && !(held->flags & MR_STREAM_HASHED_LATE) &&
                     !(work->evidence->marks[stream] & MR_MARK_UNREAD)
                 ? MR_INTACT
                 : MR_UNCHECKED;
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
    int result = survey->heard ? find_stretches(&work) : 0;
    for (uint32_t i = 0; i < snapshot->streams.count && !result; i++) {
        if (request->wanted[snapshot->streams.items[i].node])
            result = judge_stream(&work, i);
    }
    mr_stretches_release(&work.stretches);
    mr_ranges_release(&work.harmed);
    mr_ranges_tidy(&report->hit);
    report->erased = work.zero_bytes > report->bytes_checked / 2;
    return result;
}
