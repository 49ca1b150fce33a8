/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Putting files back on their volume, where their data still lies. */
#ifndef MR_RESTORE_IN_PLACE_IN_PLACE_H
#define MR_RESTORE_IN_PLACE_IN_PLACE_H

#include "report/report.h"
#include "volume/job.h"

struct mr_in_place_options {
    const char *journal_directory;
    bool rebuild;
    bool discard_current;
    bool dry_run; /* the device is opened read-only, and the result cannot be committed */
};

/* What a commit would do, for the user to confirm. */
struct mr_summary {
    const struct mr_disk *disk;
    struct mr_slot slot;    /* the volume that will be written, as it is now */
    char type[24];          /* what it will hold */
    uint64_t names_created; /* of any type */
    uint64_t files_carried; /* by a rebuild, from the present file system */
    uint64_t changed_bytes; /* 0 when there is nothing to do */
    bool restores_identity; /* label, UUID or serial, and boot code */
};

/* A restore that is staged and checked, with the device claimed and nothing written. */
struct mr_staged;

/* Steps 1 to 7. The job and the report must outlive the result. */
int mr_in_place_stage(const struct mr_job *job, const struct mr_in_place_options *options,
                      struct mr_report *report, struct mr_staged **staged, struct mr_error *error);
const struct mr_summary *mr_in_place_summary(const struct mr_staged *staged);
/* The bytes of the device that a commit may write, as a tidy set that the caller releases. */
int mr_in_place_written(const struct mr_staged *staged, struct mr_ranges *written,
                        struct mr_error *error);
/* Step 8. Names the journal in the report. */
int mr_in_place_commit(struct mr_staged *staged, struct mr_error *error);
/* Accepts NULL. */
void mr_in_place_close(struct mr_staged *staged);

#endif
