/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Finding the two halves of a volume whose move was interrupted. Whichever way it went, the lower
 * half is whole at the lower place and the upper half at the upper one. A stretch as long as the
 * distance is whole at both; the seam may be anywhere in that.
 */
#ifndef MR_VOLUME_HALVES_H
#define MR_VOLUME_HALVES_H

#include "disk/probe.h"
#include "snapshot/snapshot.h"

/* A volume that may lie at two places. Offsets of places count from the device's start. */
struct mr_move {
    struct mr_device *device;
    const struct mr_observer *observer;
    int64_t lower_bytes;
    struct mr_halves halves; /* what is certain so far */
    bool needs_lower;        /* some bytes are only at that place */
    bool needs_upper;
};

/*
 * If an end of the volume is missing at `origin_bytes`, looks for it where a move would have put
 * it. The distance stays 0 if it is not found. With `by_files` the files' own starts and ends count
 * too, not only the header's samples and the file system's landmarks.
 */
int mr_move_detect(struct mr_move *move, const struct mr_disk *disk,
                   const struct mr_snapshot *snapshot, int64_t origin_bytes, bool by_files,
                   struct mr_error *error);
/* Narrows the gap between the halves by the snapshot's files. It may be done with several. */
int mr_move_narrow(struct mr_move *move, const struct mr_snapshot *snapshot,
                   struct mr_error *error);
/*
 * Closes what is left of the gap, if some data in it is at both places. A volume that is whole at
 * one of them gets that one, and no distance. Otherwise the user is told.
 */
int mr_move_settle(struct mr_move *move, struct mr_error *error);

#endif
