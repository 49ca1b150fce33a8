/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/remains.h"

#include "salvage/families.h"
#include "salvage/salvage.h"
#include "snapshot/compare.h"
#include "volume/families.h"

/* The volume that was used last: the snapshot's own, or one that has been used since. */
static struct mr_snapshot *choose(const struct mr_candidates *found, const uint64_t starts[2],
                                  const struct mr_snapshot *snapshot)
{
    const struct mr_header *old = &snapshot->header;
    struct mr_snapshot *best = NULL;
    int64_t best_seconds = INT64_MIN;

    for (size_t i = 0; i < found->count; i++) {
        const struct mr_volume *volume = &found->items[i].header.volume;
        const int64_t seconds = mr_last_change_seconds(&found->items[i], snapshot);
        const bool is_old = volume->family == old->volume.family &&
                            (!volume->uuid[0] || !strcmp(volume->uuid, old->volume.uuid));
        /* FAT's times are of an unknown zone. A boot sector of it is newer than any format. */
        const bool is_newer =
            mr_fs_of(volume->family)->lacks_records || seconds >= old->taken_ns / 1000000000;

        if ((volume->offset_bytes == starts[0] || volume->offset_bytes == starts[1]) &&
            (is_old || is_newer) &&
            (!best || seconds > best_seconds || (seconds == best_seconds && !is_old))) {
            best = &found->items[i];
            best_seconds = seconds;
        }
    }
    return best;
}

static int judge(const struct mr_preflight *preflight, const struct mr_snapshot *remains,
                 bool cut_off, struct mr_error *error)
{
    const struct mr_volume *volume = &remains->header.volume;
    const struct mr_fs *fs = mr_fs_of(volume->family);
    struct mr_situation situation = preflight->situation;
    struct mr_window window;

    /* A superblock or boot sector may say that there is a file system, though none was found. */
    situation.unreachable = cut_off || (!fs && mr_fs_for_type(situation.slot.type));
    if (fs && fs->find_hazards)
        fs->find_hazards(mr_window_init(&window, preflight->before, (int64_t)volume->offset_bytes,
                                        preflight->before->size_bytes - volume->offset_bytes),
                         &situation.hazards);
    return mr_policy_permit(&situation, MR_REMEDY_REBUILD, false, NULL, error);
}

/* `volume` starts where the slot does. */
static int search(const struct mr_preflight *preflight, const struct mr_job *job,
                  struct mr_io *volume, struct mr_snapshot *remains, struct mr_error *error)
{
    const struct mr_range old_range = preflight->site.old_range;
    const uint64_t starts[] = {0,
                               old_range.start - MR_MIN(old_range.start, preflight->range.start)};
    /* The search tells of volumes and sectors that are not the user's concern here. */
    const struct mr_observer quiet = mr_observer_quiet(job->observer);
    const struct mr_salvage_options options = {.starts_bytes = starts,
                                               .start_count = starts[1] ? 2 : 1,
                                               .current_usage = mr_fs_usage,
                                               .observer = &quiet};
    struct mr_candidates found = {0};
    int result = mr_salvage_ask_families(volume, &options, &found, error);
    struct mr_snapshot *best = result ? NULL : choose(&found, starts, job->snapshot);

    if (best) {
        *remains = *best;
        *best = (struct mr_snapshot){0};
    }
    mr_salvage_release(&found);
    return result;
}

/* The volume may have been longer than the slot. If so, the files that seem damaged are whole. */
static int look_past_slot(const struct mr_preflight *preflight, const struct mr_job *job,
                          bool *cut_off, struct mr_error *error)
{
    const uint64_t start = preflight->range.start;
    struct mr_snapshot longer = {0};
    struct mr_window window;
    const int result =
        search(preflight, job,
               mr_window_init(&window, mr_device_io(preflight->site.device), (int64_t)start,
                              preflight->site.disk.size_bytes - start),
               &longer, error);

    *cut_off = start + longer.header.volume.offset_bytes + mr_snapshot_reach_bytes(&longer) >
               preflight->range.end;
    mr_snapshot_release(&longer);
    return result;
}

int mr_remains_find(const struct mr_preflight *preflight, const struct mr_job *job,
                    struct mr_snapshot *remains, struct mr_error *error)
{
    bool cut_off = false;

    /* A salvaged snapshot is the result of this very search. */
    if (job->snapshot->header.origin == MR_ORIGIN_SALVAGE &&
        preflight->situation.found == MR_FOUND_NOTHING)
        return 0;
    if (search(preflight, job, preflight->before, remains, error))
        return -1;
    if (mr_snapshot_is_partial(remains) && preflight->range.end < preflight->site.disk.size_bytes &&
        look_past_slot(preflight, job, &cut_off, error))
        return -1;
    return judge(preflight, remains, cut_off, error);
}
