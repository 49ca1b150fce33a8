/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/format/frame_index.h"

#include <inttypes.h>

static int refuse_version(uint32_t version, struct mr_error *error)
{
    mr_error_set(error, MR_E_UNSUPPORTED,
                 "it is of format version %" PRIu32 ", and this release reads %d", version,
                 MR_SNAPSHOT_VERSION);
    return mr_advise(error, "Use a newer madrescue.");
}

static int refuse_headless(const struct mr_frame_index *frame_index, struct mr_error *error)
{
    struct mr_io *file = frame_index->reader.file;
    uint8_t start[MR_FILE_START_BYTES] = {0};

    if (frame_index->reader.newer_version)
        return refuse_version(frame_index->reader.newer_version, error);
    if (mr_io_read(file, 0, start, MR_MIN(sizeof start, file->size_bytes), error))
        return -1;
    if (memcmp(start, MR_FILE_MAGIC, strlen(MR_FILE_MAGIC)) != 0)
        return mr_fail(error, MR_E_CORRUPT, "it is %s",
                       file->size_bytes ? "not a snapshot" : "empty");
    if (mr_le32(start + 8) > MR_SNAPSHOT_VERSION)
        return refuse_version(mr_le32(start + 8), error);
    return mr_fail(error, MR_E_CORRUPT, "it is truncated, or its header is corrupt");
}

int mr_frame_index_start(struct mr_frame_index *frame_index, struct mr_io *file,
                         struct mr_error *error)
{
    const struct mr_contents *contents = &frame_index->contents;
    struct mr_section state = {0};
    struct mr_cursor raw;
    bool found = true;

    frame_index->reader.file = file;
    frame_index->reader.position_bytes = MR_FILE_START_BYTES;
    while (found && state.lead.kind != MR_FRAME_HEADER) {
        if (mr_frame_next(&frame_index->reader, &state.lead, &found, error))
            return -1;
    }
    if (!found)
        return refuse_headless(frame_index, error);
    if (mr_frame_unpack(&frame_index->reader, &state.lead, &raw, error) ||
        mr_header_decode(&raw, &frame_index->header, &frame_index->contents, error))
        return -1;
    const uint64_t header_bytes = MR_FRAME_HEAD_BYTES + state.lead.stored_bytes;
    const uint64_t whole_bytes = MR_FILE_START_BYTES + contents->body_bytes +
                                 header_bytes * (contents->copied_count ? 2 : 1);
    if (file->size_bytes < whole_bytes)
        return mr_fail(error, MR_E_CORRUPT,
                       "it is truncated: %" PRIu64 " of its %" PRIu64 " bytes are there",
                       file->size_bytes, whole_bytes);
    if (contents->frame_count > contents->body_bytes / MR_FRAME_HEAD_BYTES)
        return mr_fail(error, MR_E_CORRUPT, "it counts more frames than it has room for");
    const struct mr_totals *totals = &frame_index->header.totals;
    state.moment = (struct mr_moment){frame_index->header.taken_ns,
                                      totals->files + totals->directories + totals->others, 0};
    state.missing_count = contents->frame_count;
    return MR_PUSH(&frame_index->sections, state, error);
}

int mr_frame_index_read_update(struct mr_frame_index *frame_index, const struct mr_frame *lead,
                               struct mr_moment *moment, uint64_t *frame_count,
                               struct mr_cursor *removed, struct mr_error *error)
{
    if (mr_frame_unpack(&frame_index->reader, lead, removed, error))
        return -1;
    moment->taken_ns = (int64_t)mr_cursor_number(removed, INT64_MAX);
    *frame_count = mr_cursor_number(removed, MR_MAX_NODES);
    moment->changed_count = mr_cursor_number(removed, MR_MAX_NODES);
    moment->removed_count = mr_cursor_number(removed, MR_MIN(removed->rest.length, MR_MAX_NODES));
    return removed->broken ? mr_fail(error, MR_E_CORRUPT, "it has a malformed update") : 0;
}

struct scanning {
    struct mr_frame_index *frame_index;
    uint8_t *seen;        /* for each frame of the whole state */
    uint64_t good_count;  /* frames of the whole state, copies too */
    uint64_t frame_count; /* that the last update promises */
    uint32_t last_index;  /* in the last update */
};

static struct mr_section *last_section(const struct mr_frame_index *frame_index)
{
    return &frame_index->sections.items[frame_index->sections.count - 1];
}

static void drop_torn_update(const struct scanning *work)
{
    struct mr_frame_index *frame_index = work->frame_index;

    if (frame_index->sections.count > 1 &&
        last_section(frame_index)->frame_count < work->frame_count) {
        frame_index->frames.count = last_section(frame_index)->first_frame;
        frame_index->sections.count--;
    }
}

static int begin_update(struct scanning *work, const struct mr_frame *frame, struct mr_error *error)
{
    struct mr_frame_index *frame_index = work->frame_index;
    struct mr_section section = {.lead = *frame};
    struct mr_cursor removed;

    /* A writer that ran out of room may have tried the same update again. */
    if (frame->section == last_section(frame_index)->lead.section)
        drop_torn_update(work);
    if (frame->section <= last_section(frame_index)->lead.section)
        return 0;
    if (mr_frame_index_read_update(frame_index, frame, &section.moment, &work->frame_count,
                                   &removed, error))
        return -1;
    section.first_frame = frame_index->frames.count;
    section.missing_count =
        work->frame_count + (frame->section - last_section(frame_index)->lead.section - 1);
    work->last_index = 0;
    return MR_PUSH(&frame_index->sections, section, error);
}

static bool is_new_nodes(struct scanning *work, const struct mr_frame *frame)
{
    if (frame->section) {
        if (frame->index <= work->last_index || frame->index > work->frame_count)
            return false;
        work->last_index = frame->index;
        return true;
    }
    if (frame->index > work->frame_index->contents.frame_count || work->seen[frame->index])
        return false;
    work->seen[frame->index] = 1;
    return true;
}

static int take_frame(struct scanning *work, const struct mr_frame *frame, struct mr_error *error)
{
    struct mr_frame_index *frame_index = work->frame_index;
    struct mr_section *section = last_section(frame_index);

    if (frame->kind == MR_FRAME_UPDATE)
        return begin_update(work, frame, error);
    work->good_count += !frame->section;
    if (frame->kind != MR_FRAME_NODES || !frame->index || frame->section != section->lead.section ||
        !is_new_nodes(work, frame))
        return 0;
    section->frame_count++;
    section->missing_count--;
    return MR_PUSH(&frame_index->frames, *frame, error);
}

int mr_frame_index_scan(struct mr_frame_index *frame_index, struct mr_error *error)
{
    const struct mr_contents *contents = &frame_index->contents;
    struct scanning work = {.frame_index = frame_index,
                            .seen = calloc((size_t)contents->frame_count + 1, 1)};
    int result = work.seen ? 0 : mr_fail_memory(error);
    struct mr_frame frame;
    bool found = true;

    frame_index->reader.position_bytes = MR_FILE_START_BYTES;
    while (!result && found) {
        result = mr_frame_next(&frame_index->reader, &frame, &found, error);
        if (!result && found)
            result = take_frame(&work, &frame, error);
    }
    free(work.seen);
    if (result)
        return -1;
    if (frame_index->reader.newer_version)
        return refuse_version(frame_index->reader.newer_version, error);
    drop_torn_update(&work);
    const uint64_t whole_count = 1 + (uint64_t)contents->frame_count + contents->copied_count;
    const uint64_t accounted = work.good_count + frame_index->sections.items[0].missing_count;
    frame_index->mended_count = whole_count - MR_MIN(whole_count, accounted);
    return 0;
}

void mr_frame_index_release(struct mr_frame_index *frame_index)
{
    mr_frame_reader_release(&frame_index->reader);
    mr_header_release(&frame_index->header);
    MR_RELEASE(&frame_index->frames);
    MR_RELEASE(&frame_index->sections);
}
