/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What every kind of restore is asked. */
#ifndef MR_VOLUME_JOB_H
#define MR_VOLUME_JOB_H

#include "base/observer.h"
#include "snapshot/snapshot.h"
#include "volume/choose.h"

enum mr_depth {
    MR_DEPTH_FULL,
    MR_DEPTH_QUICK,
};

struct mr_job {
    const struct mr_snapshot *snapshot;
    const uint8_t *selected; /* one byte a name, as from mr_select */
    const char *device_path;
    struct mr_choice choice; /* usually none: the hashes find the volume */
    const char *mapfile;     /* a GNU ddrescue map, or NULL */
    enum mr_depth depth;
    const struct mr_observer *observer;
};

#endif
