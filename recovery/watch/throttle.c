/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "watch/throttle.h"

#include <sys/fanotify.h>
#include <sys/stat.h>
#include <unistd.h>

#define FLOOD_EVENTS 1000U /* within a second */
/* Comparing must cost no more than the changes: this much of a directory is about 16 entries. */
#define DIRECTORY_BYTES_AN_EVENT 512
#define MAX_MUTED 64U
#define NEVER UINT32_MAX

static void forget_counts(struct mr_throttle *throttle)
{
    mr_blobs_release(&throttle->directories);
    MR_RELEASE(&throttle->counts);
}

static int open_directory(const struct mr_throttle *throttle, const struct file_handle *handle)
{
    struct mr_error ignored;
    const int root_fd = mr_mount_open_root(throttle->mount, &ignored);

    if (root_fd < 0)
        return -1;

    const int fd =
        open_by_handle_at(root_fd, (struct file_handle *)handle, O_PATH | O_DIRECTORY | O_CLOEXEC);

    close(root_fd);
    return fd;
}

/* Before Linux 6.0 there is no FAN_MARK_IGNORE, and all stays heard. */
static bool try_muting(const struct mr_throttle *throttle, const struct file_handle *handle,
                       struct mr_event_count *count)
{
    const int fd = open_directory(throttle, handle);
    struct stat status;
    bool muted = false;

    count->limit = NEVER;
    if (fd < 0)
        return false;
    if (fstat(fd, &status) == 0) {
        const int64_t needed = status.st_size / DIRECTORY_BYTES_AN_EVENT;

        if (needed > count->events)
            count->limit = (uint32_t)MR_MIN(needed, (int64_t)NEVER);
        else
            muted = fanotify_mark(throttle->fanotify_fd, FAN_MARK_ADD | FAN_MARK_IGNORE_SURV,
                                  throttle->mask | FAN_EVENT_ON_CHILD, fd, ".") == 0;
    }
    close(fd);
    return muted;
}

bool mr_throttle_count(struct mr_throttle *throttle, uint32_t directory_id,
                       const struct file_handle *handle)
{
    const double now_seconds = mr_clock_seconds();
    struct mr_error ignored;
    uint32_t number;

    if (now_seconds - throttle->counted_since_seconds > 1) {
        forget_counts(throttle);
        throttle->counted_since_seconds = now_seconds;
    }
    if (throttle->muted_count == MAX_MUTED ||
        MR_RESERVE(&throttle->counts, throttle->counts.count + 1, &ignored) ||
        mr_key_add(&throttle->directories, (struct mr_entry_key){directory_id, {0}}, &number,
                   &ignored))
        return false;
    if (number > throttle->counts.count)
        throttle->counts.items[throttle->counts.count++] = (struct mr_event_count){0, FLOOD_EVENTS};

    struct mr_event_count *count = &throttle->counts.items[number - 1];

    if (++count->events < count->limit || !try_muting(throttle, handle, count))
        return false;
    throttle->muted_count++;
    return true;
}

/* With no other flag, flushing removes the marks on inodes and leaves the file system's. */
void mr_throttle_end(struct mr_throttle *throttle)
{
    if (throttle->muted_count)
        fanotify_mark(throttle->fanotify_fd, FAN_MARK_FLUSH, 0, AT_FDCWD, NULL);
    throttle->muted_count = 0;
    forget_counts(throttle);
}
