/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Keeping the snapshot of a mounted volume fresh. */
#ifndef MR_WATCH_WATCH_H
#define MR_WATCH_WATCH_H

#include "capture/take.h"
#include "store/backend/anchor.h"

enum mr_watch_event {
    MR_WATCH_IDLE,     /* a period in which nothing was recorded */
    MR_WATCH_SNAPSHOT, /* a new file has been begun, with the whole state */
    MR_WATCH_UPDATE,   /* changes have been added to it */
    MR_WATCH_STOPPED,  /* by a cancel, after a last update */
    MR_WATCH_UNMOUNTED,
};

struct mr_watch_status {
    enum mr_watch_event event;
    const char *monitor;  /* "fanotify" or "inotify" */
    const char *location; /* of the snapshot that is being added to */
    const char *problem;  /* why nothing can be recorded at present, or NULL */
    uint32_t actions;     /* enum mr_action: what may help, in the period in which it begins */
    bool follows_write_back;
    int64_t now_ns;
    int64_t recorded_ns;    /* the time of the newest state in the store */
    uint64_t changed_count; /* nodes, in this period */
    uint64_t removed_count;
    uint64_t pending_count; /* changes that are not in the store */
    double stale_seconds;   /* the age of the oldest of those */
    uint64_t bytes_hashed;  /* since the start */
};

struct mr_watch_request {
    struct mr_take_request take; /* from a mount point to a store; the observer is needed */
    double period_seconds;
    uint64_t compact_bytes; /* updates that end a file; 0: as many as its whole state, or 4 MiB */
    bool inotify_only;
    bool follow_write_back;      /* record a file when the kernel has written it out; do not sync */
    double longest_wait_seconds; /* for that; 0: as long as the kernel is set to take */
    void *context;
    void (*report)(void *context, const struct mr_watch_status *status); /* once a period */
};

/*
 * Runs until it is cancelled or the volume is unmounted. Once the first snapshot is stored, errors
 * are told to the observer and the work is tried again; it fails only if the last try did.
 * It writes to no other file system than the one that the store was on at the start.
 */
int mr_watch(const struct mr_watch_request *request, struct mr_error *error);

#endif
