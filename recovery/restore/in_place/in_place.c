/* A restore in place, step by step. Nothing reaches the disk before mr_in_place_commit. */
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "restore/in_place/staged.h"

/* After so many rounds of finding more files under the new tables, all are selected. */
#define MAX_ROUNDS 3U

static int survey(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_job *job = staged->job;

    if (mr_report_start(staged->report, job->snapshot,
                        staged->options.rebuild ? "rebuild" : "in-place", &staged->site.disk,
                        error) ||
        mr_wanted_nodes(job->snapshot, staged->selected, &staged->wanted, error) ||
        mr_resident_cache_start(&staged->residents, job->snapshot, error))
        return -1;
    const struct mr_survey_request request = {.snapshot = job->snapshot,
                                              .wanted = staged->wanted,
                                              .depth = job->depth,
                                              .current = &staged->current,
                                              .observer = job->observer,
                                              .context = &staged->residents,
                                              .sink = mr_resident_cache_keep};
    staged->source =
        (struct mr_source){job->snapshot,
                           staged->site.old_volume,
                           staged->site.fit.origin_bytes - (int64_t)staged->range.start,
                           staged->selected,
                           &staged->survey,
                           &staged->residents};
    return mr_survey_site(&staged->site, &request, &staged->survey, staged->report, error);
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

    return !old[0] || !strcmp(old, staged->current.volume.info.uuid);
}

static bool makes_anything(const struct mr_staged *staged)
{
    for (uint32_t name = 0; name < staged->source.snapshot->names.count; name++) {
        if (mr_match_makes(&staged->match, &staged->source, name))
            return true;
    }
    return staged->match.stand_ins.count;
}

static int make_overlay(struct mr_staged *staged, struct mr_error *error)
{
    const char *directory = staged->journal_directory;
    struct stat status;
    const bool usable =
        !staged->options.dry_run ||
        (!stat(directory, &status) && S_ISDIR(status.st_mode) && !access(directory, W_OK) &&
         !mr_device_holds_path(staged->site.device, staged->range, directory));

    return mr_overlay_create(staged->before, usable ? directory : NULL, &staged->overlay, error);
}

/* Matches the snapshot with the host that it goes to. There is no overlay if nothing is to be done.
 */
static int match(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_observer *observer = staged->job->observer;
    const struct mr_host *host = &staged->current.host;
    const bool rebuild = staged->options.rebuild;
    const bool native =
        staged->sound && !staged->present_start_bytes && mr_source_is_native(&staged->source, host);
    const bool takes_over = rebuild || (native && is_empty(&host->files));

    /* A rebuild of what a rebuild has left is no different from a second restore. */
    if (!rebuild || (native && has_old_identity(staged))) {
        if (mr_match_run(&staged->source, host, observer, &staged->match, error))
            return -1;
        if (!makes_anything(staged) && (!takes_over || has_old_identity(staged)))
            return mr_match_report(&staged->match, &staged->source, staged->report, error);
    }
    if (make_overlay(staged, error) || mr_space_find_stale(&staged->placing.space, &staged->source,
                                                           staged->site.log_replay, error))
        return -1;
    if (rebuild) {
        host = &staged->rebuilt;
        mr_match_release(&staged->match);
        if (mr_staged_rebuild(staged, error) ||
            mr_match_run(&staged->source, host, observer, &staged->match, error))
            return -1;
    }
    staged->placing = (struct mr_placing){.source = &staged->source,
                                          .host = host,
                                          .match = &staged->match,
                                          .overlay = mr_overlay_io(staged->overlay),
                                          .neighbours = &staged->neighbours,
                                          .takes_over = takes_over,
                                          .report = staged->report,
                                          .observer = observer,
                                          .space = staged->placing.space};
    return mr_match_report(&staged->match, &staged->source, staged->report, error);
}

static void summarize(struct mr_staged *staged)
{
    const struct mr_placing *placing = &staged->placing;
    struct mr_summary *summary = &staged->summary;

    snprintf(summary->type, sizeof summary->type, "%s", placing->host->files.header.volume.type);
    summary->names_created = placing->names_created;
    summary->restores_identity =
        placing->takes_over && staged->job->snapshot->header.volume.uuid[0];
    /* If the host could hold none of the names, making room for them is no reason to write. */
    if (placing->names_created || staged->options.rebuild ||
        (placing->takes_over && !has_old_identity(staged)))
        summary->changed_bytes = mr_ranges_total(&staged->changed);
}

static int check(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_fs *fs = staged->placing.host->fs;
    const bool incremental = !staged->options.rebuild;
    const struct mr_check_options options = {.level = MR_CHECK_FULL,
                                             .before = incremental ? staged->before : NULL,
                                             .changed = incremental ? &staged->changed : NULL,
                                             .observer = staged->job->observer};

    if (mr_overlay_changed(staged->overlay, &staged->changed, error))
        return -1;
    summarize(staged);
    mr_placing_release(&staged->placing);
    mr_resident_cache_release(&staged->residents);
    struct mr_verdict *verdict = calloc(1, sizeof *verdict);
    int result = verdict ? fs->check(mr_overlay_io(staged->overlay), &options, verdict, error)
                         : mr_fail_memory(error);

    if (!result && verdict->fault_count) {
        mr_error_set(error, MR_E_CORRUPT,
                     "the restored volume would not be consistent (%s faults; the first: %s)",
                     mr_count_text(verdict->fault_count).text, verdict->faults[0].text);
        result =
            mr_advise(error, "This is a fault in madrescue. Copy the files out with --to instead.");
    }
    free(verdict);
    return result || mr_overlay_failure(staged->overlay) ? -1 : 0;
}

/* Steps 2 to 7. */
static int stage(struct mr_staged *staged, struct mr_error *error)
{
    if (survey(staged, error) || match(staged, error))
        return -1;
    if (!staged->overlay)
        return 0;
    if (mr_placing_fence(&staged->placing, error) || mr_placing_plan(&staged->placing, error) ||
        mr_placing_create(&staged->placing, error) || mr_placing_lift(&staged->placing, error))
        return -1;
    return check(staged, error);
}

static void unstage(struct mr_staged *staged)
{
    mr_placing_release(&staged->placing);
    mr_host_release(&staged->rebuilt);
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
            (staged->summary.changed_bytes && mr_staged_select_collateral(staged, &grown, error)))
            return -1;
        if (!staged->summary.changed_bytes || !grown)
            return round ? remark_added(staged, error) : 0;
        if (round == MAX_ROUNDS)
            memset(staged->selected, 1, name_count);
        unstage(staged);
        mr_report_release(staged->report);
    }
}

static void explain(const struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_error *failure = staged->overlay ? mr_overlay_failure(staged->overlay) : NULL;

    if (failure)
        *error = *failure;
    else if (error->cause == MR_E_NO_SPACE && staged->overlay)
        mr_error_advise(
            error, staged->options.rebuild
                       ? "Copy the files out with --to, or restore fewer with --include."
                       : "--rebuild gives the volume its old layout, so that little has to move; "
                         "--to copies the files out.");
    if (!strstr(error->next, "Nothing was written") && !strstr(error->next, "unchanged"))
        mr_error_advise(error, "Nothing was written.");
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
    if (mr_staged_preflight(staged, error) || stage_safely(staged, error)) {
        explain(staged, error);
        mr_in_place_close(staged);
        return -1;
    }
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
    if (mr_fs_usage(staged->before, before, error)) {
        if (error->cause == MR_E_NO_MEMORY)
            return -1;
        mr_usage_release(before);
    }
    if (mr_fs_usage(mr_overlay_io(staged->overlay), after, error))
        return -1;
    return mr_ranges_unite(&after->witness, &before->witness, error);
}

int mr_in_place_commit(struct mr_staged *staged, struct mr_error *error)
{
    struct mr_usage before = {0};
    struct mr_usage after = {0};
    const struct mr_commit commit = {
        .device = staged->site.device,
        .disk = &staged->site.disk,
        .range = staged->range,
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
    const bool failed =
        gather_witness(staged, &before, &after, error) ||
        mr_journal_commit(&commit, staged->job->observer, staged->report->journal, error);
    mr_usage_release(&before);
    mr_usage_release(&after);
    return failed ? -1 : 0;
}

void mr_in_place_close(struct mr_staged *staged)
{
    if (!staged)
        return;
    unstage(staged);
    free(staged->selected);
    mr_ranges_release(&staged->neighbours);
    mr_current_fs_close(&staged->current);
    mr_site_close(&staged->site);
    free(staged);
}
