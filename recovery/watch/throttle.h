/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Every fanotify event slows the program that causes it. So a directory that floods us is muted
 * until the period ends, and is then compared with the tree state instead.
 */
#ifndef MR_WATCH_THROTTLE_H
#define MR_WATCH_THROTTLE_H

#include <fcntl.h>

#include "capture/mounted/mounted.h"
#include "watch/changes.h"

struct mr_event_count {
    uint32_t events;
    uint32_t limit;
};

/* Set the first group of members and zero the rest. */
struct mr_throttle {
    const struct mr_mount *mount;
    int fanotify_fd;
    uint64_t mask; /* what is muted of the files in a directory; its subdirectories stay heard */

    struct mr_blobs directories;
    MR_ARRAY(struct mr_event_count) counts; /* by the directory's number, less one */
    double counted_since_seconds;
    unsigned muted_count;
};

/* Counts a write or a deletion in a directory. True if the directory has been muted for that. */
bool mr_throttle_count(struct mr_throttle *throttle, uint32_t directory_id,
                       const struct file_handle *handle);
/* Whatever changes after it returns is heard again. */
void mr_throttle_end(struct mr_throttle *throttle);

#endif
