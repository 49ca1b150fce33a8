/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Whether a candidate is a volume that is on the disk now, and whether that one is sound. */
#ifndef MR_SALVAGE_PRESENT_H
#define MR_SALVAGE_PRESENT_H

#include "base/observer.h"
#include "snapshot/snapshot.h"

enum mr_candidate_state {
    MR_CANDIDATE_OLD,     /* no partition leads to it, or its start is gone or replaced */
    MR_CANDIDATE_DAMAGED, /* it is there now, but has faults */
    MR_CANDIDATE_SOUND,   /* it is there now, so only its deleted files can be missing */
    MR_CANDIDATE_NESTED,  /* a disk image in a file of another candidate */
    MR_CANDIDATE_STATES,
};

struct mr_present_volume {
    uint64_t offset_bytes;
    char uuid[48];
    bool is_damaged;
};

struct mr_present_volumes {
    struct mr_present_volume *items;
    size_t count;
    size_t capacity;
};

/* Checks each volume that has a reader and overlaps `scope`. A mounted one counts as sound. */
int mr_present_volumes_check(struct mr_device *device, const struct mr_disk *disk,
                             struct mr_range scope, const struct mr_observer *observer,
                             struct mr_present_volumes *volumes, struct mr_error *error);
/* Never MR_CANDIDATE_NESTED, which only the other candidates can tell. */
enum mr_candidate_state mr_candidate_state_of(const struct mr_present_volumes *volumes,
                                              const struct mr_snapshot *candidate);
/* "old", "damaged", "sound" or "nested". */
const char *mr_candidate_state_name(enum mr_candidate_state state);

#endif
