/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/moved.h"

#include "salvage/families.h"
#include "volume/halves.h"
#include "volume/joined.h"

#define MAX_TRIALS 6U

struct joining {
    struct mr_move move;
    const struct mr_salvage_options *options;
    struct mr_volume volume;
    struct mr_error *error;
};

/* Replaces `snapshot` with what salvage finds if the halves are so, unless that is nothing. */
static int salvage_as(const struct joining *work, struct mr_halves halves,
                      struct mr_snapshot *snapshot)
{
    static const uint64_t start = 0;
    const struct mr_observer quiet = mr_observer_quiet(work->options->observer);
    const struct mr_salvage_options options = {.starts_bytes = &start,
                                               .start_count = 1,
                                               .deleted = work->options->deleted,
                                               .current_usage = work->options->current_usage,
                                               .observer = &quiet};
    struct mr_candidates found = {0};
    struct mr_snapshot *best = NULL;
    struct mr_joined joined;
    const int result = mr_salvage_ask_families(
        mr_joined_init(&joined, mr_device_io(work->move.device), work->move.lower_bytes,
                       work->volume.size_bytes, halves),
        &options, &found, work->error);

    for (size_t i = 0; i < found.count && !result; i++) {
        const struct mr_header *header = &found.items[i].header;

        if (!header->volume.offset_bytes && header->volume.family == work->volume.family &&
            (!best || header->totals.files > best->header.totals.files))
            best = &found.items[i];
    }
    if (best) {
        mr_snapshot_release(snapshot);
        *snapshot = *best;
        *best = (struct mr_snapshot){0};
    }
    mr_salvage_release(&found);
    return result;
}

/* Records in the gap are found by giving it to each half in turn, and their files narrow it. */
static int find_seam(struct joining *work, struct mr_snapshot *snapshot)
{
    const struct mr_halves *halves = &work->move.halves;
    unsigned idle_trials = 0;

    if (mr_move_narrow(&work->move, snapshot, work->error))
        return -1;
    for (unsigned trial = 0; trial < MAX_TRIALS && idle_trials < 2 &&
                             halves->lower_end_bytes < halves->upper_start_bytes;
         trial++) {
        const uint64_t gap = halves->upper_start_bytes - halves->lower_end_bytes;
        const uint64_t seam = trial % 2 ? halves->upper_start_bytes : halves->lower_end_bytes;

        if (salvage_as(work, (struct mr_halves){halves->distance_bytes, seam, seam}, snapshot) ||
            mr_move_narrow(&work->move, snapshot, work->error))
            return -1;
        idle_trials =
            halves->upper_start_bytes - halves->lower_end_bytes == gap ? idle_trials + 1 : 0;
    }
    return mr_move_settle(&work->move, work->error);
}

/* The other half may have been found as a volume of its own. */
static void empty_other_halves(struct mr_candidates *found, size_t index, uint64_t lower,
                               uint64_t upper)
{
    for (size_t i = 0; i < found->count; i++) {
        const struct mr_volume *volume = &found->items[i].header.volume;

        if (i != index && volume->family == found->items[index].header.volume.family &&
            (volume->offset_bytes == lower || volume->offset_bytes == upper) &&
            (!volume->uuid[0] || !strcmp(volume->uuid, found->items[index].header.volume.uuid)))
            mr_snapshot_release(&found->items[i]);
    }
}

static int join(struct joining *work, struct mr_candidates *found, size_t index)
{
    struct mr_snapshot *snapshot = &found->items[index];
    const uint64_t lower = (uint64_t)work->move.lower_bytes;
    const uint64_t upper = lower + work->move.halves.distance_bytes;

    if (find_seam(work, snapshot) || salvage_as(work, work->move.halves, snapshot))
        return -1;
    snapshot->header.volume.offset_bytes = (uint64_t)work->move.lower_bytes;
    snapshot->header.halves = work->move.halves;
    empty_other_halves(found, index, lower, upper);
    return 0;
}

int mr_salvage_join_halves(struct mr_device *device, const struct mr_disk *disk,
                           const struct mr_salvage_options *options, struct mr_candidates *found,
                           struct mr_error *error)
{
    for (size_t i = 0; i < found->count; i++) {
        const struct mr_snapshot *snapshot = &found->items[i];
        struct joining work = {{.device = device, .observer = options->observer},
                               options,
                               snapshot->header.volume,
                               error};

        /* Only a volume that has kept a boot sector or a superblock has a known size. */
        if (!snapshot->nodes.count || !work.volume.uuid[0])
            continue;
        if (mr_move_detect(&work.move, disk, snapshot, (int64_t)work.volume.offset_bytes, true,
                           error) ||
            (work.move.halves.distance_bytes && join(&work, found, i)))
            return -1;
    }
    return 0;
}
