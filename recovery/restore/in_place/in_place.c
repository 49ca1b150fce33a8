/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A restore in place, step by step. Nothing reaches the disk before mr_in_place_commit. */
#include "restore/in_place/in_place.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "newest/newest.h"
#include "restore/in_place/collateral.h"
#include "restore/in_place/create.h"
#include "restore/in_place/rebuild.h"
#include "restore/in_place/remains.h"
#include "restore/in_place/retype.h"
#include "volume/families.h"

/* After so many rounds of finding more files under the new tables, all are selected. */
#define MAX_ROUNDS 3U

struct mr_staged {
    const struct mr_job *job;
    struct mr_in_place_options options;
    char journal_directory[MR_PATH_BYTES];
    struct mr_report *report;
    struct mr_summary summary;
    struct mr_preflight preflight;
    struct mr_snapshot remains;
    struct mr_newer_work newer;
    struct mr_ranges spared; /* for that work, from the start of the range that is written */
    struct mr_retyping retyping;
    uint8_t *selected; /* the job's, and what would not outlive the restore otherwise */

    /* Made anew when the selection has to grow. */
    uint8_t *wanted;
    struct mr_survey survey;
    struct mr_resident_cache residents;
    struct mr_source source;
    struct mr_match match;
    struct mr_overlay *overlay;
    struct mr_rebuilt rebuilt;
    struct mr_ranges changed;
};

static int survey(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_job *job = staged->job;

    if (mr_report_start(staged->report, job->snapshot,
                        staged->options.rebuild ? "rebuild" : "in-place",
                        &staged->preflight.site.disk, error) ||
        mr_wanted_nodes(job->snapshot, staged->selected, &staged->wanted, error) ||
        mr_resident_cache_start(&staged->residents, job->snapshot, error))
        return -1;
    const struct mr_survey_request request = {.snapshot = job->snapshot,
                                              .wanted = staged->wanted,
                                              .depth = job->depth,
                                              .current = &staged->preflight.current,
                                              .overwritten = &staged->newer.taken,
                                              .observer = job->observer,
                                              .context = &staged->residents,
                                              .sink = mr_resident_cache_keep};
    staged->source = (struct mr_source){job->snapshot,
                                        staged->preflight.site.old_volume,
                                        staged->preflight.site.fit.origin_bytes -
                                            (int64_t)staged->preflight.range.start,
                                        staged->selected,
                                        &staged->survey,
                                        &staged->residents};
    return mr_survey_site(&staged->preflight.site, &request, &staged->survey, staged->report,
                          error);
}

/* Whether it has no more than a format, and the first sight of it by Windows, leave there. */
static bool is_empty(const struct mr_snapshot *files)
{
    static const char *const usual[] = {"lost+found", "System Volume Information", "$RECYCLE.BIN"};
    const struct mr_children top = mr_node_children(files, files->root);
    uint32_t usual_count = 0;

    for (size_t i = 0; i < MR_COUNT(usual); i++)
        usual_count += mr_node_child(files, files->root, mr_bytes_of(usual[i])) != MR_NONE;
    return usual_count == top.end - top.first;
}

static bool has_old_identity(const struct mr_staged *staged)
{
    const char *old = staged->job->snapshot->header.volume.uuid;

    return !old[0] || !strcmp(old, staged->preflight.current.volume.info.uuid);
}

static bool makes_anything(const struct mr_staged *staged)
{
    for (uint32_t name = 0; name < staged->source.snapshot->names.count; name++) {
        if (mr_match_makes(&staged->match, &staged->source, name))
            return true;
    }
    return staged->match.stand_ins.count;
}

/* Where staged changes may spill to. A dry run makes no directory, and may have none. */
static const char *spill_directory(const struct mr_staged *staged)
{
    const char *directory = staged->journal_directory;
    struct stat status;
    const bool usable =
        !staged->options.dry_run ||
        (!stat(directory, &status) && S_ISDIR(status.st_mode) && !access(directory, W_OK) &&
         !mr_device_holds_path(staged->preflight.site.device, staged->preflight.range, directory));

    return usable ? directory : NULL;
}

/* The file system that the files go to. */
static const struct mr_host *host_of(const struct mr_staged *staged)
{
    return staged->options.rebuild ? &staged->rebuilt.host : &staged->preflight.current.host;
}

/* Whether the present file system is like the old one, and in its place. */
static bool is_native(const struct mr_staged *staged)
{
    const struct mr_preflight *preflight = &staged->preflight;

    return preflight->situation.found == MR_FOUND_SOUND && !preflight->current_start_bytes &&
           mr_source_is_native(&staged->source, &preflight->current.host);
}

/* Whether the host gets the old root's metadata and the old volume's identity. */
static bool takes_over(const struct mr_staged *staged)
{
    return staged->options.rebuild ||
           (is_native(staged) && is_empty(&staged->preflight.current.host.files));
}

static int rebuild(struct mr_staged *staged, struct mr_error *error)
{
    struct mr_current_fs *current = &staged->preflight.current;
    struct mr_snapshot *files = current->readable ? &current->host.files : &staged->remains;
    const struct mr_rebuild_request request = {
        .preflight = &staged->preflight,
        .old = &staged->source,
        .current_files = staged->options.discard_current || !files->names.count ? NULL : files,
        .are_remains = !current->readable,
        .spared = &staged->spared,
        .overlay = staged->overlay,
        .observer = staged->job->observer};

    if (mr_rebuild(&request, &staged->rebuilt, error))
        return -1;
    mr_match_release(&staged->match);
    return mr_match_run(&staged->source, host_of(staged), request.observer, &staged->match, error);
}

/* Matches the snapshot with its host. No overlay is made if there is nothing to do. */
static int match(struct mr_staged *staged, struct mr_error *error)
{
    bool has_work = true;

    /* A rebuild of what a rebuild has left is no different from a second restore. */
    if (!staged->options.rebuild || (is_native(staged) && has_old_identity(staged))) {
        if (mr_match_run(&staged->source, &staged->preflight.current.host, staged->job->observer,
                         &staged->match, error))
            return -1;
        has_work = makes_anything(staged) || (takes_over(staged) && !has_old_identity(staged));
    }
    if (has_work && (mr_overlay_create(staged->preflight.before, spill_directory(staged),
                                       &staged->overlay, error) ||
                     (staged->options.rebuild && rebuild(staged, error))))
        return -1;
    return mr_match_report(&staged->match, &staged->source, staged->report, error);
}

/* Steps 3 to 6. */
static int place(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_placing_request request = {.source = &staged->source,
                                               .host = host_of(staged),
                                               .match = &staged->match,
                                               .overlay = mr_overlay_io(staged->overlay),
                                               .replayed = staged->preflight.site.log_replay,
                                               .spared = &staged->rebuilt.spared,
                                               .neighbours = &staged->preflight.neighbours,
                                               .takes_over = takes_over(staged),
                                               .report = staged->report,
                                               .observer = staged->job->observer};
    struct mr_placing *placing = NULL;
    const bool failed = mr_ranges_unite(&staged->rebuilt.spared, &staged->spared, error) ||
                        mr_placing_start(&request, &placing, error) ||
                        mr_placing_fence(placing, error) || mr_placing_plan(placing, error) ||
                        mr_placing_create(placing, error) || mr_placing_lift(placing, error);

    staged->summary.names_created = failed ? 0 : mr_placing_names_created(placing);
    mr_placing_free(placing);
    mr_resident_cache_release(&staged->residents);
    return failed ? -1 : 0;
}

static void summarize(struct mr_staged *staged)
{
    struct mr_summary *summary = &staged->summary;

    snprintf(summary->type, sizeof summary->type, "%s", host_of(staged)->files.header.volume.type);
    summary->files_carried = staged->rebuilt.files_carried;
    summary->restores_identity = takes_over(staged) && staged->job->snapshot->header.volume.uuid[0];
    /* If the host could hold none of the names, making room for them is no reason to write. */
    if (summary->names_created || staged->options.rebuild ||
        (takes_over(staged) && !has_old_identity(staged)))
        summary->changed_bytes = mr_ranges_total(&staged->changed);
}

static int check(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_fs *fs = host_of(staged)->fs;
    const bool incremental = !staged->options.rebuild;
    const struct mr_check_options options = {.level = MR_CHECK_FULL,
                                             .before =
                                                 incremental ? staged->preflight.before : NULL,
                                             .changed = incremental ? &staged->changed : NULL,
                                             .observer = staged->job->observer};

    if (mr_overlay_changed(staged->overlay, &staged->changed, error))
        return -1;
    summarize(staged);
    struct mr_verdict *verdict = calloc(1, sizeof *verdict);
    int result = verdict ? fs->check(mr_overlay_io(staged->overlay), &options, verdict, error)
                         : mr_fail_memory(error);

    if (!result && verdict->fault_count) {
        mr_error_set(error, MR_E_CORRUPT,
                     "the restored volume would not be consistent (%s faults; the first: %s)",
                     mr_count_text(verdict->fault_count).text, verdict->faults[0].text);
        mr_error_advise(error, "This is a fault in madrescue.");
        result = mr_offer(error, MR_DO_COPY_OUT);
    }
    free(verdict);
    return result || mr_overlay_failure(staged->overlay) ? -1 : 0;
}

/* Steps 2 to 7. */
static int stage(struct mr_staged *staged, struct mr_error *error)
{
    if (survey(staged, error) || match(staged, error))
        return -1;
    return staged->overlay && (place(staged, error) || check(staged, error)) ? -1 : 0;
}

static void unstage(struct mr_staged *staged)
{
    mr_rebuilt_release(&staged->rebuilt);
    mr_match_release(&staged->match);
    mr_survey_release(&staged->survey);
    mr_resident_cache_release(&staged->residents);
    mr_ranges_release(&staged->changed);
    mr_overlay_free(staged->overlay);
    staged->overlay = NULL;
    free(staged->wanted);
    staged->wanted = NULL;
    staged->summary.changed_bytes = 0;
}

static int remark_added(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = staged->job->snapshot;

    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        if (staged->selected[name] && !staged->job->selected[name] &&
            staged->report->states[name] < MR_PRESENT &&
            snapshot->nodes.items[snapshot->names.items[name].node].type != MR_TYPE_DIRECTORY &&
            mr_report_remark(staged->report, name,
                             "not asked for, but restored: the file system's tables "
                             "would have overwritten it",
                             error))
            return -1;
    }
    return 0;
}

static int select_collateral(struct mr_staged *staged, bool *grown, struct mr_error *error)
{
    const struct mr_collateral_request request = {.preflight = &staged->preflight,
                                                  .source = &staged->source,
                                                  .match = &staged->match,
                                                  .wanted = staged->wanted,
                                                  .after = mr_overlay_io(staged->overlay),
                                                  .changed = &staged->changed,
                                                  .discards_current =
                                                      staged->options.discard_current,
                                                  .observer = staged->job->observer};

    return mr_collateral_select(&request, staged->selected, grown, error);
}

static int stage_safely(struct mr_staged *staged, struct mr_error *error)
{
    const size_t name_count = staged->job->snapshot->names.count;
    bool grown = false;

    staged->selected = malloc(name_count + 1);
    if (!staged->selected)
        return mr_fail_memory(error);
    memcpy(staged->selected, staged->job->selected, name_count);
    for (unsigned round = 0;; round++) {
        if (stage(staged, error) ||
            (staged->summary.changed_bytes && select_collateral(staged, &grown, error)))
            return -1;
        if (!staged->summary.changed_bytes || !grown)
            return round ? remark_added(staged, error) : 0;
        if (round == MAX_ROUNDS)
            memset(staged->selected, 1, name_count);
        unstage(staged);
        mr_report_release(staged->report);
    }
}

static int find_remains(struct mr_staged *staged, struct mr_error *error)
{
    if (!staged->options.rebuild || staged->options.discard_current ||
        staged->preflight.current.readable)
        return 0;
    return mr_remains_find(&staged->preflight, staged->job, &staged->remains, error);
}

static struct mr_saved_key saved_key(const struct mr_staged *staged, const char *uuid)
{
    return (struct mr_saved_key){staged->journal_directory, &staged->job->snapshot->header,
                                 &staged->preflight.site.disk, uuid};
}

static int find_newer_work(struct mr_staged *staged, struct mr_error *error)
{
    struct mr_preflight *preflight = &staged->preflight;
    const struct mr_saved_key key = saved_key(staged, preflight->current.volume.info.uuid);

    if (mr_newer_work_find(&staged->newer, staged->job, &preflight->site, &preflight->current,
                           error) ||
        mr_newer_work_spare(&staged->newer, &key, &staged->spared, error))
        return -1;
    mr_ranges_shift(&staged->spared,
                    preflight->site.fit.origin_bytes - (int64_t)preflight->range.start,
                    preflight->before->size_bytes);
    return 0;
}

static int save_newer_work(struct mr_staged *staged, struct mr_error *error)
{
    struct mr_volume restored;
    enum mr_condition condition;

    if (mr_fs_describe(mr_overlay_io(staged->overlay), &restored, &condition, error))
        return -1;
    const struct mr_saved_key key = saved_key(staged, restored.uuid);

    return mr_newer_work_save(&staged->newer, &key, &staged->preflight.site,
                              &staged->preflight.current, staged->report, error);
}

static int retype(struct mr_staged *staged, struct mr_error *error)
{
    if (!staged->options.rebuild || !staged->summary.changed_bytes)
        return 0;
    return mr_retyping_stage(&staged->retyping, &staged->preflight, staged->job,
                             spill_directory(staged), error);
}

/* An empty NTFS has the layout that follows from its size and cluster size, as a rebuild's would.
 */
static bool has_old_layout(const struct mr_staged *staged)
{
    const struct mr_volume *old = &staged->job->snapshot->header.volume;
    const struct mr_volume *now = &staged->preflight.current.volume.info;

    return staged->options.rebuild || (takes_over(staged) && old->family == MR_FAMILY_NTFS &&
                                       old->cluster_bytes == now->cluster_bytes &&
                                       old->formatted_bytes == now->formatted_bytes);
}

/* A library reports a failure of the overlay as one of its own, so the overlay's is preferred. */
static void explain(const struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_error *failure = staged->overlay ? mr_overlay_failure(staged->overlay) : NULL;

    if (failure) {
        *error = *failure;
    } else if (error->cause == MR_E_NO_SPACE && staged->overlay && has_old_layout(staged)) {
        error->actions |= MR_DO_COPY_OUT | MR_DO_FEWER_FILES;
    } else if (error->cause == MR_E_NO_SPACE && staged->overlay) {
        mr_error_advise(error,
                        "A rebuild gives the volume its old layout, so that little has to move.");
        error->actions |= MR_DO_REBUILD | MR_DO_COPY_OUT;
    }
    /* A rebuild that cannot go on is not helped by the advice to rebuild. */
    if (staged->options.rebuild)
        error->actions &= ~(uint32_t)MR_DO_REBUILD;
    error->disk = MR_DISK_UNCHANGED;
}

int mr_in_place_stage(const struct mr_job *job, const struct mr_in_place_options *options,
                      struct mr_report *report, struct mr_staged **result, struct mr_error *error)
{
    struct mr_staged *staged = calloc(1, sizeof *staged);

    *result = NULL;
    if (!staged)
        return mr_fail_memory(error);
    staged->job = job;
    staged->options = *options;
    staged->report = report;
    snprintf(staged->journal_directory, sizeof staged->journal_directory, "%s",
             options->journal_directory ? options->journal_directory : "");
    staged->options.journal_directory = staged->journal_directory;
    if (mr_preflight_run(&staged->preflight, job, &staged->options, error) ||
        find_remains(staged, error) || find_newer_work(staged, error) ||
        stage_safely(staged, error) || retype(staged, error) ||
        mr_newer_work_report(&staged->newer, report, error)) {
        explain(staged, error);
        mr_in_place_close(staged);
        return -1;
    }
    if (report->bytes_unreadable && staged->summary.changed_bytes &&
        staged->preflight.situation.found != MR_FOUND_UNREADABLE)
        mr_policy_warn_failing(job->observer);
    staged->summary.disk = &staged->preflight.site.disk;
    staged->summary.slot = staged->preflight.slot;
    *result = staged;
    return 0;
}

const struct mr_summary *mr_in_place_summary(const struct mr_staged *staged)
{
    return &staged->summary;
}

/* Whatever changes when the volume is used, before the commit or after it. */
static int gather_witness(struct mr_staged *staged, struct mr_usage *before, struct mr_usage *after,
                          struct mr_error *error)
{
    if (mr_fs_usage(staged->preflight.before, before, error)) {
        if (error->cause == MR_E_NO_MEMORY)
            return -1;
        mr_usage_release(before);
    }
    if (mr_fs_usage(mr_overlay_io(staged->overlay), after, error))
        return -1;
    return mr_ranges_unite(&after->witness, &before->witness, error);
}

int mr_in_place_written(const struct mr_staged *staged, struct mr_ranges *written,
                        struct mr_error *error)
{
    const struct mr_range range = staged->preflight.range;

    *written = (struct mr_ranges){0};
    if (!staged->summary.changed_bytes)
        return 0;
    return mr_ranges_unite_shifted(written, &staged->changed, (int64_t)range.start, range.end,
                                   error);
}

int mr_in_place_commit(struct mr_staged *staged, struct mr_error *error)
{
    struct mr_usage before = {0};
    struct mr_usage after = {0};
    struct mr_commit commit = {
        .device = staged->preflight.site.device,
        .disk = &staged->preflight.site.disk,
        .range = staged->preflight.range,
        .overlay = staged->overlay,
        .live = &before.used,
        .witness = &after.witness,
        .purpose = staged->options.rebuild ? "rebuild" : "restore",
        .directory = staged->journal_directory,
    };

    if (staged->options.dry_run)
        return mr_fail(error, MR_E_REFUSED, "a dry run writes nothing");
    if (!staged->summary.changed_bytes)
        return 0;
    const int result =
        gather_witness(staged, &before, &after, error) || save_newer_work(staged, error) ||
                mr_retyping_join(&staged->retyping, &commit, &before.used, &after.witness, error)
            ? mr_fail_unchanged(error)
            : mr_journal_commit(&commit, staged->job->observer, staged->report->journal, error);
    mr_usage_release(&before);
    mr_usage_release(&after);
    if (!result && staged->preflight.situation.replaces_table)
        mr_device_reread_table(commit.device, staged->job->observer);
    return result;
}

void mr_in_place_close(struct mr_staged *staged)
{
    if (!staged)
        return;
    unstage(staged);
    free(staged->selected);
    mr_retyping_release(&staged->retyping);
    mr_snapshot_release(&staged->remains);
    mr_newer_work_release(&staged->newer);
    mr_ranges_release(&staged->spared);
    mr_preflight_release(&staged->preflight);
    free(staged);
}
