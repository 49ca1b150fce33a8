/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding out what a restore would bring back, and which remedy to use. Both only read. */
#ifndef MR_RESCUE_VERIFY_H
#define MR_RESCUE_VERIFY_H

#include "policy/policy.h"

/* Fills a zeroed report. `recommendation` may be NULL, which saves checking the file system. */
int mr_verify(const struct mr_job *job, struct mr_report *report,
              struct mr_recommendation *recommendation, struct mr_error *error);
/* The situation as it is now, for the policy. `report` is from mr_verify. */
int mr_verify_situation(const struct mr_job *job, const struct mr_report *report,
                        struct mr_situation *situation, struct mr_error *error);

#endif
