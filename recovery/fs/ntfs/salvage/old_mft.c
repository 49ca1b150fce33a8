/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The MFT of a snapshot's volume, once its own first record may be gone. The snapshot says where it
 * lay. It has grown since, most likely in the same places, and each record says its own number.
 */
#include "fs/ntfs/salvage/state.h"

#define WINDOW_BYTES (256 * MR_KIB)
/* How far past the last record it is followed. */
#define PATIENCE_BYTES MR_MIB
#define MAX_RECORD_NUMBER (1U << 30)

struct following {
    struct mr_ntfs_mft *mft;
    const struct mr_rereading *request;
    struct mr_ranges numbers; /* the bytes of the MFT that have a place, as of the last settling */
    struct mr_ranges scanned;
    struct mr_ntfs_runs found;
    uint8_t *window;
    struct mr_meter meter;
    struct mr_error *error;
};

/* Adds the parts of a run whose records have no place yet. */
static int add_run(struct following *work, struct mr_run run)
{
    struct mr_ranges fresh = {0};
    int result = mr_ranges_add(&fresh, run.logical_bytes, run.length_bytes, work->error) ||
                 mr_ranges_subtract(&fresh, &work->numbers, work->error) ||
                 mr_ranges_unite(&work->numbers, &fresh, work->error);

    for (size_t i = 0; i < fresh.count && !result; i++) {
        const struct mr_run part = {fresh.items[i].start,
                                    mr_ntfs_origin(&run) + fresh.items[i].start,
                                    fresh.items[i].end - fresh.items[i].start, false};

        result = MR_PUSH(&work->mft->runs, part, work->error);
    }
    mr_ranges_release(&fresh);
    return result ? -1 : 0;
}

static int add_known_runs(struct following *work, const struct mr_run *runs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (mr_fits(runs[i].offset_bytes, runs[i].length_bytes, work->mft->volume->size_bytes) &&
            mr_fits(runs[i].logical_bytes, runs[i].length_bytes, work->mft->volume->size_bytes) &&
            (add_run(work, runs[i]) || mr_ranges_add(&work->scanned, runs[i].offset_bytes,
                                                     runs[i].length_bytes, work->error)))
            return -1;
    }
    mr_ranges_tidy(&work->scanned);
    return 0;
}

static int note_record(struct following *work, uint64_t offset_bytes, uint8_t *block, bool *is_new)
{
    const uint64_t size = work->mft->geometry.record_bytes;
    struct mr_run *last = work->found.count ? &work->found.items[work->found.count - 1] : NULL;
    struct mr_ntfs_record record;

    if (memcmp(block, "FILE", 4) != 0 || mr_le32(block + 0x1c) != size ||
        !mr_ntfs_record_parse(block, size, &record) || record.number < MR_NTFS_SYSTEM_FILES ||
        record.number >= MAX_RECORD_NUMBER ||
        mr_ranges_overlap(&work->numbers, record.number * size, 1))
        return 0;
    const struct mr_run run = {record.number * size, offset_bytes, size, false};

    *is_new = true;
    if (!last || mr_ntfs_origin(last) != mr_ntfs_origin(&run) ||
        last->logical_bytes + last->length_bytes != run.logical_bytes)
        return MR_PUSH(&work->found, run, work->error);
    last->length_bytes += size;
    return 0;
}

static int scan_window(struct following *work, uint64_t offset_bytes, uint64_t end_bytes,
                       bool *is_new)
{
    const struct mr_ntfs_geometry *geometry = &work->mft->geometry;
    const size_t own = (size_t)MR_MIN(end_bytes - offset_bytes, WINDOW_BYTES);
    const size_t held = (size_t)MR_MIN(work->mft->volume->size_bytes - offset_bytes,
                                       own + MR_NTFS_MAX_RECORD_BYTES);

    if (mr_io_read(work->mft->volume, offset_bytes, work->window, held, work->error))
        mr_io_read_around(work->mft->volume, offset_bytes, work->window, held);
    for (size_t at = 0; at < own && at + geometry->record_bytes <= held;
         at += MR_MIN(geometry->record_bytes, geometry->cluster_bytes)) {
        if (note_record(work, offset_bytes + at, work->window + at, is_new))
            return -1;
    }
    return mr_meter_add(&work->meter, own, work->error);
}

static int settle(struct following *work)
{
    struct mr_ntfs_mft *mft = work->mft;

    for (size_t i = 0; i < work->found.count; i++) {
        if (add_run(work, work->found.items[i]))
            return -1;
    }
    work->found.count = 0;
    (void)mr_ntfs_runs_sort(&mft->runs);
    mft->record_count = work->numbers.count
                            ? (uint32_t)MR_MIN(work->numbers.items[work->numbers.count - 1].end /
                                                   mft->geometry.record_bytes,
                                               MAX_RECORD_NUMBER)
                            : 0;
    return 0;
}

/* Scans from there for as long as records keep coming. What is hidden does not tire it. */
static int follow(struct following *work, uint64_t start_bytes)
{
    const struct mr_ranges *written = work->request->written;
    const uint64_t size_bytes = work->mft->volume->size_bytes;
    uint64_t at = start_bytes;

    if (mr_ranges_overlap(&work->scanned, start_bytes, 1))
        return 0;
    for (uint64_t idle_bytes = 0; at < size_bytes && idle_bytes < PATIENCE_BYTES;
         at += WINDOW_BYTES) {
        bool is_new = false;

        if (mr_ranges_cover(written, at, MR_MIN(WINDOW_BYTES, size_bytes - at)))
            continue;
        if (scan_window(work, at, size_bytes, &is_new))
            return -1;
        idle_bytes = is_new ? 0 : idle_bytes + WINDOW_BYTES;
    }
    if (mr_ranges_add(&work->scanned, start_bytes, at - start_bytes, work->error))
        return -1;
    mr_ranges_tidy(&work->scanned);
    return settle(work);
}

/* A snapshot that does not say where its MFT lay still says where its small files' records did. */
static int follow_small_files(struct following *work, const struct mr_snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        if (stream->place == MR_PLACE_RECORD && stream->extent_count &&
            follow(work, snapshot->extents.items[stream->first_extent].offset_bytes))
            return -1;
    }
    return 0;
}

static int find_runs(struct following *work, const struct mr_snapshot *snapshot)
{
    struct mr_ntfs_mft *mft = work->mft;
    const struct mr_header *header = &snapshot->header;
    struct mr_ntfs_mft described;
    struct mr_error why;

    /* Its first record, or the mirror of that, may have survived. */
    const bool opened = mr_ntfs_mft_open_with(&described, mft->volume, &mft->geometry, &why) == 0;
    const bool is_whole = opened && !described.damaged;
    const bool failed =
        (opened ? add_known_runs(work, described.runs.items, described.runs.count)
                : mr_fail_if_fatal(&why, work->error)) ||
        add_known_runs(work, header->tables.items, is_whole ? 0 : header->tables.count) ||
        settle(work);

    if (is_whole)
        mft->record_count = MR_MIN(mft->record_count, described.record_count);
    mr_ntfs_mft_release(&described);
    if (failed || is_whole)
        return failed ? -1 : 0;
    if (mft->runs.count) {
        const struct mr_run last = mft->runs.items[mft->runs.count - 1];

        if (follow(work, last.offset_bytes + last.length_bytes))
            return -1;
    }
    if (header->tables.count)
        return 0;
    return follow(work, mft->geometry.mft_cluster * mft->geometry.cluster_bytes)
               ? -1
               : follow_small_files(work, snapshot);
}

static int start(struct following *work, const char *phase, uint64_t total_bytes)
{
    work->window = malloc(WINDOW_BYTES + MR_NTFS_MAX_RECORD_BYTES);
    mr_meter_start(&work->meter, work->request->observer, phase, MR_UNIT_BYTES, total_bytes);
    return work->window ? 0 : mr_fail_memory(work->error);
}

static int finish(struct following *work, bool failed)
{
    mr_meter_finish(&work->meter);
    mr_ranges_release(&work->numbers);
    mr_ranges_release(&work->scanned);
    MR_RELEASE(&work->found);
    free(work->window);
    return failed ? -1 : 0;
}

int mr_ntfs_old_mft_open(struct mr_ntfs_mft *mft, struct mr_io *volume,
                         const struct mr_snapshot *snapshot, const struct mr_rereading *request,
                         struct mr_error *error)
{
    struct following work = {.mft = mft, .request = request, .error = error};

    *mft = (struct mr_ntfs_mft){.volume = volume};
    if (mr_ntfs_boot_parse(snapshot->header.volume.boot, &mft->geometry, error))
        return -1;
    return finish(&work,
                  start(&work, "Looking for the old file table", 0) || find_runs(&work, snapshot));
}

static int list_unknown_space(const struct following *work, const struct mr_snapshot *snapshot,
                              struct mr_ranges *space)
{
    struct mr_ranges data = {0};
    int result = mr_ranges_add(space, 0, work->mft->volume->size_bytes, work->error);

    /* Only large files, since the clusters of a deleted one may have gone to the MFT. */
    for (size_t i = 0; i < snapshot->extents.count && !result; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[i];

        if (extent->length_bytes >= 64 * PATIENCE_BYTES)
            result = mr_ranges_add(&data, extent->offset_bytes, extent->length_bytes, work->error);
    }
    mr_ranges_tidy(&data);
    result = result || mr_ranges_subtract(space, &data, work->error) ||
             mr_ranges_subtract(space, work->request->written, work->error);
    mr_ranges_widen(space, work->mft->geometry.cluster_bytes);
    mr_ranges_shift(space, 0, work->mft->volume->size_bytes);
    mr_ranges_release(&data);
    return result ? -1 : 0;
}

int mr_ntfs_old_mft_extend(struct mr_ntfs_mft *mft, const struct mr_snapshot *snapshot,
                           const struct mr_rereading *request, struct mr_error *error)
{
    struct following work = {.mft = mft, .request = request, .error = error};
    struct mr_ranges space = {0};
    bool is_new;
    bool failed = list_unknown_space(&work, snapshot, &space) ||
                  start(&work, "Sweeping for newer records", mr_ranges_total(&space));

    for (size_t i = 0; i < mft->runs.count && !failed; i++)
        failed = mr_ranges_add(&work.numbers, mft->runs.items[i].logical_bytes,
                               mft->runs.items[i].length_bytes, error);
    for (size_t i = 0; i < space.count; i++) {
        for (uint64_t at = space.items[i].start; at < space.items[i].end && !failed;
             at += WINDOW_BYTES)
            failed = scan_window(&work, at, space.items[i].end, &is_new);
    }
    mr_ranges_release(&space);
    return finish(&work, failed || settle(&work));
}
