/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * With no hash to ask, marking the files that other evidence shows to be hit.
 * What the present file system has written over is left to the survey. Offsets of volumes count
 * from the start of `device`.
 */
#ifndef MR_SALVAGE_MARK_DAMAGED_H
#define MR_SALVAGE_MARK_DAMAGED_H

#include "base/io.h"
#include "base/observer.h"
#include "base/ranges.h"
#include "snapshot/snapshot.h"

enum mr_claimants {
    MR_CLAIMANTS_LIVE,
    MR_CLAIMANTS_SOUND, /* the live files that are not marked incomplete */
    MR_CLAIMANTS_DELETED,
    MR_CLAIMANTS_ALL,
};

/* The bytes of the device that these files are stored in. */
int mr_salvage_claims(const struct mr_snapshot *snapshot, enum mr_claimants whose,
                      struct mr_ranges *claims, struct mr_error *error);
/* Sets `flag` on each stream that has bytes in these ranges of the device. */
void mr_salvage_mark(struct mr_snapshot *snapshot, const struct mr_ranges *ranges,
                     enum mr_stream_flag flag);
/* Clusters that both a deleted and a live file name are the live one's: it is cleared of doubt. */
int mr_salvage_favour_live(struct mr_snapshot *snapshot, struct mr_error *error);
/* If the volume now starts with one byte repeated, marks the files that lay in that stretch. */
int mr_salvage_mark_blanked(struct mr_snapshot *snapshot, struct mr_io *device,
                            const struct mr_observer *observer, struct mr_error *error);

#endif
