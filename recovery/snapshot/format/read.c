/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Loading a file: its header, its timeline, or one of its states. */
#include "base/text.h"
#include "snapshot/format/columns.h"
#include "snapshot/format/frame_index.h"

static int conclude(struct mr_frame_index *frame_index, bool failed, struct mr_error *error)
{
    if (failed) {
        mr_error_prefix(error, "cannot use the snapshot %s", frame_index->reader.file->name);
        if (error->cause == MR_E_CORRUPT) {
            mr_error_advise(error, "Copy it again from where it came, or use another snapshot.");
            error->actions |= MR_DO_SALVAGE;
        }
    }
    mr_frame_index_release(frame_index);
    return failed ? -1 : 0;
}

int mr_header_read(struct mr_io *file, struct mr_header *header, struct mr_error *error)
{
    struct mr_frame_index frame_index = {0};
    const bool failed = mr_frame_index_start(&frame_index, file, error);

    memset(header, 0, sizeof *header);
    if (!failed) {
        *header = frame_index.header;
        memset(&frame_index.header, 0, sizeof frame_index.header);
    }
    return conclude(&frame_index, failed, error);
}

int mr_timeline_read(struct mr_io *file, struct mr_timeline *timeline, struct mr_error *error)
{
    struct mr_frame_index frame_index = {0};
    bool failed =
        mr_frame_index_start(&frame_index, file, error) || mr_frame_index_scan(&frame_index, error);
    uint64_t bad_count = frame_index.mended_count;

    memset(timeline, 0, sizeof *timeline);
    for (size_t i = 0; i < frame_index.sections.count && !failed; i++) {
        bad_count += frame_index.sections.items[i].missing_count;
        failed = MR_PUSH(&timeline->moments, frame_index.sections.items[i].moment, error);
    }
    timeline->bad_frames = (uint32_t)MR_MIN(bad_count, UINT32_MAX);
    if (failed)
        MR_RELEASE(&timeline->moments);
    return conclude(&frame_index, failed, error);
}

static int supersede(struct mr_blobs *superseded, uint32_t id, struct mr_error *error)
{
    uint8_t key[4];
    uint32_t number;

    mr_put_le32(key, id);
    return mr_blobs_add(superseded, (struct mr_bytes){key, sizeof key}, &number, error);
}

static int supersede_removed(struct mr_frame_index *frame_index, const struct mr_section *section,
                             struct mr_blobs *superseded, struct mr_error *error)
{
    struct mr_moment moment;
    struct mr_cursor removed;
    uint64_t frame_count;
    uint32_t id = 0;

    if (mr_frame_index_read_update(frame_index, &section->lead, &moment, &frame_count, &removed,
                                   error))
        return -1;
    for (uint64_t i = 0; i < moment.removed_count; i++) {
        id += (uint32_t)mr_cursor_difference(&removed);
        if (removed.broken)
            return mr_fail(error, MR_E_CORRUPT, "it has a malformed update");
        if (supersede(superseded, id, error))
            return -1;
    }
    return 0;
}

static int load_section(struct mr_frame_index *frame_index, const struct mr_section *section,
                        struct mr_blobs *superseded, struct mr_snapshot *snapshot,
                        struct mr_error *error)
{
    const size_t first_node = snapshot->nodes.count;
    struct mr_cursor raw;

    for (size_t i = 0; i < section->frame_count; i++) {
        if (mr_frame_unpack(&frame_index->reader,
                            &frame_index->frames.items[section->first_frame + i], &raw, error) ||
            mr_decode_nodes(&raw, superseded, snapshot, error))
            return -1;
    }
    snapshot->bad_frames =
        (uint32_t)MR_MIN(snapshot->bad_frames + section->missing_count, UINT32_MAX);
    if (section->lead.kind != MR_FRAME_UPDATE)
        return 0;
    for (size_t i = first_node; i < snapshot->nodes.count; i++) {
        if (supersede(superseded, snapshot->nodes.items[i].id, error))
            return -1;
    }
    return supersede_removed(frame_index, section, superseded, error);
}

/* The newest section goes first, so that what it replaced is never held in memory. */
static int load_state(struct mr_frame_index *frame_index, int64_t at_ns,
                      struct mr_snapshot *snapshot, struct mr_error *error)
{
    const struct mr_section *sections = frame_index->sections.items;
    struct mr_blobs superseded = {0};
    size_t count = 0;
    int result = 0;

    while (count < frame_index->sections.count && sections[count].moment.taken_ns <= at_ns)
        count++;
    if (!count) {
        mr_error_set(error, MR_E_NOT_FOUND, "it begins later than that, at %s",
                     mr_time_text(frame_index->header.taken_ns / 1000000000).text);
        return mr_advise(error, "Give a later time, or an earlier snapshot.");
    }
    if (mr_header_copy(&snapshot->header, &frame_index->header, error))
        return -1;
    snapshot->header.taken_ns = sections[count - 1].moment.taken_ns;
    snapshot->skipped_count = frame_index->contents.skipped_count;
    for (size_t i = count; i > 0 && !result; i--)
        result = load_section(frame_index, &sections[i - 1], &superseded, snapshot, error);
    mr_blobs_release(&superseded);
    if (result)
        return -1;
    return mr_snapshot_finish(snapshot, frame_index->contents.root_id,
                              count > 1 || snapshot->bad_frames ? MR_FINISH_MEND : MR_FINISH_STRICT,
                              error);
}

int mr_snapshot_read(struct mr_io *file, int64_t at_ns, const struct mr_observer *observer,
                     struct mr_snapshot *snapshot, struct mr_error *error)
{
    struct mr_frame_index frame_index = {0};

    memset(snapshot, 0, sizeof *snapshot);
    const bool failed = mr_frame_index_start(&frame_index, file, error) ||
                        mr_frame_index_scan(&frame_index, error) ||
                        load_state(&frame_index, at_ns, snapshot, error);
    if (failed)
        mr_snapshot_release(snapshot);
    else if (snapshot->bad_frames)
        mr_notice(observer,
                  "%s is partly corrupt: %s of its frames cannot be read, and the files in "
                  "them are missing. The rest is used.",
                  file->name, mr_count_text(snapshot->bad_frames).text);
    else if (frame_index.mended_count)
        mr_notice(observer,
                  "%s is partly corrupt, but only where it has a second copy: nothing is missing.",
                  file->name);
    return conclude(&frame_index, failed, error);
}
