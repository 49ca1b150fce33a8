/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The selected files, counted by what a survey made of them. */
#ifndef MR_REPORT_OUTLOOK_H
#define MR_REPORT_OUTLOOK_H

#include "report/report.h"
#include "volume/job.h"

struct mr_workload {
    uint64_t names; /* of any type */
    uint64_t files;
    uint64_t bytes; /* as stored */
};

struct mr_outlook {
    uint64_t counts[MR_STATES]; /* regular files */
    uint64_t trust_counts[MR_TRUSTS];
    uint64_t files;
    struct mr_workload missing; /* not on the volume now, and not known to be damaged or lost */
    struct mr_workload present;
    bool erased; /* as in the report */
};

/* `report` is from mr_verify, of this selection or a wider one. */
void mr_outlook_count(const struct mr_job *job, const struct mr_report *report,
                      struct mr_outlook *outlook);

#endif
