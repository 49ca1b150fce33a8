/* SPDX-License-Identifier: GPL-3.0-or-later */
/* How old volumes stand to one another. */
#ifndef MR_SALVAGE_RANK_H
#define MR_SALVAGE_RANK_H

#include "fs/salvage.h"
#include "salvage/present.h"

/* When a file of the volume was last made or changed. */
struct mr_time mr_salvage_last_change(const struct mr_snapshot *snapshot);

/*
 * Puts the likeliest first: by the count of files, but an image inside another volume's file, and
 * a volume that a later one replaced, come after the rest. A replaced volume's files become
 * contested where the later one's lie. `states` has one for each candidate and is sorted with
 * them; that of an old volume inside a file becomes MR_CANDIDATE_NESTED.
 */
int mr_salvage_rank(struct mr_candidates *candidates, enum mr_candidate_state *states,
                    struct mr_error *error);

#endif
