/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding what has changed in a directory while no events came from it. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "watch/tracker.h"

/* A file was recorded only after its change time had passed, so any later change shows there. */
static bool is_as_recorded(const struct mr_tree_state *tree, int directory_fd, struct mr_bytes text,
                           uint32_t id)
{
    char name[MR_MAX_NAME_BYTES + 1];
    struct mr_node_info info;
    struct stat status;
    uint32_t node;
    const struct mr_snapshot *holder = mr_tree_state_node(tree, id, &node);

    snprintf(name, sizeof name, "%.*s", (int)text.length, text.data);
    if (!holder || directory_fd < 0 || fstatat(directory_fd, name, &status, AT_SYMLINK_NOFOLLOW))
        return false;
    mr_node_describe(holder, node, &info);
    /* The size tells of a single long write, which is stamped only when it begins. */
    return status.st_ino == id && status.st_ctim.tv_sec == info.times[MR_TIME_CHANGED].seconds &&
           status.st_ctim.tv_nsec == info.times[MR_TIME_CHANGED].nanoseconds &&
           (!S_ISREG(status.st_mode) || (uint64_t)status.st_size == mr_node_size(holder, node));
}

static int add_unknown(struct mr_tracker *tracker, uint32_t id, int directory_fd,
                       struct mr_change change, struct mr_error *error)
{
    const int fd = openat(directory_fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *directory = fd < 0 ? NULL : fdopendir(fd);
    const struct dirent *entry;
    int result = 0;

    while (directory && result == 0 && (errno = 0, entry = readdir(directory))) {
        const struct mr_entry_key key = {id, mr_bytes_of(entry->d_name)};

        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
            mr_tree_state_child(&tracker->tree, key) == MR_NONE)
            result = mr_changes_add(&tracker->changes, key, change, error);
    }
    if (!directory || errno)
        mr_changes_lose(&tracker->changes, change.since_ns);
    if (directory)
        closedir(directory);
    else if (fd >= 0)
        close(fd);
    return result;
}

int mr_tracker_compare(struct mr_tracker *tracker, uint32_t id, int directory_fd, int64_t since_ns,
                       struct mr_error *error)
{
    const struct mr_change change = {.since_ns = since_ns, .written = true};
    struct mr_child_cursor cursor = {0};
    struct mr_entry_key key;
    uint32_t child_id;

    while (mr_tree_state_next_child(&tracker->tree, id, &cursor, &key, &child_id))
        if (!is_as_recorded(&tracker->tree, directory_fd, key.name, child_id) &&
            mr_changes_add(&tracker->changes, key, change, error))
            return -1;
    return directory_fd < 0 ? 0 : add_unknown(tracker, id, directory_fd, change, error);
}
