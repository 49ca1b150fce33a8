/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding a snapshot's sequel on its disk. */
#ifndef MR_NEWEST_SEARCH_H
#define MR_NEWEST_SEARCH_H

#include "snapshot/sequel.h"
#include "survey/current_fs.h"

/* A salvaged snapshot has an empty one. Release it after a failure too. */
int mr_sequel_find(struct mr_sequel *sequel, const struct mr_job *job, const struct mr_site *site,
                   const struct mr_current_fs *current, bool may_sweep, struct mr_error *error);
/* Makes the sequel that of a snapshot from mr_merge_extract, instead of what it was. */
int mr_sequel_recall(struct mr_sequel *sequel, const struct mr_snapshot *newer,
                     struct mr_error *error);
bool mr_sequel_is_empty(const struct mr_sequel *sequel);

#endif
