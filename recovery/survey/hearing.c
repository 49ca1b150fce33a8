/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/hearing.h"

#include <stdatomic.h>

#include "base/sort.h"
#include "survey/content.h"
#include "testimony/examiner.h"
#include "volume/sweep.h"
#include "volume/tail.h"

/* So many files on either side of a wanted one are asked too, unless they are large. */
#define NEIGHBOURS 6U
#define MAX_NEIGHBOUR_BYTES (16 * MR_MIB)
#define CANCEL_SECONDS 0.1

struct listener {
    struct mr_hearing *hearing;
    unsigned number;
    struct mr_examiner *examiner;
    struct mr_content *content;
    uint32_t stream;       /* the unnamed one of the file in hand */
    struct mr_bytes whole; /* all of its content, if one piece had that */
    bool undecodable;
};

struct mr_hearing {
    const struct mr_survey_request *request;
    struct mr_heard *heard;
    atomic_uint_least32_t *pieces_left; /* for each stream; 0 if it is not awaited */
    struct listener listeners[MR_SWEEP_WORKERS];
    double asked_at;
    atomic_bool cancelled;
};

static bool is_wanted(const struct mr_survey_request *request, uint32_t stream)
{
    return request->wanted[request->snapshot->streams.items[stream].node];
}

static bool can_testify(const struct mr_survey_request *request, const struct mr_ranges *written,
                        uint32_t stream)
{
    const struct mr_snapshot *snapshot = request->snapshot;
    const struct mr_stream *held = &snapshot->streams.items[stream];

    if (held->first_hash != MR_NONE || mr_content_stream(snapshot, held->node) != stream ||
        held->flags & MR_STREAM_UNSTABLE ||
        mr_node_flags(snapshot, held->node) & (MR_NODE_ENCRYPTED | MR_NODE_NO_DATA))
        return false;
    /* One that salvage has given up for overwritten still shows how far that went. */
    if (held->flags & MR_STREAM_INCOMPLETE &&
        mr_stream_stored_bytes(snapshot, stream) < held->size_bytes)
        return false;
    return held->place != MR_PLACE_EXTENTS ||
           (request->current && request->current->twins[stream] == MR_TWIN_SAME) ||
           !(held->flags & MR_STREAM_CONTESTED || mr_stream_overlaps(snapshot, stream, written));
}

static void await(struct mr_hearing *hearing, uint32_t stream)
{
    hearing->pieces_left[stream] = mr_chunk_count(hearing->request->snapshot, stream);
}

struct start {
    uint64_t offset_bytes;
    uint32_t stream;
};

static void await_around(struct mr_hearing *hearing, const struct start *starts, size_t count,
                         size_t middle)
{
    const struct mr_snapshot *snapshot = hearing->request->snapshot;

    for (size_t i = middle - MR_MIN(middle, NEIGHBOURS); i < MR_MIN(count, middle + NEIGHBOURS + 1);
         i++) {
        if (snapshot->streams.items[starts[i].stream].size_bytes <= MAX_NEIGHBOUR_BYTES &&
            !hearing->pieces_left[starts[i].stream])
            await(hearing, starts[i].stream);
    }
}

static int await_neighbours(struct mr_hearing *hearing, const struct mr_ranges *written,
                            struct mr_error *error)
{
    const struct mr_snapshot *snapshot = hearing->request->snapshot;
    MR_ARRAY(struct start) starts = {0};

    if (MR_RESERVE(&starts, snapshot->streams.count, error))
        return -1;
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        struct mr_chunk first = {0};

        if (snapshot->streams.items[i].place == MR_PLACE_EXTENTS &&
            can_testify(hearing->request, written, i) && mr_chunk_next(snapshot, i, &first))
            starts.items[starts.count++] = (struct start){first.offset_bytes, i};
    }
    MR_SORT_BY(&starts, struct start, offset_bytes, NULL);
    for (size_t i = 0; i < starts.count; i++) {
        if (is_wanted(hearing->request, starts.items[i].stream))
            await_around(hearing, starts.items, starts.count, i);
    }
    free(starts.items);
    return 0;
}

static int choose_witnesses(struct mr_hearing *hearing, const struct mr_ranges *written,
                            struct mr_error *error)
{
    bool leaves_some = false;

    for (uint32_t i = 0; i < hearing->request->snapshot->streams.count; i++) {
        if (!can_testify(hearing->request, written, i))
            continue;
        if (is_wanted(hearing->request, i))
            await(hearing, i);
        else
            leaves_some = true;
    }
    return leaves_some ? await_neighbours(hearing, written, error) : 0;
}

int mr_hearing_start(const struct mr_survey_request *request, const struct mr_ranges *written,
                     struct mr_survey *survey, struct mr_hearing **result, struct mr_error *error)
{
    const size_t count = request->snapshot->streams.count;
    struct mr_hearing *hearing = *result = calloc(1, sizeof *hearing);

    if (!hearing || !(hearing->heard = survey->heard = calloc(count, sizeof *survey->heard)) ||
        !(hearing->pieces_left = calloc(count, sizeof *hearing->pieces_left)))
        return mr_fail_memory(error);
    hearing->request = request;
    if (choose_witnesses(hearing, written, error))
        return -1;
    for (unsigned i = 0; i < MR_SWEEP_WORKERS; i++) {
        struct listener *listener = &hearing->listeners[i];

        *listener = (struct listener){.hearing = hearing, .number = i};
        if (mr_examiner_create(&listener->examiner, error) ||
            mr_content_create(request->snapshot, request->old_volume, &listener->content, error))
            return -1;
    }
    return 0;
}

bool mr_hearing_awaits(const struct mr_hearing *hearing, uint32_t stream)
{
    return hearing && hearing->pieces_left[stream];
}

static bool read_content(void *context, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    struct listener *listener = context;
    struct mr_error error;

    if (listener->whole.length) {
        memcpy(buffer, listener->whole.data + offset_bytes, length);
        return true;
    }
    if (!mr_content_read(listener->content, listener->stream, MR_FORM_DECODED, offset_bytes, buffer,
                         length, &error))
        return true;
    listener->undecodable = error.cause == MR_E_CORRUPT;
    return false;
}

/* Only the caller's thread may ask the observer. */
static bool is_cancelled(void *context)
{
    const struct listener *listener = context;
    struct mr_hearing *hearing = listener->hearing;
    struct mr_error ignored;

    if (!listener->number && mr_clock_seconds() - hearing->asked_at >= CANCEL_SECONDS) {
        hearing->asked_at = mr_clock_seconds();
        if (mr_check_cancel(hearing->request->observer, &ignored))
            hearing->cancelled = true;
    }
    return hearing->cancelled;
}

static bool ends_a_line(struct listener *listener, uint64_t size_bytes)
{
    uint8_t last = 0;

    return read_content(listener, size_bytes - 1, &last, 1) && last == '\n';
}

static struct mr_heard hear(struct listener *listener, uint32_t stream)
{
    const struct mr_survey_request *request = listener->hearing->request;
    const struct mr_snapshot *snapshot = request->snapshot;
    const struct mr_stream *own = &snapshot->streams.items[listener->stream];
    const struct mr_subject subject = {
        mr_name_text(snapshot, snapshot->nodes.items[own->node].first_name), own->size_bytes,
        listener, read_content, is_cancelled};
    const struct mr_testimony testimony = mr_examiner_hear(listener->examiner, &subject);
    const uint64_t tail_bytes = mr_tail_offset(snapshot, stream);
    struct mr_heard heard = {.says =
                                 (uint8_t)(listener->undecodable ? MR_SAYS_BROKEN : testimony.says),
                             .format = (uint8_t)testimony.format};

    /* A record says for itself where the data inside it ends. */
    if (snapshot->streams.items[stream].place != MR_PLACE_EXTENTS)
        heard.tail = MR_TAIL_FITS;
    else if (tail_bytes)
        heard.tail =
            (uint8_t)mr_tail_read(&snapshot->header.volume, request->old_volume, tail_bytes);
    heard.ends_a_line =
        testimony.format == MR_FORMAT_TEXT && ends_a_line(listener, own->size_bytes);
    return heard;
}

int mr_hearing_take(struct mr_hearing *hearing, unsigned worker, uint32_t stream,
                    struct mr_bytes data, struct mr_error *error)
{
    if (!mr_hearing_awaits(hearing, stream) || --hearing->pieces_left[stream])
        return 0;
    const struct mr_snapshot *snapshot = hearing->request->snapshot;
    struct listener *listener = &hearing->listeners[worker];

    listener->stream = snapshot->nodes.items[snapshot->streams.items[stream].node].first_stream;
    listener->undecodable = false;
    listener->whole = data.length == snapshot->streams.items[listener->stream].size_bytes &&
                              !mr_content_is_packed(snapshot, listener->stream)
                          ? data
                          : (struct mr_bytes){0};
    hearing->heard[stream] = hear(listener, stream);
    return hearing->cancelled ? mr_fail(error, MR_E_CANCELLED, "cancelled") : 0;
}

void mr_hearing_free(struct mr_hearing *hearing)
{
    if (!hearing)
        return;
    for (unsigned i = 0; i < MR_SWEEP_WORKERS; i++) {
        mr_examiner_free(hearing->listeners[i].examiner);
        mr_content_free(hearing->listeners[i].content);
    }
    free(hearing->pieces_left);
    free(hearing);
}
