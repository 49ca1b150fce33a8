/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The work that was done on a volume after its snapshot. Its records are found in one read of the
 * old tables. They are merged into the snapshot on request; otherwise they are told of, and kept
 * from harm.
 */
#ifndef MR_NEWEST_NEWEST_H
#define MR_NEWEST_NEWEST_H

#include "newest/plan.h"
#include "newest/saved.h"
#include "report/report.h"

/*
 * Turns the job's snapshot, which is `snapshot`, into the volume's state just before the accident.
 * It only reads, and needs no selection; make that afterwards. `journal_directory` is where an
 * earlier restore may have saved that state, or NULL. After a failure, release both results.
 */
int mr_newest_merge(const struct mr_job *job, const char *journal_directory,
                    struct mr_snapshot *snapshot, struct mr_newest *newest, struct mr_error *error);
void mr_newest_release(struct mr_newest *newest);

/* What a job learns of newer work on its way. It starts zeroed, and must not move. */
struct mr_newer_work {
    const struct mr_job *job;
    struct mr_sequel sequel;
    struct mr_merge_plan plan;
    struct mr_ranges taken; /* by files that the snapshot does not know; for the survey */
};

/* `current` may be NULL. Release the result after a failure too. */
int mr_newer_work_find(struct mr_newer_work *work, const struct mr_job *job, struct mr_site *site,
                       const struct mr_current_fs *current, struct mr_error *error);
/* Adds the news to a finished report, and says which files were hurt only by being changed. */
int mr_newer_work_report(const struct mr_newer_work *work, struct mr_report *report,
                         struct mr_error *error);
/*
 * Adds the places, from the old volume's start, that a restore in place must not write to though
 * the job's snapshot does not name them. `key` has the volume that is there now.
 */
int mr_newer_work_spare(const struct mr_newer_work *work, const struct mr_saved_key *key,
                        struct mr_ranges *spared, struct mr_error *error);
/* Before a commit. `key` has the volume that this will leave. Names the file in the report. */
int mr_newer_work_save(const struct mr_newer_work *work, const struct mr_saved_key *key,
                       const struct mr_site *site, const struct mr_current_fs *current,
                       struct mr_report *report, struct mr_error *error);
void mr_newer_work_release(struct mr_newer_work *work);

#endif
