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

/* What has been done on the volume since the snapshot, in regular files by name. */
struct mr_news {
    uint64_t new_count;
    uint64_t changed_count;
    uint64_t moved_count;
    uint64_t deleted_count;
    /* Files that only the newest state has as they last were, and the volume has not got now. */
    uint64_t newer_count;
    bool is_merged; /* the job's snapshot has all this in it */
    bool undeletes; /* the volume is the snapshot's own, so the deleted files are what is wanted */
};

/* What mr_newest_merge leaves beside the snapshot. It starts zeroed. */
struct mr_newest {
    struct mr_news news;
    struct mr_ranges
        left_out;   /* the data of the snapshot's files that are not in the newest state */
    bool differs;   /* from the snapshot, and has not been saved yet */
    bool was_saved; /* it is what an earlier restore saved, and the news has not been counted */
};

struct mr_job {
    const struct mr_snapshot *snapshot;
    const uint8_t *selected; /* one byte a name, as from mr_select */
    const char *device_path;
    struct mr_choice choice; /* usually none: the hashes find the volume */
    const char *mapfile;     /* a GNU ddrescue map, or NULL */
    enum mr_depth depth;
    const struct mr_newest *newest; /* NULL unless the snapshot has been merged */
    const struct mr_observer *observer;
};

#endif
