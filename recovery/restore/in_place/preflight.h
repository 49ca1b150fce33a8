/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Step 1 of a restore in place: which range is written, and whether it may be. */
#ifndef MR_RESTORE_IN_PLACE_PREFLIGHT_H
#define MR_RESTORE_IN_PLACE_PREFLIGHT_H

#include "policy/policy.h"
#include "restore/in_place/in_place.h"

/* Starts zeroed, must not be moved, and is released after a failure too. */
struct mr_preflight {
    struct mr_site site;
    struct mr_slot slot;   /* the volume that is written, as it is now */
    struct mr_range range; /* its place on the device */
    struct mr_window window;
    struct mr_io *before; /* that range as it is on the disk */
    struct mr_current_fs current;
    int64_t current_start_bytes; /* in that range; not 0 when no partition starts where it does */
    struct mr_situation situation;
    struct mr_ranges neighbours; /* other old partitions, from the range's start */
};

/* Opens and claims the volume, and refuses what the policy does not permit. */
int mr_preflight_run(struct mr_preflight *preflight, const struct mr_job *job,
                     const struct mr_in_place_options *options, struct mr_error *error);
void mr_preflight_release(struct mr_preflight *preflight);

#endif
