/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Newer work on the way of a job: telling of it, keeping off its data, and saving its records. */
#include "newest/merge.h"
#include "newest/newest.h"
#include "newest/search.h"
#include "snapshot/chunks.h"
#include "snapshot/samples.h"
#include "survey/signs.h"

static int search(struct mr_newer_work *work, struct mr_site *site,
                  const struct mr_current_fs *current, struct mr_error *error)
{
    const struct mr_merge_plan *plan = &work->plan;

    if (mr_sequel_find(&work->sequel, work->job, site, current, false, error))
        return -1;
    if (mr_sequel_is_empty(&work->sequel)) {
        mr_sequel_release(&work->sequel);
        return 0;
    }
    if (mr_merge_plan_make(&work->plan, &work->sequel, error))
        return -1;
    for (size_t i = 0; i < plan->later.count; i++) {
        if (mr_node_find(work->job->snapshot, plan->later.items[i].id) == MR_NONE &&
            mr_node_add_extents(&work->sequel.later, plan->later.items[i].node, &work->taken,
                                error))
            return -1;
    }
    mr_ranges_tidy(&work->taken);
    return 0;
}

int mr_newer_work_find(struct mr_newer_work *work, const struct mr_job *job, struct mr_site *site,
                       const struct mr_current_fs *current, struct mr_error *error)
{
    struct mr_current_fs glance;

    work->job = job;
    if (job->newest || job->snapshot->header.origin == MR_ORIGIN_SALVAGE)
        return 0;
    if (current)
        return search(work, site, current, error);
    const bool failed = mr_current_fs_glance(&glance, site, job->snapshot, error) ||
                        search(work, site, &glance, error);

    mr_current_fs_close(&glance);
    return failed ? -1 : 0;
}

static bool has_changed(const struct mr_newer_work *work, uint32_t name)
{
    const struct mr_snapshot *snapshot = work->job->snapshot;
    const uint32_t node = snapshot->names.items[name].node;
    const struct mr_later_node *later =
        work->sequel.of_nodes[node] & MR_SINCE_CHANGED
            ? mr_merge_plan_find(&work->plan, snapshot->nodes.items[node].id)
            : NULL;

    return later && mr_merge_plan_has_new_data(&work->plan, later);
}

int mr_newer_work_report(const struct mr_newer_work *work, struct mr_report *report,
                         struct mr_error *error)
{
    const struct mr_snapshot *snapshot = work->job->snapshot;

    report->news = work->job->newest ? work->job->newest->news : work->plan.news;
    if (!work->plan.sequel)
        return 0;
    for (size_t i = 0; i < report->findings.count; i++) {
        const struct mr_finding *finding = &report->findings.items[i];

        if (finding->kind == MR_FINDING_PROBLEM && has_changed(work, finding->name) &&
            mr_report_reword(
                report, i, "it has been changed since the snapshot; its newer state is on the disk",
                error))
            return -1;
    }
    for (uint32_t name = 0; name < snapshot->names.count && !snapshot->header.hashed; name++) {
        if (report->states[name] == MR_UNCHECKED && report->trusts[name] != MR_TRUST_SUSPECT &&
            has_changed(work, name) &&
            mr_report_suspect(report, name, "it has been changed since the snapshot", error))
            return -1;
    }
    return 0;
}

int mr_newer_work_spare(const struct mr_newer_work *work, const struct mr_saved_key *key,
                        struct mr_ranges *spared, struct mr_error *error)
{
    const struct mr_job *job = work->job;
    const struct mr_ranges *records = &work->sequel.records;
    int result = mr_nodes_add_extents(&work->sequel.later, spared, error);

    for (size_t i = 0; i < records->count && !result && !work->sequel.undeletes; i++)
        result = mr_ranges_add(spared, records->items[i].start,
                               records->items[i].end - records->items[i].start, error);
    /* An earlier restore may have left some of the files for later. */
    for (enum mr_saved_kind kind = MR_SAVED_NEWER;
         kind <= MR_SAVED_NEWEST && !result && !job->newest; kind++) {
        struct mr_snapshot saved = {0};

        result = mr_saved_load(key, kind, job->observer, &saved, error) ||
                 mr_nodes_add_extents(&saved, spared, error);
        mr_snapshot_release(&saved);
    }
    mr_ranges_tidy(spared);
    return result || (job->newest && mr_ranges_unite(spared, &job->newest->left_out, error)) ? -1
                                                                                             : 0;
}

static int hash_stream(struct mr_snapshot *newer, uint32_t stream, struct mr_io *volume,
                       uint8_t *buffer, const struct mr_observer *observer, struct mr_error *error)
{
    const size_t first = newer->hashes.count;

    for (struct mr_chunk chunk = {0}; mr_chunk_next(newer, stream, &chunk);) {
        if (mr_io_read(volume, chunk.offset_bytes, buffer, chunk.length_bytes, error))
            return 0;
        if (MR_PUSH(&newer->hashes, mr_hash(buffer, chunk.length_bytes), error) ||
            mr_check_cancel(observer, error))
            return -1;
    }
    newer->streams.items[stream].first_hash = (uint32_t)first;
    newer->streams.items[stream].flags |= MR_STREAM_HASHED_LATE;
    return 0;
}

/*
 * A file that has grown shares clusters with its old self, which the restore puts to use. Only a
 * hash can show afterwards that they still hold its data.
 */
static int hash_shared(const struct mr_job *job, struct mr_snapshot *newer, struct mr_io *volume,
                       const struct mr_ranges *written, struct mr_error *error)
{
    struct mr_ranges named = {0};
    uint8_t *buffer = malloc(MR_CHUNK_BYTES);
    int result =
        buffer ? mr_nodes_add_extents(job->snapshot, &named, error) : mr_fail_memory(error);

    mr_ranges_tidy(&named);
    for (uint32_t i = 0; i < newer->streams.count && !result; i++) {
        if (newer->streams.items[i].first_hash == MR_NONE &&
            !(newer->streams.items[i].flags & MR_STREAM_CONTESTED) &&
            mr_stream_overlaps(newer, i, &named) && !mr_stream_overlaps(newer, i, written))
            result = hash_stream(newer, i, volume, buffer, job->observer, error);
    }
    mr_ranges_release(&named);
    free(buffer);
    return result;
}

static int extract(const struct mr_newer_work *work, struct mr_snapshot *newer,
                   struct mr_error *error)
{
    if (mr_merge_extract(&work->plan, newer, error))
        return -1;
    newer->header.origin = MR_ORIGIN_SALVAGE;
    newer->header.hashed = false;
    newer->header.keeps_small = true;
    newer->header.taken_ns = mr_now_ns();
    return 0;
}

int mr_newer_work_save(const struct mr_newer_work *work, const struct mr_saved_key *key,
                       const struct mr_site *site, const struct mr_current_fs *current,
                       struct mr_report *report, struct mr_error *error)
{
    const struct mr_job *job = work->job;
    struct mr_snapshot newer = {0};
    struct mr_signs signs = {0};
    const struct mr_snapshot *saved = job->newest ? job->snapshot : &newer;

    if (job->newest ? !job->newest->differs : !work->plan.news.newer_count)
        return 0;
    bool failed = (!job->newest && extract(work, &newer, error)) ||
                  mr_signs_read(current, saved, job->observer, &signs, error) ||
                  mr_ranges_unite(&signs.written, &signs.images, error);

    if (!failed && !job->newest) {
        failed = hash_shared(job, &newer, site->old_volume, &signs.written, error);
        mr_samples_read(&newer, site->old_volume);
    }
    failed = failed || mr_saved_store(key, job->newest ? MR_SAVED_NEWEST : MR_SAVED_NEWER, saved,
                                      &signs.written, job->observer, report->newer_snapshot, error);
    mr_signs_release(&signs);
    mr_snapshot_release(&newer);
    return failed ? -1 : 0;
}

void mr_newer_work_release(struct mr_newer_work *work)
{
    mr_merge_plan_release(&work->plan);
    mr_sequel_release(&work->sequel);
    mr_ranges_release(&work->taken);
}
