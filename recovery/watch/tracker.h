/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * From events to updates, in three steps. Events only say where to look: `resolve` looks up the
 * entries that they name, `refresh` reads the nodes behind those from the device, and `publish`
 * makes an update of what the tree state then holds. What a step cannot finish waits for the next
 * round.
 */
#ifndef MR_WATCH_TRACKER_H
#define MR_WATCH_TRACKER_H

#include "snapshot/format/file.h"
#include "snapshot/select/select.h"
#include "watch/monitor.h"
#include "watch/tree_state.h"

/* A node that has to be read again. */
struct mr_touch {
    uint32_t id;
    bool written;
    bool relinked;
    bool seen_as_directory;
    uint8_t failures;
    int64_t since_ns;
    double due_seconds; /* on mr_clock_seconds */
};

struct mr_tracker {
    struct mr_monitor *monitor;
    const struct mr_patterns *patterns;
    const struct mr_observer *observer;
    bool hurried; /* the last round: nothing is put off */
    bool follows_write_back;
    struct mr_tree_state tree;
    struct mr_changes changes;
    struct mr_changes by_id; /* as mr_monitor_take gives them */
    double audited_seconds;  /* when the last audit ended, on mr_clock_seconds */
    double audit_seconds;    /* how long it took; after deafness, the whole round */
    MR_ARRAY(struct mr_touch) touches;
    MR_ARRAY(uint32_t) unpublished; /* ids */
    int64_t unpublished_since_ns;
    uint64_t bytes_hashed;
};

/* Starts over from a scan, which it takes; its unstable files are read again. */
int mr_tracker_reset(struct mr_tracker *tracker, struct mr_snapshot *scanned,
                     struct mr_error *error);
void mr_tracker_release(struct mr_tracker *tracker);
struct mr_backlog mr_tracker_backlog(const struct mr_tracker *tracker);
/* Whether a round is due. */
bool mr_tracker_has_work(const struct mr_tracker *tracker);

/* Call it just after mr_mounted_mark. It may set changes.lost_since_ns, which asks for a scan. */
int mr_tracker_resolve(struct mr_tracker *tracker, struct mr_mounted *mounted,
                       struct mr_error *error);
int mr_tracker_refresh(struct mr_tracker *tracker, struct mr_mounted *mounted,
                       struct mr_error *error);
/* Hands the update, if there is one, to `send`; after a failure it is part of the next. */
int mr_tracker_publish(struct mr_tracker *tracker, int64_t taken_ns,
                       int (*send)(void *context, struct mr_update *update, struct mr_error *error),
                       void *context, struct mr_error *error);

/* Turns what is known by id, and what an audit finds if one is due, into changes of entries. */
int mr_tracker_name_changes(struct mr_tracker *tracker, struct mr_mounted *mounted,
                            struct mr_error *error);
/*
 * Adds to the changes each entry of a directory that is not as the tree state has it. For a
 * directory that is not to be found, `directory_fd` is -1.
 */
int mr_tracker_compare(struct mr_tracker *tracker, uint32_t id, int directory_fd, int64_t since_ns,
                       struct mr_error *error);

/* Writes "dir/file", with an empty path for the root. False if the node has no way to the root. */
bool mr_tracker_path(const struct mr_tracker *tracker, uint32_t id, char *path, size_t size);

#endif
