#include "restore/in_place/preflight.h"

#include <stdio.h>

#include "base/text.h"
#include "volume/families.h"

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

static int choose_range(struct mr_preflight *preflight, const struct mr_job *job,
                        const struct mr_in_place_options *options, struct mr_error *error)
{
    const struct mr_site *site = &preflight->site;
    struct mr_slot *slot = &preflight->slot;

    *slot = site->slot;
    if (is_unmarked(site)) {
        if (!options->rebuild)
            return refuse_unmarked(site, error);
        *slot = (struct mr_slot){.offset_bytes = site->old_range.start,
                                 .size_bytes = site->old_range.end - site->old_range.start,
                                 .description = "space outside any partition"};
        mr_notice(job->observer, "No partition holds the old volume. To use it, write the saved "
                                 "partition table back with `madrescue table`.");
    }
    preflight->range = (struct mr_range){slot->offset_bytes, slot->offset_bytes + slot->size_bytes};
    preflight->before = mr_window_init(&preflight->window, mr_device_io(site->device),
                                       (int64_t)slot->offset_bytes, slot->size_bytes);
    return 0;
}

static int find_neighbours(struct mr_preflight *preflight, const struct mr_job *job,
                           const struct mr_in_place_options *options, struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;
    const int64_t distance = preflight->site.fit.origin_bytes -
                             (int64_t)header->volume.offset_bytes - (int64_t)preflight->range.start;

    for (size_t i = 0; i < header->table.partitions.count; i++) {
        const struct mr_partition *other = &header->table.partitions.items[i];
        const bool holds_ours =
            other->offset_bytes <= header->volume.offset_bytes &&
            header->volume.offset_bytes - other->offset_bytes < other->size_bytes;

        if (other->role != MR_PARTITION_EXTENDED && !holds_ours &&
            mr_ranges_add(&preflight->neighbours, other->offset_bytes, other->size_bytes, error))
            return -1;
    }
    mr_ranges_tidy(&preflight->neighbours);
    mr_ranges_shift(&preflight->neighbours, distance, preflight->before->size_bytes);
    if (options->rebuild && preflight->neighbours.count)
        mr_notice(job->observer,
                  "This volume lies over other old partitions, and a rebuild writes into "
                  "them. If they hold files that you want, use `madrescue table` first.");
    return 0;
}

static int refuse_hibernated(const struct mr_preflight *preflight, struct mr_error *error)
{
    mr_error_set(error, MR_E_REFUSED,
                 "Windows is hibernated on %s, or uses fast start-up, and would undo or "
                 "corrupt any change",
                 preflight->site.disk.path);
    return mr_advise(error, "Start Windows and shut it down fully (hold Shift). " COPY_OUT_ADVICE);
}

static int check_condition(const struct mr_preflight *preflight, struct mr_error *error)
{
    const char *path = preflight->site.disk.path;

    switch (preflight->current.volume.condition) {
    case MR_CONDITION_CLEAN:
        return 0;
    case MR_CONDITION_HIBERNATED:
        return refuse_hibernated(preflight, error);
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
static int check_present(struct mr_preflight *preflight, const struct mr_job *job,
                         const struct mr_in_place_options *options, struct mr_error *error)
{
    const struct mr_current_fs *current = &preflight->current;
    const struct mr_check_options check = {
        .level = MR_CHECK_FULL, .allow_stale_sizes = true, .observer = job->observer};

    if (!current->volume.fs && current->why.cause != MR_E_CORRUPT)
        return mr_fail(error, MR_E_CORRUPT, "the volume on %s holds %s, not NTFS or ext",
                       preflight->site.disk.path, preflight->slot.description);
    if (current->volume.fs && !options->rebuild && check_condition(preflight, error))
        return -1;
    if (!current->volume.fs || !current->readable)
        return mr_fail(error, MR_E_CORRUPT, "the file system on %s cannot be read: %s",
                       preflight->site.disk.path, current->why.what);
    struct mr_verdict *verdict = calloc(1, sizeof *verdict);
    int result = verdict ? current->volume.fs->check(current->volume.io, &check, verdict, error)
                         : mr_fail_memory(error);

    if (!result && verdict->fault_count)
        result = mr_fail(error, MR_E_CORRUPT,
                         "the file system on %s is inconsistent (%s faults; the first: %s)",
                         preflight->site.disk.path, mr_count_text(verdict->fault_count).text,
                         verdict->faults[0].text);
    else if (!result && (current->host.files.skipped_count || !current->host.usage.used.count))
        result = mr_fail(error, MR_E_CORRUPT, "part of the file system on %s cannot be read",
                         preflight->site.disk.path);
    else if (result && error->cause != MR_E_CANCELLED && error->cause != MR_E_NO_MEMORY)
        error->cause = MR_E_CORRUPT;
    free(verdict);
    preflight->consistent = !result;
    return result ? -1 : check_condition(preflight, error);
}

static int admit_rebuild(const struct mr_preflight *preflight,
                         const struct mr_in_place_options *options, struct mr_error *error)
{
    const struct mr_slot *slot = &preflight->slot;

    if (options->discard_current)
        return 0;
    if (preflight->current.volume.fs)
        return preflight->current.volume.condition == MR_CONDITION_HIBERNATED
                   ? refuse_hibernated(preflight, error)
                   : 0;
    if (slot->holding == MR_HOLDS_NOTHING || mr_fs_for_type(slot->type))
        return 0;
    mr_error_set(error, MR_E_REFUSED,
                 "the volume on %s now holds %s, whose files a rebuild cannot carry over",
                 preflight->site.disk.path, slot->description);
    return mr_advise(error, "Save what you need from it, then add --discard-current.");
}

static int judge_present(struct mr_preflight *preflight, const struct mr_job *job,
                         const struct mr_in_place_options *options, struct mr_error *error)
{
    const struct mr_slot *slot = &preflight->slot;

    if (slot->holding == MR_HOLDS_CONTAINER && !options->rebuild)
        return mr_slot_refuse(&preflight->site.disk, slot, error);
    if (preflight->current.hidden && !options->rebuild)
        return refuse_unmarked(&preflight->site, error);
    preflight->current_start_bytes =
        preflight->current.volume.window.origin_bytes - (int64_t)preflight->range.start;
    preflight->sound = !check_present(preflight, job, options, error);
    if (!preflight->sound && (error->cause == MR_E_CANCELLED || error->cause == MR_E_NO_MEMORY))
        return -1;
    if (options->rebuild)
        return admit_rebuild(preflight, options, error);
    if (preflight->sound || error->cause != MR_E_CORRUPT)
        return preflight->sound ? 0 : -1;
    const bool carries = slot->holding == MR_HOLDS_NOTHING || mr_fs_for_type(slot->type);
    return mr_advise(
        error,
        "Do not let another tool repair it yet: that may overwrite lost files. --rebuild%s makes "
        "a new file system %s. " COPY_OUT_ADVICE,
        carries ? "" : " --discard-current",
        carries ? "and carries over what can be read" : "in its place");
}

int mr_preflight_run(struct mr_preflight *preflight, const struct mr_job *job,
                     const struct mr_in_place_options *options, struct mr_error *error)
{
    struct mr_site *site = &preflight->site;

    if (mr_site_open(site, job, options->dry_run ? MR_READ_ONLY : MR_READ_WRITE, error) ||
        choose_range(preflight, job, options, error) ||
        mr_device_claim(site->device, preflight->range, error))
        return -1;
    if (!options->dry_run &&
        mr_journal_prepare(options->journal_directory, site->device, &site->disk, preflight->range,
                           job->observer, error))
        return -1;
    if (mr_current_fs_open(&preflight->current, site, job->snapshot, job->observer, error) ||
        judge_present(preflight, job, options, error))
        return -1;
    return find_neighbours(preflight, job, options, error);
}

void mr_preflight_release(struct mr_preflight *preflight)
{
    mr_ranges_release(&preflight->neighbours);
    mr_current_fs_close(&preflight->current);
    mr_site_close(&preflight->site);
}
