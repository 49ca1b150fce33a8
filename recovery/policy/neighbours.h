/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Other volumes in the range that a rebuild writes to, whether or not the table lists them. */
#ifndef MR_POLICY_NEIGHBOURS_H
#define MR_POLICY_NEIGHBOURS_H

#include "volume/locate.h"

/* Ranges count from the device's start. */
struct mr_neighbour_search {
    const struct mr_site *site;
    const struct mr_job *job;
    struct mr_range slot;
    struct mr_range written; /* the first part of the slot */
    struct mr_range own;     /* what the file system being replaced covers; may be empty */
    bool outside_partitions; /* so a volume that starts earlier may reach in */
};

/* Looks for a volume that reaches into the written range. Fails only for want of memory or on a
 * cancel. */
int mr_neighbour_find(const struct mr_neighbour_search *search, bool *found,
                      struct mr_slot *neighbour, struct mr_error *error);

#endif
