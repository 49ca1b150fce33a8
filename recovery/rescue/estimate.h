/* SPDX-License-Identifier: GPL-3.0-or-later */
/* How long a remedy will take. */
#ifndef MR_RESCUE_ESTIMATE_H
#define MR_RESCUE_ESTIMATE_H

#include "policy/policy.h"

/* How fast the device was read, kept from one survey for later estimates. */
struct mr_pace {
    double bytes_per_second;
    double quick_seconds; /* a whole quick check */
};

struct mr_pace mr_pace_measure(const struct mr_report *quick_report);
/* A copy and a rebuild also take the files that the volume still has. */
struct mr_workload mr_remedy_workload(enum mr_remedy remedy, const struct mr_outlook *outlook);
/* Rough seconds for a remedy. MR_REMEDY_NONE gives those of the check alone. */
double mr_remedy_seconds(enum mr_remedy remedy, enum mr_depth depth,
                         const struct mr_outlook *outlook, struct mr_pace pace);

#endif
