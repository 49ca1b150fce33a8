/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Taking a snapshot of a volume that is mounted and in use. */
#ifndef MR_CAPTURE_LIVE_H
#define MR_CAPTURE_LIVE_H

#include "capture/incremental.h"
#include "capture/mounted/mounted.h"

/*
 * Fills a snapshot that has only its header, and leaves it finished, selected and hashed. `base`
 * is applied. A file that changes meanwhile is read again; one that never holds still is marked
 * MR_STREAM_UNSTABLE, counted in `taken` and told to the observer.
 */
int mr_live_capture(const char *mount_point, const struct mr_take_request *request,
                    struct mr_base *base, struct mr_snapshot *snapshot, struct mr_taken *taken,
                    struct mr_error *error);

/*
 * The same for a mount that has been found. If it is `watched`, events will tell of what changes
 * meanwhile, so little is retried; and directories that may come to hold a selected file are kept.
 */
int mr_live_scan(const struct mr_mount *mount, const struct mr_take_request *request, bool watched,
                 struct mr_base *base, struct mr_snapshot *snapshot, struct mr_taken *taken,
                 struct mr_error *error);

#endif
