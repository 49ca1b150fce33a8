/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Copy-out: a survey of the old volume that writes down what it finds whole. */
#include "restore/copy/state.h"

#include "volume/locate.h"

/*
 * Proved files get their names in batches: a run that is killed then keeps most of its work, and
 * one thread syncs and renames while the other copies. A batch costs a pass over all items.
 */
#define BATCH_SECONDS 30.0
#define MIN_BATCH_ITEMS 4096U
#define MAX_BATCHES 128U

static int allocate(struct mr_copy *copy, struct mr_io *old_volume, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = copy->snapshot;

    if (snapshot->streams.count + snapshot->nodes.count >= MR_NONE)
        return mr_fail(error, MR_E_UNSUPPORTED, "the snapshot has too many streams to copy out");
    copy->spare_item = (uint32_t)(snapshot->streams.count + snapshot->nodes.count);
    copy->items = calloc((size_t)copy->spare_item + 1, sizeof *copy->items);
    copy->errands = calloc(snapshot->names.count + 1, 1);
    copy->wanted = calloc(snapshot->nodes.count + 1, 1);
    if (!copy->items || !copy->errands || !copy->wanted)
        return mr_fail_memory(error);
    for (size_t i = 0; i < MR_COUNT(copy->readers); i++) {
        if (!(copy->readers[i].buffer = malloc(2 * MR_CHUNK_BYTES)))
            return mr_fail_memory(error);
        if (mr_content_create(snapshot, old_volume, &copy->readers[i].content, error))
            return -1;
    }
    return 0;
}

static void release(struct mr_copy *copy)
{
    for (size_t i = 0; i < MR_COUNT(copy->readers); i++) {
        mr_content_free(copy->readers[i].content);
        free(copy->readers[i].buffer);
    }
    mr_survey_release(&copy->survey);
    mr_newer_work_release(&copy->newer);
    mr_target_close(&copy->target);
    free(copy->items);
    free(copy->errands);
    free(copy->wanted);
    free(copy->first_chunks);
    free(copy->arrived);
}

static bool is_batch_due(const struct mr_copy *copy)
{
    return copy->staged_since >= MR_MAX(copy->spare_item / MAX_BATCHES, MIN_BATCH_ITEMS) ||
           (copy->staged_since && mr_clock_seconds() - copy->published_at >= BATCH_SECONDS);
}

static int take_chunk(void *context, unsigned worker, uint32_t stream, uint32_t index,
                      struct mr_bytes data, struct mr_error *error)
{
    struct mr_copy *copy = context;

    if (mr_copy_stage_chunk(copy, worker, stream, index, data, error))
        return -1;
    if (worker || !is_batch_due(copy))
        return 0;
    copy->staged_since = 0;
    const int failed = mr_copy_publish_batch(copy, error);
    copy->published_at = mr_clock_seconds();
    return failed;
}

static bool wants_packed(const struct mr_copy *copy)
{
    for (uint32_t i = 0; i < copy->snapshot->streams.count; i++) {
        if (copy->items[i].state == MR_ITEM_AWAITED && mr_content_is_packed(copy->snapshot, i))
            return true;
    }
    return false;
}

static int survey(struct mr_copy *copy, struct mr_site *site, struct mr_error *error)
{
    const bool dry_run = copy->options->dry_run;
    const struct mr_survey_request request = {
        .snapshot = copy->snapshot,
        .old_volume = site->old_volume,
        .wanted = copy->wanted,
        .depth = dry_run ? copy->job->depth : MR_DEPTH_FULL,
        .overwritten = &copy->newer.taken,
        .observer = copy->job->observer,
        .phase = dry_run ? NULL : "Copying files",
        .context = copy,
        .sink = dry_run ? NULL : take_chunk,
        .sink_rereads = !dry_run && wants_packed(copy),
    };

    copy->published_at = mr_clock_seconds();
    if (mr_survey_site(site, &request, &copy->survey, copy->report, error))
        return -1;
    copy->surveyed = true;
    return 0;
}

static int stage(struct mr_copy *copy, struct mr_site *site, struct mr_error *error)
{
    struct mr_error ignored;

    if (mr_copy_link_back(copy, error) || mr_copy_stage_start(copy, error))
        return -1;
    if (!mr_copy_stage_chunkless(copy, error) && !survey(copy, site, error))
        return 0;
    /* What was proved before the failure or the cancel need not be read a second time. */
    if (!copy->sync_failed)
        mr_copy_publish(copy, &ignored);
    return -1;
}

static int remark_on_root(const struct mr_copy *copy, struct mr_error *error)
{
    if (mr_copy_next_stand_in(copy->snapshot, copy->snapshot->root, MR_NONE) == MR_NONE)
        return 0;
    return mr_report_remark(copy->report, MR_NONE,
                            "the streams of the root directory are not restored", error);
}

static int write_files(struct mr_copy *copy, struct mr_site *site, struct mr_error *error)
{
    if (remark_on_root(copy, error) || mr_target_prepare(&copy->target, error))
        return -1;
    const bool failed = stage(copy, site, error) || mr_copy_publish(copy, error) ||
                        (copy->options->keep_damaged && mr_copy_keep_damaged(copy, error));
    mr_target_tidy(&copy->target, !failed);
    return failed ? -1 : mr_target_sync(&copy->target, error);
}

static int copy_from(struct mr_copy *copy, struct mr_site *site, struct mr_error *error)
{
    const struct mr_copy_options *options = copy->options;

    if (mr_target_check_place(options->directory, site->device, site->old_range, error) ||
        mr_report_start(copy->report, copy->snapshot, "copy-out", &site->disk, error) ||
        allocate(copy, site->old_volume, error) ||
        mr_target_open(&copy->target, options->directory, !options->dry_run, error) ||
        mr_copy_plan(copy, error) || mr_newer_work_find(&copy->newer, copy->job, site, NULL, error))
        return -1;
    if (options->dry_run ? survey(copy, site, error) || mr_copy_publish(copy, error)
                         : write_files(copy, site, error))
        return -1;
    return mr_newer_work_report(&copy->newer, copy->report, error);
}

int mr_copy_out(const struct mr_job *job, const struct mr_copy_options *options,
                struct mr_report *report, struct mr_error *error)
{
    struct mr_copy copy = {
        .job = job, .options = options, .snapshot = job->snapshot, .report = report};
    struct mr_site site;

    const bool failed =
        mr_site_open(&site, job, MR_READ_ONLY, error) || copy_from(&copy, &site, error);
    release(&copy);
    mr_site_close(&site);
    return failed ? mr_fail_unchanged(error) : 0;
}
