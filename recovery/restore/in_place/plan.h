/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Which of a stream's clusters are adopted and which moved. One is adopted if it is free on the
 * host and already holds exactly what the file needs there; every other is moved.
 */
#ifndef MR_RESTORE_IN_PLACE_PLAN_H
#define MR_RESTORE_IN_PLACE_PLAN_H

#include "restore/in_place/space.h"
#include "survey/content.h"

/* Whole clusters of the host. The offset means nothing unless they are adopted. */
struct mr_step {
    struct mr_run run;
    bool adopted;
};

/* Starts zeroed, and may be used again; its owner frees `steps.items`. */
struct mr_plan {
    MR_ARRAY(struct mr_step) steps; /* in logical order */
    uint64_t adopted_bytes;         /* of data */
    uint64_t moved_bytes;           /* of data */
    uint64_t pool_bytes;            /* of clusters that it needs for that */
    struct mr_range dirty_tail;     /* of an adopted cluster, to be made zeros */
};

/* For an MR_PLACE_EXTENTS stream. */
int mr_plan_stream(const struct mr_source *source, const struct mr_host *host,
                   const struct mr_space *space, uint32_t stream, enum mr_form form,
                   struct mr_plan *plan, struct mr_error *error);

#endif
