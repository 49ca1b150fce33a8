/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * After a crash, some of the bytes that a snapshot names may be in the volume's own journal only:
 * small files' records, and all data under data=journal.
 */
#ifndef MR_VOLUME_LOG_REPLAY_H
#define MR_VOLUME_LOG_REPLAY_H

#include "disk/overlay.h"
#include "snapshot/snapshot.h"

/*
 * Gives a view of the old volume with those bytes in their places, or NULL if it is not the
 * snapshot's volume with an unreplayed journal. Where the disk has the right bytes, they stay:
 * the journal may hold what was about to overwrite them.
 */
int mr_log_replay_open(const struct mr_snapshot *snapshot, struct mr_io *old_volume,
                       struct mr_overlay **view, struct mr_error *error);

#endif
