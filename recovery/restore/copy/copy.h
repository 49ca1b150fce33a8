/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Copying files out to a directory. */
#ifndef MR_RESTORE_COPY_COPY_H
#define MR_RESTORE_COPY_COPY_H

#include "report/report.h"
#include "volume/job.h"

struct mr_copy_options {
    const char *directory;
    bool keep_damaged;
    bool dry_run; /* check the destination and the files, and write nothing */
};

/* Only reads the device, and fills a zeroed report. Refuses a destination that lies on the volume
 * or lacks the space. */
int mr_copy_out(const struct mr_job *job, const struct mr_copy_options *options,
                struct mr_report *report, struct mr_error *error);

#endif
