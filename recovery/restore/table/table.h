/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Writing a snapshot's partition table back, through the journal. */
#ifndef MR_RESTORE_TABLE_TABLE_H
#define MR_RESTORE_TABLE_TABLE_H

#include "journal/journal.h"
#include "volume/job.h"

struct mr_table_options {
    const char *journal_directory;
    bool discard_current; /* go on though a file system that is there now would be cut or dropped */
    bool dry_run;
};

struct mr_staged_table;

/* Claims the disk and stages the table. The job's selection is not used. */
int mr_table_stage(const struct mr_job *job, const struct mr_table_options *options,
                   struct mr_staged_table **staged, struct mr_error *error);
const struct mr_disk *mr_table_disk(const struct mr_staged_table *staged);
/* Whether a commit would write anything. */
bool mr_table_differs(const struct mr_staged_table *staged);
/* `journal` is empty when nothing had to be written. */
int mr_table_commit(struct mr_staged_table *staged, char journal[MR_PATH_BYTES],
                    struct mr_error *error);
/* Accepts NULL. */
void mr_table_close(struct mr_staged_table *staged);

#endif
