/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Hearing from the kernel what changes on a volume. A thread of its own empties the kernel's queue,
 * so that it does not overflow while the volume is being read. Nothing is held open on the volume.
 */
#ifndef MR_WATCH_MONITOR_H
#define MR_WATCH_MONITOR_H

#include "capture/mounted/mounted.h"
#include "watch/changes.h"

struct mr_monitor;

struct mr_monitor_options {
    bool inotify_only; /* else fanotify is used where it works */
    bool may_go_deaf;  /* a flood switches off all events, not just those of its directory */
};

/* Close it after a failure too. */
int mr_monitor_open(const struct mr_mount *mount, struct mr_monitor_options options,
                    struct mr_monitor **monitor, struct mr_error *error);
void mr_monitor_close(struct mr_monitor *monitor);
/* "fanotify" or "inotify". */
const char *mr_monitor_kind(const struct mr_monitor *monitor);

/* Call it before each scan: inotify has to be told of every directory. */
int mr_monitor_cover(struct mr_monitor *monitor, const struct mr_observer *observer,
                     struct mr_error *error);
/* Follows a directory from now on. `is_new` says that changes in it went unheard until now. */
int mr_monitor_follow(struct mr_monitor *monitor, int directory_fd, uint32_t id, bool *is_new,
                      struct mr_error *error);

/* Whether a change to a file is heard even if it comes through none of the file's names. */
bool mr_monitor_hears_ids(const struct mr_monitor *monitor);
bool mr_monitor_is_deaf(struct mr_monitor *monitor);

/*
 * Moves all that has happened up to now into `changes`, and switches all events on again. The keys
 * of `by_id` are the ids of files, with empty names; if some of those are lost, an audit can tell.
 */
int mr_monitor_take(struct mr_monitor *monitor, struct mr_changes *changes,
                    struct mr_changes *by_id, struct mr_error *error);
/* Adds what has been heard of but not taken. */
void mr_monitor_backlog(struct mr_monitor *monitor, struct mr_backlog *backlog);
bool mr_monitor_unmounted(struct mr_monitor *monitor);

#endif
