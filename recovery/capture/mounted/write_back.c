/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Finding the files that the kernel has written out of its own accord.
 *
 * The ext4 driver keeps inodes, extent trees and directories current in the device's cache. So a
 * file none of whose pages is dirty or on its way is on the device as it would be after a sync.
 */
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "capture/mounted/mounted.h"
#include "os/linux/sysfs.h"

#ifndef SYS_cachestat
#define SYS_cachestat 451 /* Linux 6.5 */
#endif

#define SECOND_NS INT64_C(1000000000)
#define LINK_BYTES_IN_INODE 60

enum whereabouts {
    ON_DEVICE,
    IN_CACHE,
    ON_ITS_WAY,
    NEEDS_SYNC, /* its data goes through the log, or it cannot be asked */
};

struct page_counts {
    uint64_t cached;
    uint64_t dirty;
    uint64_t being_written;
    uint64_t evicted;
    uint64_t recently_evicted;
};

/* Unlike the table of mounts, this file also lists the options that the superblock sets. */
const char *mr_write_back_obstacle(const struct mr_mount *mount)
{
    char node[MR_NODE_BYTES];
    char line[MR_NODE_BYTES + 32];
    FILE *options = NULL;
    bool logs_data = false;

    if (mr_sysfs_node(mount->number, node)) {
        snprintf(line, sizeof line, "/proc/fs/ext4%s/options", strrchr(node, '/'));
        options = fopen(line, "re");
    }
    if (!options)
        return "it is not mounted by the ext4 driver";
    while (fgets(line, sizeof line, options))
        logs_data |= !strcmp(line, "data=journal\n");
    fclose(options);
    if (logs_data)
        return "it is mounted with data=journal";
    return mount->lazy_times ? "it is mounted with lazytime" : NULL;
}

static double setting_seconds(const char *path, double usual_seconds)
{
    char text[32];

    return mr_read_text(path, text, sizeof text) ? strtod(text, NULL) / 100 : usual_seconds;
}

double mr_write_back_seconds(void)
{
    return setting_seconds("/proc/sys/vm/dirty_expire_centisecs", 30) +
           2 * setting_seconds("/proc/sys/vm/dirty_writeback_centisecs", 5);
}

static bool is_known_clean(int fd)
{
    const uint64_t whole_file[2] = {0};
    struct page_counts pages;

    return syscall(SYS_cachestat, fd, whole_file, &pages, 0) == 0 && !pages.dirty &&
           !pages.being_written;
}

static enum whereabouts ask_file(int fd, uint64_t size_bytes, bool overdue)
{
    int flags = 0;

    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) || flags & (FS_JOURNAL_DATA_FL | FS_INLINE_DATA_FL))
        return NEEDS_SYNC;
    /* The counts only tell when to look. That the data has arrived, the wait alone proves. */
    if (is_known_clean(fd))
        return mr_await_data(fd, size_bytes) ? NEEDS_SYNC : ON_DEVICE;
    if (!overdue)
        return IN_CACHE;
    return sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE) ? NEEDS_SYNC : ON_ITS_WAY;
}

/* Only a regular file is really opened: opening a device or a pipe has effects. */
static enum whereabouts locate(const struct mr_mounted *mounted, struct mr_awaited node,
                               bool sent_off)
{
    const int path_fd = mr_mounted_open_node(mounted, node.id, 0, O_PATH);
    struct statx status;

    if (path_fd < 0) /* deleted; or just being made, and so later than the horizon */
        return errno == ESTALE ? IN_CACHE : NEEDS_SYNC;

    const int failed =
        statx(path_fd, "", AT_EMPTY_PATH, STATX_TYPE | STATX_SIZE | STATX_BTIME, &status);
    const bool is_file = !failed && S_ISREG(status.stx_mode) && status.stx_size;
    const int fd = is_file ? mr_mounted_open_node(mounted, node.id, 0, O_RDONLY) : -1;
    const bool deleted = is_file && fd < 0 && errno == ESTALE;

    close(path_fd);
    if (deleted)
        return IN_CACHE;
    if (failed || (is_file && fd < 0))
        return NEEDS_SYNC;
    if (!is_file) /* older kernels write a long link's target as they do logged data */
        return S_ISLNK(status.stx_mode) && status.stx_size >= LINK_BYTES_IN_INODE ? NEEDS_SYNC
                                                                                  : ON_DEVICE;

    /* What befell an earlier holder of the id does not count, nor does a clock that was set back.
     */
    const double now_seconds = (double)mounted->horizon_ns / SECOND_NS;
    const double born_seconds = status.stx_mask & STATX_BTIME ? (double)status.stx_btime.tv_sec : 0;
    const double waited_seconds =
        now_seconds - MR_MAX((double)node.since_ns / SECOND_NS, born_seconds);
    enum whereabouts found;

    if (sent_off)
        found = mr_await_data(fd, status.stx_size) ? NEEDS_SYNC : ON_DEVICE;
    else
        found = ask_file(fd, status.stx_size,
                         waited_seconds >= mounted->longest_wait_seconds || waited_seconds < -2);
    close(fd);
    return found;
}

int mr_mounted_follow_write_back(struct mr_mounted *mounted, const struct mr_awaited *nodes,
                                 size_t count, const struct mr_observer *observer,
                                 struct mr_error *error)
{
    uint8_t *found = malloc(count + 1);
    bool needs_sync = false;
    int result = found ? 0 : mr_fail_memory(error);

    mounted->cached_ids.count = 0;
    /* All that are overdue are sent off before any is waited for. */
    for (size_t i = 0; i < count && result == 0 && !needs_sync; i++) {
        found[i] = (uint8_t)locate(mounted, nodes[i], false);
        needs_sync = found[i] == NEEDS_SYNC;
        result = mr_check_cancel(observer, error);
    }
    for (size_t i = 0; i < count && result == 0 && !needs_sync; i++) {
        if (found[i] == ON_ITS_WAY)
            found[i] = (uint8_t)locate(mounted, nodes[i], true);
        needs_sync = found[i] == NEEDS_SYNC;
        if (mr_check_cancel(observer, error) ||
            (found[i] == IN_CACHE && MR_PUSH(&mounted->cached_ids, nodes[i].id, error)))
            result = -1;
    }
    free(found);
    if (result || !needs_sync)
        return result;
    mounted->cached_ids.count = 0;
    return mr_mounted_sync(mounted, error);
}
