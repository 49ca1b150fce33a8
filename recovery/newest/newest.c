/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "newest/newest.h"

#include "newest/merge.h"
#include "newest/search.h"
#include "volume/families.h"

struct merging {
    const struct mr_job *job;
    struct mr_site site;
    struct mr_current_fs current;
    struct mr_sequel sequel;
    struct mr_merge_plan plan;
    struct mr_snapshot saved;
};

/* Sets `is_whole` if `saved` is the newest state itself. */
static int recall_saved(struct merging *work, const char *directory, bool *is_whole,
                        struct mr_error *error)
{
    const struct mr_job *job = work->job;
    const struct mr_saved_key key = {directory, &job->snapshot->header, &work->site.disk,
                                     work->current.volume.info.uuid};

    /* Deleted records show that the volume has had another accident since any restore. */
    if (!work->current.volume.fs || (work->sequel.undeletes && work->sequel.has_deleted))
        return 0;
    if (!work->sequel.undeletes &&
        mr_saved_load(&key, MR_SAVED_NEWEST, job->observer, &work->saved, error))
        return -1;
    *is_whole = work->saved.nodes.count;
    if (!*is_whole && mr_saved_load(&key, MR_SAVED_NEWER, job->observer, &work->saved, error))
        return -1;
    if (!work->saved.nodes.count)
        return 0;
    mr_notice(job->observer,
              "An earlier restore has written over the old records. What it saved of "
              "them beside its journal is used instead.");
    return *is_whole ? 0 : mr_sequel_recall(&work->sequel, &work->saved, error);
}

static int merge(struct merging *work, const char *directory, struct mr_snapshot *snapshot,
                 struct mr_newest *newest, struct mr_error *error)
{
    const struct mr_job *job = work->job;
    bool is_whole = false;

    if (mr_site_open(&work->site, job, MR_READ_ONLY, error) ||
        mr_current_fs_glance(&work->current, &work->site, snapshot, error) ||
        mr_sequel_find(&work->sequel, job, &work->site, &work->current, true, error) ||
        recall_saved(work, directory, &is_whole, error))
        return -1;
    newest->news = (struct mr_news){.is_merged = true, .undeletes = work->sequel.undeletes};
    if (is_whole) {
        const struct mr_snapshot first = *snapshot;

        *snapshot = work->saved;
        snapshot->is_merged = newest->was_saved = true;
        work->saved = first;
        if (mr_nodes_add_extents(&first, &newest->left_out, error))
            return -1;
        mr_ranges_tidy(&newest->left_out);
        return 0;
    }
    if (mr_sequel_is_empty(&work->sequel))
        return 0;
    if (mr_merge_plan_make(&work->plan, &work->sequel, error))
        return -1;
    newest->news = work->plan.news;
    newest->news.is_merged = true;
    newest->differs =
        newest->news.newer_count ||
        (!newest->news.undeletes &&
         (newest->news.new_count || newest->news.moved_count || newest->news.deleted_count));
    return mr_merge_apply(&work->plan, snapshot, work->site.old_volume, &newest->left_out, error);
}

int mr_newest_merge(const struct mr_job *job, const char *journal_directory,
                    struct mr_snapshot *snapshot, struct mr_newest *newest, struct mr_error *error)
{
    if (mr_fs_of(snapshot->header.volume.family)->lacks_records) {
        mr_error_set(error, MR_E_UNSUPPORTED,
                     "the newest state of FAT or exFAT cannot be worked out from a snapshot");
        return mr_advise(error, "Restore the snapshot as it is. A salvage finds the later files.");
    }
    struct merging *work = calloc(1, sizeof *work);

    if (!work)
        return mr_fail_memory(error);
    work->job = job;
    const int result = merge(work, journal_directory, snapshot, newest, error);

    mr_snapshot_release(&work->saved);
    mr_merge_plan_release(&work->plan);
    mr_sequel_release(&work->sequel);
    mr_current_fs_close(&work->current);
    mr_site_close(&work->site);
    free(work);
    return result;
}

void mr_newest_release(struct mr_newest *newest)
{
    mr_ranges_release(&newest->left_out);
    memset(newest, 0, sizeof *newest);
}
