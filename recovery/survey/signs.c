/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/signs.h"

#include "base/sort.h"
#include "snapshot/compare.h"
#include "snapshot/traits.h"

#define NS_A_SECOND 1000000000

struct place {
    uint64_t end_bytes;
    uint32_t stream;
    uint32_t extent;
};

struct freeing {
    const struct mr_current_fs *current;
    const struct mr_snapshot *snapshot;
    bool same_volume;
    MR_ARRAY(struct place) places; /* the snapshot's extents, once one is needed */
    /* If the present volume was made before the old files last changed, the time of that change. */
    int64_t overtaken_seconds;
    /* From the present volume's start. */
    struct mr_ranges freed;
    struct mr_ranges freed_earlier;
    size_t tidy_count;
};

int mr_signs_add_present(const struct mr_current_fs *current, struct mr_ranges *written,
                         struct mr_error *error)
{
    struct mr_ranges used = {0};
    const bool failed = mr_ranges_unite(&used, &current->over_old.used, error) ||
                        mr_ranges_subtract(&used, &current->over_old.reserved, error) ||
                        mr_ranges_unite(written, &used, error) ||
                        mr_ranges_unite(written, &current->footprints.written, error);

    mr_ranges_release(&used);
    return failed ? -1 : 0;
}

static int list_places(struct freeing *work, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = work->snapshot;

    if (MR_RESERVE(&work->places, snapshot->extents.count + 1, error))
        return -1;
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        for (uint32_t e = stream->first_extent; e - stream->first_extent < stream->extent_count;
             e++) {
            const struct mr_extent *extent = &snapshot->extents.items[e];

            if (stream->place == MR_PLACE_EXTENTS && !extent->unwritten)
                work->places.items[work->places.count++] =
                    (struct place){extent->offset_bytes + extent->length_bytes, i, e};
        }
    }
    MR_SORT_BY(&work->places, struct place, end_bytes, NULL);
    return 0;
}

/* Whether the run held an old file's own bytes: it was that file, or that file restored. */
static bool is_old_file(const struct freeing *work, const struct mr_remnant *remnant,
                        const struct mr_run *run)
{
    const struct mr_snapshot *snapshot = work->snapshot;
    const uint64_t start = run->offset_bytes - (uint64_t)work->current->shift_bytes;

    for (size_t i = MR_SEEK_BY(&work->places, struct place, end_bytes, start + 1);
         i < work->places.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[work->places.items[i].stream];
        const struct mr_extent *extent = &snapshot->extents.items[work->places.items[i].extent];
        const struct mr_time modified =
            mr_time_from_ticks(snapshot->header.volume.family,
                               snapshot->nodes.items[stream->node].ticks[MR_TIME_MODIFIED]);

        if (stream->size_bytes == remnant->size_bytes &&
            modified.seconds == remnant->modified.seconds &&
            extent->offset_bytes - extent->logical_bytes == start - run->logical_bytes)
            return true;
        if (!(stream->flags & MR_STREAM_CONTESTED))
            break;
    }
    return false;
}

static bool is_after(struct mr_time time, int64_t ns)
{
    return time.seconds != ns / NS_A_SECOND ? time.seconds > ns / NS_A_SECOND
                                            : time.nanoseconds > ns % NS_A_SECOND;
}

static int note_remnant(void *context, const struct mr_remnant *remnant, struct mr_error *error)
{
    struct freeing *work = context;
    const int64_t taken_ns = work->snapshot->header.taken_ns;

    /* A file that was written before the snapshot had gone by then, or is in it. */
    if (work->same_volume && !is_after(remnant->modified, taken_ns) &&
        !is_after(remnant->born, taken_ns))
        return 0;
    if (!work->places.items && list_places(work, error))
        return -1;
    struct mr_ranges *freed =
        MR_MAX(remnant->modified.seconds, remnant->born.seconds) < work->overtaken_seconds
            ? &work->freed_earlier
            : &work->freed;

    for (size_t i = 0; i < remnant->run_count; i++) {
        const struct mr_run *run = &remnant->runs[i];

        if (!run->unwritten && !is_old_file(work, remnant, run) &&
            mr_ranges_add(freed, run->offset_bytes, run->length_bytes, error))
            return -1;
    }
    /* A log has the same file many times. */
    if (work->freed.count + work->freed_earlier.count > 2 * work->tidy_count + 4096) {
        mr_ranges_tidy(&work->freed);
        mr_ranges_tidy(&work->freed_earlier);
        work->tidy_count = work->freed.count + work->freed_earlier.count;
    }
    return 0;
}

/*
 * A volume that is older than the files under it was put there by an imaging program, or was made
 * under a wrong clock. Its root directory tells its age.
 */
static int64_t find_overtaking(const struct mr_current_fs *current,
                               const struct mr_snapshot *snapshot)
{
    const struct mr_snapshot *files = &current->host.files;

    if (!current->readable || mr_current_fs_is_old(current, snapshot))
        return INT64_MIN;
    const struct mr_time made = mr_time_from_ticks(
        files->header.volume.family, files->nodes.items[files->root].ticks[MR_TIME_BORN]);
    const int64_t changed_seconds = mr_last_change_seconds(snapshot, NULL);

    return made.seconds > 0 && made.seconds < changed_seconds ? changed_seconds : INT64_MIN;
}

static int add_freed(const struct mr_current_fs *current, const struct mr_snapshot *snapshot,
                     const struct mr_observer *observer, struct mr_signs *signs,
                     struct mr_error *error)
{
    const struct mr_fs *fs = current->volume.fs;
    struct freeing work = {.current = current,
                           .snapshot = snapshot,
                           .same_volume = mr_current_fs_is_old(current, snapshot),
                           .overtaken_seconds = find_overtaking(current, snapshot)};
    const struct mr_remnant_visitor visitor = {&work, note_remnant, observer};
    struct mr_error why;

    /* FAT's times are of an unknown zone, so they cannot tell what came after the snapshot. */
    if (!fs || !fs->salvager || (fs->lacks_records && work.same_volume))
        return 0;
    int result = fs->salvager->visit_remnants(current->volume.io, &visitor, &why)
                     ? mr_fail_if_fatal(&why, error)
                     : 0;

    mr_ranges_tidy(&work.freed);
    mr_ranges_tidy(&work.freed_earlier);
    if (!result &&
        (mr_ranges_unite_shifted(&signs->written, &work.freed, -current->shift_bytes,
                                 snapshot->header.volume.size_bytes, error) ||
         mr_ranges_unite_shifted(&signs->doubted, &work.freed_earlier, -current->shift_bytes,
                                 snapshot->header.volume.size_bytes, error)))
        result = -1;
    mr_ranges_release(&work.freed);
    mr_ranges_release(&work.freed_earlier);
    free(work.places.items);
    return result;
}

int mr_signs_read(const struct mr_current_fs *current, const struct mr_snapshot *snapshot,
                  const struct mr_observer *observer, struct mr_signs *signs,
                  struct mr_error *error)
{
    if (mr_ranges_unite(&signs->written, &snapshot->header.overwritten, error))
        return -1;
    if (!current)
        return 0;
    /* A table that leaves old files outside all its partitions may be that of a smaller disk. */
    if (current->footprints.table_end_bytes < mr_snapshot_reach_bytes(snapshot) &&
        !mr_current_fs_is_old(current, snapshot))
        signs->under_table.end = current->footprints.table_end_bytes;
    if (mr_signs_add_present(current, &signs->written, error) ||
        mr_ranges_unite(&signs->images, &current->footprints.images, error))
        return -1;
    return add_freed(current, snapshot, observer, signs, error);
}

void mr_signs_release(struct mr_signs *signs)
{
    mr_ranges_release(&signs->written);
    mr_ranges_release(&signs->images);
    mr_ranges_release(&signs->doubted);
}
