/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The reading half of the survey: which chunks to read, and which of them miss. */
#include "survey/survey.h"

#include <pthread.h>
#include <stdatomic.h>

#include "survey/hearing.h"
#include "survey/probes.h"
#include "volume/record.h"
#include "volume/sweep.h"
#include "volume/tail.h"

/* The sample of a quick survey: so many chunks at most, and a share of the bytes within bounds. */
#define SAMPLE_CHUNKS 256U
#define SAMPLE_SHARE 2048U
#define MIN_SAMPLE_BYTES (4 * MR_MIB)
#define MAX_SAMPLE_BYTES (64 * MR_MIB)

/* Partitioning tools write to so much at either end, whatever lies there. */
#define EDGE_BYTES MR_MIB
#define SECTOR_BYTES 512U

struct surveying {
    const struct mr_survey_request *request;
    struct mr_evidence evidence;
    struct mr_survey *survey;
    struct mr_hearing *hearing;
    pthread_mutex_t lock; /* guards the misses */
    uint64_t bytes_read;
};

static bool is_wanted(const struct surveying *work, uint32_t stream)
{
    return work->request->wanted[work->request->snapshot->streams.items[stream].node];
}

static int miss_part(struct surveying *work, struct mr_miss one, struct mr_error *error)
{
    if (!is_wanted(work, one.stream))
        return 0;
    pthread_mutex_lock(&work->lock);
    const int result = MR_PUSH(&work->evidence.misses, one, error);
    pthread_mutex_unlock(&work->lock);
    return result;
}

static int miss(struct surveying *work, const struct mr_piece *piece, enum mr_damage_kind kind,
                struct mr_error *error)
{
    return miss_part(
        work, (struct mr_miss){piece->stream, piece->index, 0, piece->length_bytes, (uint8_t)kind},
        error);
}

/* A bad sector costs its own bytes. The device remembers it, so it is not tried again. */
static int miss_unreadable(struct surveying *work, const struct mr_piece *piece,
                           struct mr_error *error)
{
    struct mr_miss bad = {piece->stream, piece->index, .kind = MR_DAMAGE_UNREADABLE};
    uint8_t sector[SECTOR_BYTES];
    bool found = false;

    if (work->request->snapshot->streams.items[piece->stream].place != MR_PLACE_EXTENTS)
        return miss(work, piece, MR_DAMAGE_UNREADABLE, error);
    for (uint32_t at = 0; at < piece->length_bytes; at += SECTOR_BYTES) {
        const uint32_t length = MR_MIN(piece->length_bytes - at, SECTOR_BYTES);
        const bool failed =
            mr_io_read(work->request->old_volume, piece->offset_bytes + at, sector, length, error);

        bad.skipped_bytes = bad.length_bytes ? bad.skipped_bytes : at;
        bad.length_bytes += failed ? length : 0;
        if (!bad.length_bytes || (failed && at + length < piece->length_bytes))
            continue;
        if (miss_part(work, bad, error))
            return -1;
        found = true;
        bad.length_bytes = 0;
    }
    return found ? 0 : miss(work, piece, MR_DAMAGE_UNREADABLE, error);
}

static int pass_on(const struct surveying *work, unsigned worker, const struct mr_piece *piece,
                   struct mr_bytes data, struct mr_error *error)
{
    const struct mr_survey_request *request = work->request;

    if (request->sink && is_wanted(work, piece->stream) &&
        request->sink(request->context, worker, piece->stream, piece->index, data, error))
        return -1;
    return mr_hearing_take(work->hearing, worker, piece->stream, data, error);
}

/* Whether a block is zeros where the present file system may have been clearing its tables. */
static bool is_cleared(const struct surveying *work, const struct mr_piece *piece,
                       const uint8_t *data)
{
    const struct mr_current_fs *current = work->request->current;
    const uint32_t step = 512;

    if (!current || current->twins[piece->stream] == MR_TWIN_SAME ||
        !mr_ranges_overlap(&current->over_old.reserved, piece->offset_bytes, piece->length_bytes))
        return false;
    for (uint32_t at = 0; at < piece->length_bytes; at += step) {
        if (mr_is_zero(data + at, MR_MIN(step, piece->length_bytes - at)) &&
            mr_ranges_overlap(&current->over_old.reserved, piece->offset_bytes + at, 1))
            return true;
    }
    return false;
}

static int visit(void *context, unsigned worker, const struct mr_piece *piece, const uint8_t *data,
                 struct mr_error *error)
{
    struct surveying *work = context;
    const struct mr_snapshot *snapshot = work->request->snapshot;
    const struct mr_stream *stream = &snapshot->streams.items[piece->stream];
    struct mr_bytes bytes = {data, piece->length_bytes};
    uint8_t content[MR_MAX_RECORD_BYTES];
    bool good;

    if (!data)
        return miss_unreadable(work, piece, error);
    if (stream->place == MR_PLACE_RECORD) {
        good = mr_record_extract(snapshot, piece->stream, bytes, content);
        bytes = (struct mr_bytes){content, stream->size_bytes};
    } else if (stream->first_hash != MR_NONE) {
        good = mr_hash(data, bytes.length) ==
               snapshot->hashes.items[stream->first_hash + piece->index];
    } else {
        if (!mr_is_zero(data, bytes.length))
            atomic_fetch_or(&work->evidence.marks[piece->stream], MR_MARK_NOT_BLANK);
        if (is_cleared(work, piece, data))
            return miss(work, piece, MR_DAMAGE_ZEROS, error);
        good = true;
    }
    if (good)
        return pass_on(work, worker, piece, bytes, error);
    return miss(work, piece,
                mr_is_zero(data, piece->length_bytes) ? MR_DAMAGE_ZEROS : MR_DAMAGE_DIFFERS, error);
}

static int read_elsewhere(struct surveying *work, uint32_t stream, struct mr_error *error)
{
    const struct mr_survey_request *request = work->request;
    uint8_t content[MR_MAX_RECORD_BYTES];
    const struct mr_bytes bytes = {content, request->snapshot->streams.items[stream].size_bytes};
    const struct mr_piece piece = {.stream = stream};

    if (!mr_record_content(request->snapshot, stream, request->old_volume, content, error))
        return pass_on(work, 0, &piece, bytes, error);
    return miss(work, &piece, error->cause == MR_E_IO ? MR_DAMAGE_UNREADABLE : MR_DAMAGE_DIFFERS,
                error);
}

static int gather(struct surveying *work, struct mr_pieces *pieces, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;

    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        bool elsewhere = false;

        if ((is_wanted(work, i) || mr_hearing_awaits(work->hearing, i)) &&
            (mr_pieces_add_stream(pieces, snapshot, i, &elsewhere, error) ||
             (elsewhere && read_elsewhere(work, i, error))))
            return -1;
    }
    return 0;
}

static int sweep(struct surveying *work, struct mr_piece *first, size_t count,
                 struct mr_error *error)
{
    const struct mr_survey_request *request = work->request;
    const struct mr_sweep run = {request->old_volume,
                                 request->phase ? request->phase : "Checking files",
                                 request->observer,
                                 work,
                                 visit,
                                 request->sink_rereads || work->hearing};
    struct mr_pieces pieces = {first, count, count};

    for (size_t i = 0; i < count; i++) {
        const struct mr_stream *stream = &request->snapshot->streams.items[first[i].stream];

        work->bytes_read +=
            stream->place == MR_PLACE_RECORD ? stream->size_bytes : first[i].length_bytes;
    }
    return mr_sweep_run(&run, &pieces, error);
}

static void swap(struct mr_piece *a, struct mr_piece *b)
{
    const struct mr_piece held = *a;

    *a = *b;
    *b = held;
}

static bool may_be_touched(const struct surveying *work, const struct mr_piece *piece)
{
    const struct mr_current_fs *current = work->request->current;

    return piece->offset_bytes < EDGE_BYTES ||
           piece->offset_bytes + piece->length_bytes + EDGE_BYTES >
               work->request->old_volume->size_bytes ||
           work->request->snapshot->streams.items[piece->stream].place == MR_PLACE_RECORD ||
           work->request->snapshot->streams.items[piece->stream].flags &
               (MR_STREAM_CONTESTED | MR_STREAM_GUESSED) ||
           (current->twins[piece->stream] != MR_TWIN_SAME &&
            mr_ranges_overlap(&current->over_old.used, piece->offset_bytes, piece->length_bytes));
}

/* Moves an even spread of the pieces to the front, and returns how many. */
static size_t draw_sample(struct mr_piece *pieces, size_t count)
{
    uint64_t total_bytes = 0;

    for (size_t i = 0; i < count; i++)
        total_bytes += pieces[i].length_bytes;
    if (!total_bytes)
        return 0;
    const uint64_t budget =
        MR_MIN(MR_MAX(total_bytes / SAMPLE_SHARE, MIN_SAMPLE_BYTES), MAX_SAMPLE_BYTES);
    const size_t drawn = (size_t)MR_MIN(MR_MIN(count, SAMPLE_CHUNKS), budget * count / total_bytes);

    for (size_t i = 0; i < drawn; i++)
        swap(&pieces[i], &pieces[(2 * i + 1) * count / (2 * drawn)]);
    return drawn;
}

static bool has_failed_hearing(const struct surveying *work)
{
    const struct mr_snapshot *snapshot = work->request->snapshot;

    for (size_t i = 0; work->hearing && i < snapshot->streams.count; i++) {
        const struct mr_heard heard = work->survey->heard[i];

        if (heard.tail != MR_TAIL_FITS && mr_heard_standing(snapshot, heard) > MR_PROVEN)
            return true;
    }
    return false;
}

static int sweep_quickly(struct surveying *work, struct mr_pieces *pieces, struct mr_error *error)
{
    struct mr_piece *items = pieces->items;
    size_t untouched = 0;

    for (size_t i = 0; i < pieces->count; i++) {
        if (!may_be_touched(work, &items[i]))
            swap(&items[untouched++], &items[i]);
    }
    const size_t drawn = draw_sample(items, untouched);
    const size_t misses_before = work->evidence.misses.count;
    bool harmed = false;

    if (sweep(work, items, drawn, error))
        return -1;
    for (size_t i = 0; i < drawn; i++) {
        const uint32_t stream = items[i].stream;

        harmed |= work->request->snapshot->streams.items[stream].first_hash == MR_NONE &&
                  !(work->evidence.marks[stream] & MR_MARK_NOT_BLANK);
    }
    harmed |= work->evidence.misses.count > misses_before;
    if (!harmed && sweep(work, items + untouched, pieces->count - untouched, error))
        return -1;
    if (harmed || has_failed_hearing(work)) {
        mr_notice(work->request->observer, "The sample shows damage, so every byte is checked.");
        return sweep(work, items + drawn, (harmed ? pieces->count : untouched) - drawn, error);
    }
    for (size_t i = drawn; i < untouched; i++)
        work->evidence.marks[items[i].stream] |= MR_MARK_UNREAD;
    return 0;
}

static int prepare_for_unhashed(struct surveying *work, struct mr_error *error)
{
    const struct mr_survey_request *request = work->request;
    struct mr_signs *signs = &work->evidence.signs;

    if (!mr_snapshot_lacks_hashes(request->snapshot, request->wanted))
        return 0;
    if (mr_signs_read(request->current, request->snapshot, request->observer, signs, error) ||
        (request->overwritten && mr_ranges_unite(&signs->written, request->overwritten, error)))
        return -1;
    return mr_hearing_start(request, &signs->written, work->survey, &work->hearing, error);
}

static int read_pieces(struct surveying *work, struct mr_error *error)
{
    const struct mr_survey_request *request = work->request;
    struct mr_pieces pieces = {0};
    int result = prepare_for_unhashed(work, error) ? -1 : gather(work, &pieces, error);
    /* Under an unknown file system, anything may have been touched. */
    const bool quick =
        request->depth == MR_DEPTH_QUICK && request->current && request->current->usage_known;

    if (!result && pieces.count)
        result = quick ? sweep_quickly(work, &pieces, error)
                       : sweep(work, pieces.items, pieces.count, error);
    free(pieces.items);
    mr_hearing_free(work->hearing);
    return result;
}

int mr_survey_run(const struct mr_survey_request *request, struct mr_survey *survey,
                  struct mr_report *report, struct mr_error *error)
{
    const size_t count = request->snapshot->streams.count + 1;
    struct surveying work = {
        .request = request, .survey = survey, .lock = PTHREAD_MUTEX_INITIALIZER};
    const double started = mr_clock_seconds();

    *survey = (struct mr_survey){.states = malloc(count)};
    work.evidence.marks = calloc(count, sizeof *work.evidence.marks);
    int result =
        survey->states && work.evidence.marks ? read_pieces(&work, error) : mr_fail_memory(error);
    report->bytes_checked = work.bytes_read;
    report->check_seconds = mr_clock_seconds() - started;
    if (!result)
        result = mr_judge(request, &work.evidence, survey, report, error);
    mr_signs_release(&work.evidence.signs);
    free(work.evidence.marks);
    free(work.evidence.misses.items);
    return result;
}

int mr_survey_site(struct mr_site *site, const struct mr_survey_request *request,
                   struct mr_survey *survey, struct mr_report *report, struct mr_error *error)
{
    struct mr_survey_request whole = *request;
    struct mr_current_fs current;

    whole.old_volume = site->old_volume;
    if (request->current || (request->depth == MR_DEPTH_FULL &&
                             !mr_snapshot_lacks_hashes(request->snapshot, request->wanted)))
        return mr_survey_run(&whole, survey, report, error);
    whole.current = &current;
    const bool failed =
        mr_current_fs_open(&current, site, request->snapshot, request->observer, error) ||
        mr_survey_run(&whole, survey, report, error);
    mr_current_fs_close(&current);
    return failed ? -1 : 0;
}

void mr_survey_release(struct mr_survey *survey)
{
    free(survey->states);
    free(survey->heard);
    survey->states = NULL;
    survey->heard = NULL;
    MR_RELEASE(&survey->damages);
}

int mr_wanted_nodes(const struct mr_snapshot *snapshot, const uint8_t *selected, uint8_t **wanted,
                    struct mr_error *error)
{
    *wanted = calloc(snapshot->nodes.count, 1);
    if (!*wanted)
        return mr_fail_memory(error);
    (*wanted)[snapshot->root] = 1;
    for (size_t i = 0; i < snapshot->names.count; i++)
        (*wanted)[snapshot->names.items[i].node] |= selected[i] != 0;
    return 0;
}
