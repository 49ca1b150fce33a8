/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Files that were not asked for, but that the file system's own tables would be written over. */
#ifndef MR_RESTORE_IN_PLACE_COLLATERAL_H
#define MR_RESTORE_IN_PLACE_COLLATERAL_H

#include "match/match.h"
#include "restore/in_place/preflight.h"

/* A restore as it is staged. */
struct mr_collateral_request {
    const struct mr_preflight *preflight;
    const struct mr_source *source;
    const struct mr_match *match;
    const uint8_t *wanted; /* one byte a node: those that the restore tried to bring back */
    struct mr_io *after;   /* the volume with the staged changes */
    const struct mr_ranges *changed;
    bool discards_current;
    const struct mr_observer *observer;
};

/*
 * Adds to `selected` the whole files that the changes would destroy, and says whether there were
 * any. Refuses if one of them was wanted and could not be made.
 */
int mr_collateral_select(const struct mr_collateral_request *staged, uint8_t *selected, bool *grown,
                         struct mr_error *error);

#endif
