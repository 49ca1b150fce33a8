/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Looking up the directory entries that events have named, and bringing the tree state's in line.
 */
#include <dirent.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "watch/tracker.h"

#define MAX_FAILURES 8
#define PATH_BYTES (16 * MR_PATH_BYTES)
/* A file is left alone until it has been still for about as long as hashing it would take. */
#define HASHED_BYTES_PER_SECOND 128e6
#define LONGEST_QUIET_SECONDS 10.0
#define SHORTEST_QUIET_SECONDS 0.005

struct resolving {
    struct mr_tracker *tracker;
    const struct mr_mounted *mounted;
    uint32_t open_id; /* the directory that `open_fd` is, or failed to be */
    int open_fd;
    int open_flags;        /* its inode flags, on ext */
    char path[PATH_BYTES]; /* of that directory */
    char name[MR_MAX_NAME_BYTES + 1];
};

static int touch(struct resolving *work, uint32_t id, struct mr_change change,
                 bool seen_as_directory, struct mr_error *error)
{
    const struct mr_touch touched = {.id = id,
                                     .written = change.written,
                                     .relinked = change.relinked,
                                     .seen_as_directory = seen_as_directory,
                                     .since_ns = change.since_ns};

    return id == MR_NONE ? 0 : MR_PUSH(&work->tracker->touches, touched, error);
}

static int open_below(int fd, const char *name)
{
    return openat(fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
}

/* A step at a time, as the path may be longer than the kernel takes and must follow no link. */
static int open_path(int root_fd, char *path)
{
    int fd = open_below(root_fd, ".");

    while (fd >= 0 && *path) {
        char *end = strchrnul(path, '/');
        const char separator = *end;

        *end = '\0';

        const int below = open_below(fd, path);

        *end = separator;
        close(fd);
        fd = below;
        path = separator ? end + 1 : end;
    }
    return fd;
}

static void leave_directory(struct resolving *work)
{
    if (work->open_fd >= 0)
        close(work->open_fd);
    work->open_fd = -1;
    work->open_id = MR_NONE;
}

/* Fails when the directory is not where the tree state has it: it has been moved or deleted. */
static bool enter_directory(struct resolving *work, uint32_t id)
{
    struct stat status;

    if (work->open_id == id)
        return work->open_fd >= 0;
    leave_directory(work);
    if (mr_tracker_path(work->tracker, id, work->path, sizeof work->path))
        work->open_fd = open_path(work->mounted->root_fd, work->path);
    if (work->open_fd >= 0 && work->path[0] &&
        (fstat(work->open_fd, &status) || status.st_ino != id ||
         status.st_dev != work->mounted->mount->number))
        leave_directory(work);
    work->open_id = id;
    if (work->open_fd < 0 || work->mounted->mount->family != MR_FAMILY_EXT ||
        ioctl(work->open_fd, FS_IOC_GETFLAGS, &work->open_flags))
        work->open_flags = 0;
    return work->open_fd >= 0;
}

/*
 * There an event has the name as it was typed, which is not the name on the disk. The directory
 * itself is asked where it is open, as it gets these flags without an event.
 */
static bool hides_names(const struct resolving *work, uint32_t directory_id)
{
    uint32_t node;
    const struct mr_snapshot *holder =
        mr_tree_state_node(&work->tracker->tree, directory_id, &node);
    struct mr_node_info info = {0};

    if (work->mounted->mount->family != MR_FAMILY_EXT)
        return false;
    if (work->open_fd >= 0)
        return work->open_flags & (FS_ENCRYPT_FL | FS_CASEFOLD_FL);
    if (holder)
        mr_node_describe(holder, node, &info);
    return info.type == MR_TYPE_DIRECTORY && info.native_flags & (FS_ENCRYPT_FL | FS_CASEFOLD_FL);
}

static bool has_patterns(const struct resolving *work)
{
    return work->tracker->patterns && work->tracker->patterns->count;
}

static bool is_selected(struct resolving *work, bool is_directory)
{
    const size_t length = strlen(work->path);

    if (!has_patterns(work))
        return true;
    snprintf(work->path + length, sizeof work->path - length, "%s%s", length ? "/" : "",
             work->name);

    const bool selected = mr_patterns_match(work->tracker->patterns, work->mounted->mount->family,
                                            work->path, is_directory);

    work->path[length] = '\0';
    return selected;
}

static bool is_being_written(const struct stat *status)
{
    const double needed =
        MR_MIN((double)status->st_size / HASHED_BYTES_PER_SECOND, LONGEST_QUIET_SECONDS);
    const double quiet = (double)mr_now_ns() / 1e9 - (double)status->st_ctim.tv_sec -
                         (double)status->st_ctim.tv_nsec / 1e9;

    return S_ISREG(status->st_mode) && needed > SHORTEST_QUIET_SECONDS && quiet > -1 &&
           quiet < MR_MAX(needed, 0.05);
}

static int add_entries(struct resolving *work, DIR *directory, uint32_t id, int64_t since_ns,
                       struct mr_error *error)
{
    const struct mr_change change = {.since_ns = since_ns, .written = true, .relinked = true};
    struct mr_changes *changes = &work->tracker->changes;
    const struct dirent *entry;

    while ((entry = readdir(directory)))
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
            mr_changes_add(changes, (struct mr_entry_key){id, mr_bytes_of(entry->d_name)}, change,
                           error))
            return -1;
    return 0;
}

/* A directory that is new to us may have been filled before we heard of it. */
static int explore(struct resolving *work, uint32_t id, int64_t since_ns, struct mr_error *error)
{
    const int fd = open_below(work->open_fd, work->name);
    DIR *directory = fd < 0 ? NULL : fdopendir(fd);
    struct stat status;
    bool unheard = false;
    int result = 0;

    if (!directory) {
        if (fd >= 0)
            close(fd);
        return 0; /* gone again, of which another event will tell */
    }
    if (fstat(fd, &status) == 0 && status.st_ino == id) {
        result = mr_monitor_follow(work->tracker->monitor, fd, id, &unheard, error);
        if (result == 0 && (unheard || !mr_tree_state_is_directory(&work->tracker->tree, id)))
            result = add_entries(work, directory, id, since_ns, error);
    }
    closedir(directory);
    return result;
}

/* Notes that the entry now leads to `id`, and that all concerned are to be read. */
static int relink(struct resolving *work, uint32_t index, uint32_t id, bool is_directory,
                  struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;
    const struct mr_entry_key key = mr_key(&tracker->changes.keys, index + 1);
    const uint32_t old_id = mr_tree_state_child(&tracker->tree, key);
    struct mr_change change = tracker->changes.each.items[index];
    const struct mr_change above = {.since_ns = change.since_ns};

    change.relinked |= old_id != id;
    if ((old_id != id && mr_tree_state_link(&tracker->tree, key, id, error)) ||
        touch(work, old_id, change, false, error) || touch(work, id, change, is_directory, error))
        return -1;
    if (change.relinked && (id != MR_NONE || old_id != MR_NONE) &&
        touch(work, key.directory_id, above, false, error))
        return -1;
    tracker->changes.each.items[index].done = true;
    return 0;
}

static int look_up(struct resolving *work, uint32_t index, struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;
    const struct mr_entry_key key = mr_key(&tracker->changes.keys, index + 1);
    const uint32_t old_id = mr_tree_state_child(&tracker->tree, key);
    const int64_t since_ns = tracker->changes.each.items[index].since_ns;
    struct stat status;
    uint32_t node;

    snprintf(work->name, sizeof work->name, "%.*s", (int)key.name.length, key.name.data);
    if (fstatat(work->open_fd, work->name, &status, AT_SYMLINK_NOFOLLOW)) {
        if (errno != ENOENT)
            mr_changes_lose(&tracker->changes, since_ns);
        return relink(work, index, MR_NONE, false, error);
    }
    if (status.st_dev != work->mounted->mount->number)
        return relink(work, index, old_id, false, error); /* covered by another mount */
    if (!is_selected(work, S_ISDIR(status.st_mode)))
        return relink(work, index, MR_NONE, false, error);

    const uint32_t id = (uint32_t)status.st_ino;
    const bool is_news = old_id == MR_NONE && !mr_tree_state_node(&tracker->tree, id, &node);

    if (!tracker->hurried && (old_id == id || is_news) && is_being_written(&status))
        return 0;
    if (relink(work, index, id, S_ISDIR(status.st_mode), error))
        return -1;
    if (!S_ISDIR(status.st_mode))
        return 0;
    /* Under its new name, the patterns may choose differently among all that is in it. */
    if (has_patterns(work) && old_id != id && mr_tree_state_is_directory(&tracker->tree, id))
        mr_changes_lose(&tracker->changes, since_ns);
    return explore(work, id, since_ns, error);
}

/* It comes before the directory's entries, which it may show to have been written. */
static int catch_up(struct resolving *work, uint32_t id, int directory_fd, struct mr_error *error)
{
    struct mr_changes *changes = &work->tracker->changes;
    const uint32_t number = mr_key_find(&changes->keys, (struct mr_entry_key){id, {0}});

    if (!number || !changes->each.items[number - 1].unheard)
        return 0;
    changes->each.items[number - 1].unheard = directory_fd < 0;
    return mr_tracker_compare(work->tracker, id, directory_fd,
                              changes->each.items[number - 1].since_ns, error);
}

/* `tried` marks the entries whose directory could be entered. Exploring adds entries meanwhile. */
struct marks {
    uint8_t *items;
    size_t count;
    size_t capacity;
};

static int run_pass(struct resolving *work, struct marks *tried, bool *progressed,
                    struct mr_error *error)
{
    struct mr_changes *changes = &work->tracker->changes;

    *progressed = false;
    for (uint32_t i = 0; i < changes->each.count; i++) {
        if (i == tried->count && MR_PUSH(tried, false, error))
            return -1;
        if (tried->items[i])
            continue;

        const uint32_t directory_id = mr_key(&changes->keys, i + 1).directory_id;
        const bool entered = enter_directory(work, directory_id);

        if (hides_names(work, directory_id)) {
            mr_changes_lose(changes, changes->each.items[i].since_ns);
            tried->items[i] = changes->each.items[i].done = true;
        }
        if (!entered || tried->items[i])
            continue;
        tried->items[i] = *progressed = true;
        if (catch_up(work, directory_id, work->open_fd, error))
            return -1;

        struct mr_change *change = &changes->each.items[i];

        change->done = mr_key(&changes->keys, i + 1).name.length == 0;
        if (change->done ? touch(work, directory_id, *change, true, error)
                         : look_up(work, i, error))
            return -1;
    }
    leave_directory(work);
    return 0;
}

/*
 * The directory of this entry is nowhere to be found. One that we know has been deleted, which
 * reading it will show, or has just been moved, of which an event will tell. One that we do not
 * know is excluded or gone; should it turn up, it is explored.
 */
static int give_up(struct resolving *work, uint32_t index, struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;

    if (tracker->changes.each.items[index].unheard &&
        catch_up(work, mr_key(&tracker->changes.keys, index + 1).directory_id, -1, error))
        return -1;

    const struct mr_entry_key key = mr_key(&tracker->changes.keys, index + 1);
    struct mr_change *change = &tracker->changes.each.items[index];

    if (!mr_tree_state_is_directory(&tracker->tree, key.directory_id))
        return relink(work, index, MR_NONE, false, error);
    if (++change->failures > MAX_FAILURES)
        mr_changes_lose(&tracker->changes, change->since_ns);
    if (touch(work, key.directory_id, *change, false, error))
        return -1;
    return touch(work, mr_tree_state_child(&tracker->tree, key), *change, false, error);
}

static int drop_done(struct mr_changes *changes, struct mr_error *error)
{
    struct mr_changes rest = {0};

    if (mr_changes_merge(&rest, changes, error)) {
        mr_changes_release(&rest);
        return -1;
    }
    mr_changes_release(changes);
    *changes = rest;
    return 0;
}

int mr_tracker_resolve(struct mr_tracker *tracker, struct mr_mounted *mounted,
                       struct mr_error *error)
{
    struct resolving *work = calloc(1, sizeof *work);
    struct marks tried = {0};
    bool progressed = true;

    if (!work)
        return mr_fail_memory(error);
    work->tracker = tracker;
    work->mounted = mounted;
    work->open_id = MR_NONE;
    work->open_fd = -1;

    int result = mr_monitor_take(tracker->monitor, &tracker->changes, &tracker->by_id, error);

    if (result == 0)
        result = mr_tracker_name_changes(tracker, mounted, error);
    /* An entry may be reachable only after the move of a directory above it has been resolved. */
    while (result == 0 && progressed)
        result = run_pass(work, &tried, &progressed, error);
    for (uint32_t i = 0; result == 0 && i < tracker->changes.each.count; i++)
        if (i >= tried.count || !tried.items[i])
            result = give_up(work, i, error);
    leave_directory(work);
    free(work);
    MR_RELEASE(&tried);
    if (result && error->cause != MR_E_CANCELLED)
        mr_changes_lose(&tracker->changes, mounted->horizon_ns);
    return result ? -1 : drop_done(&tracker->changes, error);
}
