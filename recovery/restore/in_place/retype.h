/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A formatter may have changed the partition's type along with its content. A rebuild puts the type
 * back in the same commit, so that one journal resumes and undoes both.
 */
#ifndef MR_RESTORE_IN_PLACE_RETYPE_H
#define MR_RESTORE_IN_PLACE_RETYPE_H

#include "restore/in_place/preflight.h"

/* Starts zeroed, and is released after a failure too. */
struct mr_retyping {
    struct mr_overlay *overlay; /* on the whole disk, with the new table; NULL if none is needed */
};

/* Claims the whole disk and stages the table. If the disk cannot be had, it tells the user instead.
 */
int mr_retyping_stage(struct mr_retyping *retyping, const struct mr_preflight *preflight,
                      const struct mr_job *job, const char *journal_directory,
                      struct mr_error *error);
/*
 * Widens a commit of the volume to the whole disk, with the new table, if one is staged. `live` and
 * `witness` are the commit's own sets, and are shifted.
 */
int mr_retyping_join(struct mr_retyping *retyping, struct mr_commit *commit, struct mr_ranges *live,
                     struct mr_ranges *witness, struct mr_error *error);
void mr_retyping_release(struct mr_retyping *retyping);

#endif
