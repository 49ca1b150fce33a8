/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "rescue/verify.h"

#include "match/match.h"
#include "newest/newest.h"

struct verifying {
    struct mr_site site;
    struct mr_current_fs current;
    struct mr_newer_work newer;
    struct mr_survey survey;
    struct mr_match match;
    uint8_t *wanted;
    struct mr_situation situation;
};

static int report_names(struct verifying *work, const struct mr_job *job, struct mr_report *report,
                        struct mr_error *error)
{
    const struct mr_snapshot *snapshot = job->snapshot;
    const struct mr_source source = {
        snapshot,      work->site.old_volume, work->current.shift_bytes,
        job->selected, &work->survey,         NULL};

    if (work->current.readable && !work->current.hidden) {
        if (mr_match_run(&source, &work->current.host, job->observer, &work->match, error))
            return -1;
        return mr_match_report(&work->match, &source, report, error);
    }
    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(snapshot, name, job->selected[name])) {
        if (job->selected[name] &&
            mr_survey_report_name(&work->survey, snapshot, name, report, error))
            return -1;
    }
    return 0;
}

static int verify(struct verifying *work, const struct mr_job *job, struct mr_report *report,
                  struct mr_error *error)
{
    if (mr_site_open(&work->site, job, MR_READ_ONLY, error) ||
        mr_report_start(report, job->snapshot, "verify", &work->site.disk, error) ||
        mr_current_fs_open(&work->current, &work->site, job->snapshot, job->observer, error) ||
        mr_newer_work_find(&work->newer, job, &work->site, &work->current, error) ||
        mr_wanted_nodes(job->snapshot, job->selected, &work->wanted, error))
        return -1;
    const struct mr_survey_request request = {.snapshot = job->snapshot,
                                              .wanted = work->wanted,
                                              .depth = job->depth,
                                              .current = &work->current,
                                              .overwritten = &work->newer.taken,
                                              .observer = job->observer};
    if (mr_survey_site(&work->site, &request, &work->survey, report, error) ||
        report_names(work, job, report, error))
        return -1;
    return mr_newer_work_report(&work->newer, report, error);
}

/* A failing disk is spared the check, which could not change the recommendation. */
static int read_situation(const struct verifying *work, const struct mr_job *job,
                          const struct mr_report *report, struct mr_situation *situation,
                          struct mr_error *error)
{
    *situation = (struct mr_situation){.failing = report->bytes_unreadable != 0};
    return mr_situation_read(situation, &work->site, &work->current, job, !situation->failing,
                             error);
}

static int recommend(struct verifying *work, const struct mr_job *job,
                     const struct mr_report *report, struct mr_recommendation *recommendation,
                     struct mr_error *error)
{
    struct mr_outlook outlook;

    mr_match_release(&work->match);
    mr_survey_release(&work->survey);
    mr_outlook_count(job, report, &outlook);
    if (read_situation(work, job, report, &work->situation, error))
        return -1;
    mr_policy_recommend(&work->situation, &outlook, recommendation);
    return 0;
}

static void end(struct verifying *work)
{
    free(work->wanted);
    mr_newer_work_release(&work->newer);
    mr_match_release(&work->match);
    mr_survey_release(&work->survey);
    mr_current_fs_close(&work->current);
    mr_site_close(&work->site);
    free(work);
}

int mr_verify(const struct mr_job *job, struct mr_report *report,
              struct mr_recommendation *recommendation, struct mr_error *error)
{
    struct verifying *work = calloc(1, sizeof *work);

    if (!work)
        return mr_fail_memory(error);
    const bool failed = verify(work, job, report, error) ||
                        (recommendation && recommend(work, job, report, recommendation, error));
    end(work);
    return failed ? -1 : 0;
}

int mr_verify_situation(const struct mr_job *job, const struct mr_report *report,
                        struct mr_situation *situation, struct mr_error *error)
{
    struct verifying *work = calloc(1, sizeof *work);

    if (!work)
        return mr_fail_memory(error);
    const bool failed =
        mr_site_open(&work->site, job, MR_READ_ONLY, error) ||
        mr_current_fs_open(&work->current, &work->site, job->snapshot, job->observer, error) ||
        read_situation(work, job, report, situation, error);
    end(work);
    return failed ? -1 : 0;
}
