/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Writing a partition table through the journal: a snapshot's, or one for the volumes found. */
#ifndef MR_RESTORE_TABLE_TABLE_H
#define MR_RESTORE_TABLE_TABLE_H

#include "journal/journal.h"
#include "restore/table/search/search.h"
#include "volume/job.h"

struct mr_table_options {
    const char *journal_directory;
    bool discard_current; /* go on though a file system that is there now would be cut or dropped */
    bool dry_run;
    /* For a table that is made anew. Zero leaves the choice to the engine. */
    enum mr_table_kind kind;
    uint32_t sector_bytes;
};

struct mr_staged_table;

/*
 * Claims the disk and stages the snapshot's table. If it has none, as after a salvage, its volume
 * gets an entry beside the partitions that are there. The job's selection is not used.
 */
int mr_table_stage(const struct mr_job *job, const struct mr_table_options *options,
                   struct mr_staged_table **staged, struct mr_error *error);
/*
 * Claims the disk and stages a table for the volumes that are not left out. Of the request, only
 * the device, the map and the observer are used; the observer must outlive the staged table.
 */
int mr_table_stage_found(const struct mr_search_request *request,
                         const struct mr_found_volumes *found,
                         const struct mr_table_options *options, struct mr_staged_table **staged,
                         struct mr_error *error);
/* The table that the disk will have. */
const struct mr_table *mr_table_planned(const struct mr_staged_table *staged);
/* Whether that is the snapshot's, and not one that has been made. */
bool mr_table_is_saved(const struct mr_staged_table *staged);
const struct mr_disk *mr_table_disk(const struct mr_staged_table *staged);
/* Whether a commit would write anything. */
bool mr_table_differs(const struct mr_staged_table *staged);
/* `journal` is empty when nothing had to be written. */
int mr_table_commit(struct mr_staged_table *staged, char journal[MR_PATH_BYTES],
                    struct mr_error *error);
/* Accepts NULL. */
void mr_table_close(struct mr_staged_table *staged);

#endif
