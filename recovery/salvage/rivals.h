/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Deciding between deleted files that name the same clusters. */
#ifndef MR_SALVAGE_RIVALS_H
#define MR_SALVAGE_RIVALS_H

#include "snapshot/snapshot.h"

/*
 * A file that was last written before its rival was made has lost those clusters. Times can be set,
 * so the rival becomes a guess, for its content to judge. The caller then looks for overlaps again.
 */
int mr_salvage_favour_later(struct mr_snapshot *snapshot, struct mr_error *error);

#endif
