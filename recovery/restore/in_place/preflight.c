/* Step 1 of a restore in place: which range is written, and whether it is safe to. */
#include <stdio.h>

#include "base/text.h"
#include "restore/in_place/staged.h"

#define COPY_OUT_ADVICE "`restore --to DIRECTORY` copies the files out without writing here."

/* Whether no partition and no file system marks the old volume's place. */
static bool is_unmarked(const struct mr_site *site)
{
    return !site->has_slot || (!site->slot.number && site->slot.holding == MR_HOLDS_NOTHING &&
                               site->old_range.start > 0);
}

static int refuse_unmarked(const struct mr_site *site, struct mr_error *error)
{
    mr_error_set(error, MR_E_REFUSED, "no partition of %s starts where the old volume does",
                 site->disk.path);
    return mr_advise(error,
                     "`madrescue table` writes the saved partition table back. " COPY_OUT_ADVICE);
}

static int choose_range(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_site *site = &staged->site;
    struct mr_slot *slot = &staged->summary.slot;

    *slot = site->slot;
    if (is_unmarked(site)) {
        if (!staged->options.rebuild)
            return refuse_unmarked(site, error);
        *slot = (struct mr_slot){.offset_bytes = site->old_range.start,
                                 .size_bytes = site->old_range.end - site->old_range.start,
                                 .description = "space outside any partition"};
        mr_notice(staged->job->observer,
                  "No partition holds the old volume. To use it, write the saved "
                  "partition table back with `madrescue table`.");
    }
    staged->range = (struct mr_range){slot->offset_bytes, slot->offset_bytes + slot->size_bytes};
    staged->before = mr_window_init(&staged->window, mr_device_io(site->device),
                                    (int64_t)slot->offset_bytes, slot->size_bytes);
    return 0;
}

static int find_neighbours(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_header *header = &staged->job->snapshot->header;
    const int64_t distance = staged->site.fit.origin_bytes - (int64_t)header->volume.offset_bytes -
                             (int64_t)staged->range.start;

    for (size_t i = 0; i < header->table.partitions.count; i++) {
        const struct mr_partition *other = &header->table.partitions.items[i];
        const bool holds_ours =
            other->offset_bytes <= header->volume.offset_bytes &&
            header->volume.offset_bytes - other->offset_bytes < other->size_bytes;

        if (other->role != MR_PARTITION_EXTENDED && !holds_ours &&
            mr_ranges_add(&staged->neighbours, other->offset_bytes, other->size_bytes, error))
            return -1;
    }
    mr_ranges_tidy(&staged->neighbours);
    mr_ranges_shift(&staged->neighbours, distance, staged->before->size_bytes);
    if (staged->options.rebuild && staged->neighbours.count)
        mr_notice(staged->job->observer,
                  "This volume lies over other old partitions, and a rebuild writes into "
                  "them. If they hold files that you want, use `madrescue table` first.");
    return 0;
}

static int refuse_hibernated(const struct mr_staged *staged, struct mr_error *error)
{
    mr_error_set(error, MR_E_REFUSED,
                 "Windows is hibernated on %s, or uses fast start-up, and would undo or "
                 "corrupt any change",
                 staged->site.disk.path);
    return mr_advise(error, "Start Windows and shut it down fully (hold Shift). " COPY_OUT_ADVICE);
}

static int check_condition(const struct mr_staged *staged, struct mr_error *error)
{
    const char *path = staged->site.disk.path;

    switch (staged->current.volume.condition) {
    case MR_CONDITION_CLEAN:
        return 0;
    case MR_CONDITION_HIBERNATED:
        return refuse_hibernated(staged, error);
    case MR_CONDITION_DIRTY:
        return mr_fail(error, MR_E_CORRUPT,
                       "the file system on %s is dirty: it was not unmounted cleanly, or is marked "
                       "for checking",
                       path);
    case MR_CONDITION_UNREPLAYED:
        return mr_fail(error, MR_E_CORRUPT,
                       "the file system on %s has a journal that has not been replayed", path);
    default:
        return mr_fail(error, MR_E_CORRUPT,
                       "the file system on %s has features that cannot be written safely", path);
    }
}

/* MR_E_CORRUPT when only a rebuild can help. */
static int check_present(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_current_fs *current = &staged->current;
    const struct mr_check_options options = {
        .level = MR_CHECK_FULL, .allow_stale_sizes = true, .observer = staged->job->observer};

    if (!current->volume.fs && current->why.cause != MR_E_CORRUPT)
        return mr_fail(error, MR_E_CORRUPT, "the volume on %s holds %s, not NTFS or ext",
                       staged->site.disk.path, staged->summary.slot.description);
    if (current->volume.fs && !staged->options.rebuild && check_condition(staged, error))
        return -1;
    if (!current->volume.fs || !current->readable)
        return mr_fail(error, MR_E_CORRUPT, "the file system on %s cannot be read: %s",
                       staged->site.disk.path, current->why.what);
    struct mr_verdict *verdict = calloc(1, sizeof *verdict);
    int result = verdict ? current->volume.fs->check(current->volume.io, &options, verdict, error)
                         : mr_fail_memory(error);

    if (!result && verdict->fault_count)
        result = mr_fail(error, MR_E_CORRUPT,
                         "the file system on %s is inconsistent (%s faults; the first: %s)",
                         staged->site.disk.path, mr_count_text(verdict->fault_count).text,
                         verdict->faults[0].text);
    else if (!result && (current->host.files.skipped_count || !current->host.usage.used.count))
        result = mr_fail(error, MR_E_CORRUPT, "part of the file system on %s cannot be read",
                         staged->site.disk.path);
    else if (result && error->cause != MR_E_CANCELLED && error->cause != MR_E_NO_MEMORY)
        error->cause = MR_E_CORRUPT;
    free(verdict);
    staged->consistent = !result;
    return result ? -1 : check_condition(staged, error);
}

static int admit_rebuild(const struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_slot *slot = &staged->summary.slot;

    if (staged->options.discard_current)
        return 0;
    if (staged->current.volume.fs)
        return staged->current.volume.condition == MR_CONDITION_HIBERNATED
                   ? refuse_hibernated(staged, error)
                   : 0;
    if (slot->holding == MR_HOLDS_NOTHING || mr_fs_for_type(slot->type))
        return 0;
    mr_error_set(error, MR_E_REFUSED,
                 "the volume on %s now holds %s, whose files a rebuild cannot carry over",
                 staged->site.disk.path, slot->description);
    return mr_advise(error, "Save what you need from it, then add --discard-current.");
}

static int judge_present(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_slot *slot = &staged->summary.slot;

    if (slot->holding == MR_HOLDS_CONTAINER && !staged->options.rebuild)
        return mr_slot_refuse(&staged->site.disk, slot, error);
    if (staged->current.hidden && !staged->options.rebuild)
        return refuse_unmarked(&staged->site, error);
    staged->present_start_bytes =
        staged->current.volume.window.origin_bytes - (int64_t)staged->range.start;
    staged->sound = !check_present(staged, error);
    if (!staged->sound && (error->cause == MR_E_CANCELLED || error->cause == MR_E_NO_MEMORY))
        return -1;
    if (staged->options.rebuild)
        return admit_rebuild(staged, error);
    if (staged->sound || error->cause != MR_E_CORRUPT)
        return staged->sound ? 0 : -1;
    const bool carries = slot->holding == MR_HOLDS_NOTHING || mr_fs_for_type(slot->type);
    return mr_advise(
        error,
        "Do not let another tool repair it yet: that may overwrite lost files. --rebuild%s makes "
        "a new file system %s. " COPY_OUT_ADVICE,
        carries ? "" : " --discard-current",
        carries ? "and carries over what can be read" : "in its place");
}

int mr_staged_preflight(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_job *job = staged->job;
    struct mr_site *site = &staged->site;

    if (mr_site_open(site, job, staged->options.dry_run ? MR_READ_ONLY : MR_READ_WRITE, error) ||
        choose_range(staged, error) || mr_device_claim(site->device, staged->range, error))
        return -1;
    staged->summary.disk = &site->disk;
    if (!staged->options.dry_run &&
        mr_journal_prepare(staged->journal_directory, site->device, &site->disk, staged->range,
                           job->observer, error))
        return -1;
    if (mr_current_fs_open(&staged->current, site, job->snapshot, job->observer, error) ||
        judge_present(staged, error))
        return -1;
    return find_neighbours(staged, error);
}
