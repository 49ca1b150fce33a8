/* Finding out what a restore would bring back. */
#ifndef MR_RESCUE_VERIFY_H
#define MR_RESCUE_VERIFY_H

#include "report/report.h"
#include "volume/job.h"

/* Says what a restore would find. Only reads, and fills a zeroed report. */
int mr_verify(const struct mr_job *job, struct mr_report *report, struct mr_error *error);

#endif
