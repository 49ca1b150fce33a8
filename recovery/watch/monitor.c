/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "watch/monitor.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/fanotify.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "volume/families.h"
#include "watch/throttle.h"

/* Closing is the only word there is of writes through a mapping. */
#define FAN_WRITES (FAN_MODIFY | FAN_CLOSE_WRITE)
#define FAN_LINKS (FAN_CREATE | FAN_DELETE | FAN_MOVE)
#define FAN_CHANGES (FAN_WRITES | FAN_LINKS | FAN_ATTRIB)
#define FAN_BY_ID (FAN_WRITES | FAN_ATTRIB)
#define IN_WRITES (IN_MODIFY | IN_CLOSE_WRITE)
#define IN_LINKS (IN_CREATE | IN_DELETE | IN_MOVE)

#define MAX_HEARD 500000U    /* beyond this many entries, a scan is the cheaper way */
#define MAX_HEARD_IDS 20000U /* and beyond this many files, an audit */
#define READS_AT_ONCE 64
/* Left alone this long, the kernel merges the events of one file, and wakes nobody. */
#define GATHER_SECONDS 0.02

struct mr_monitor {
    const struct mr_mount *mount;
    int fanotify_fd; /* -1 when inotify does the work */
    /* A group of its own: it hears of every deletion, and muting a directory does not stop that. */
    int ids_fd;
    bool may_go_deaf;
    int inotify_fd; /* with fanotify, only to hear of the unmount */
    pthread_t thread;
    bool has_thread;
    atomic_bool stopping;
    atomic_bool unmounted;

    pthread_mutex_t lock;        /* over the rest */
    MR_ARRAY(uint32_t) followed; /* the directory of each inotify watch, or MR_NONE */
    struct mr_changes heard;
    struct mr_changes heard_ids;
    struct mr_throttle throttle;
    int64_t reading_ns;
    _Alignas(8) uint8_t buffer[64 * 1024];
};

static void hear(struct mr_monitor *monitor, uint32_t directory_id, const char *name,
                 struct mr_change change)
{
    const struct mr_entry_key key = {directory_id, mr_bytes_of(strcmp(name, ".") ? name : "")};
    struct mr_error ignored;

    change.since_ns = monitor->reading_ns;
    if (monitor->heard.each.count >= MAX_HEARD ||
        mr_changes_add(&monitor->heard, key, change, &ignored))
        mr_changes_lose(&monitor->heard, monitor->reading_ns);
}

static int mark_volume(const struct mr_mount *mount, int fanotify_fd, uint64_t mask)
{
    struct mr_error ignored;
    const int root_fd = mr_mount_open_root(mount, &ignored);

    if (root_fd < 0)
        return -1;

    const int result =
        fanotify_mark(fanotify_fd, FAN_MARK_ADD | FAN_MARK_FILESYSTEM, mask, root_fd, NULL);

    close(root_fd);
    return result;
}

static void unmark_volume(int fanotify_fd)
{
    fanotify_mark(fanotify_fd, FAN_MARK_FLUSH | FAN_MARK_FILESYSTEM, 0, AT_FDCWD, NULL);
}

static void lose_ids(struct mr_monitor *monitor)
{
    if (!monitor->heard_ids.lost_since_ns)
        unmark_volume(monitor->ids_fd);
    mr_changes_lose(&monitor->heard_ids, monitor->reading_ns);
}

/* Even a muted directory costs its writers the kernel's search for listeners. */
static void give_way_to_flood(struct mr_monitor *monitor)
{
    lose_ids(monitor);
    if (!monitor->may_go_deaf)
        return;
    unmark_volume(monitor->fanotify_fd);
    mr_throttle_end(&monitor->throttle);
    if (!monitor->heard.deaf_since_ns)
        monitor->heard.deaf_since_ns = monitor->reading_ns;
}

struct event {
    size_t length;
    uint64_t mask;
    const struct file_handle *handle; /* NULL if events were lost, or this one is not understood */
    uint32_t id;
    const char *name;
};

/* Events are only 4-byte aligned, though their header has a field of 8. */
static struct event parse_event(const uint8_t *bytes)
{
    struct fanotify_event_metadata header;

    memcpy(&header, bytes, sizeof header);

    struct event event = {.length = header.event_len, .mask = header.mask, .name = ""};

    if (header.mask & FAN_Q_OVERFLOW || header.event_len <= header.metadata_len)
        return event;

    const struct fanotify_event_info_fid *info = (const void *)(bytes + header.metadata_len);
    const struct file_handle *handle = (const void *)info->handle;

    if (handle->handle_type != MR_HANDLE_INODE_32)
        return event;
    event.handle = handle;
    memcpy(&event.id, handle->f_handle, sizeof event.id);
    if (info->hdr.info_type == FAN_EVENT_INFO_TYPE_DFID_NAME)
        event.name = (const char *)handle->f_handle + handle->handle_bytes;
    return event;
}

static size_t take_fanotify_event(struct mr_monitor *monitor, const uint8_t *bytes)
{
    const struct event event = parse_event(bytes);

    if (!event.handle) {
        mr_changes_lose(&monitor->heard, monitor->reading_ns);
        return event.length;
    }
    hear(
        monitor, event.id, event.name,
        (struct mr_change){.written = event.mask & FAN_WRITES, .relinked = event.mask & FAN_LINKS});
    /* Not moves or changes of owner: unheard, they would pass for writes and have files read. */
    if (event.mask & (FAN_WRITES | FAN_DELETE) &&
        mr_throttle_count(&monitor->throttle, event.id, event.handle)) {
        hear(monitor, event.id, "", (struct mr_change){.unheard = true});
        give_way_to_flood(monitor);
    }
    return event.length;
}

static size_t take_id_event(struct mr_monitor *monitor, const uint8_t *bytes)
{
    const struct event event = parse_event(bytes);
    const struct mr_change change = {.since_ns = monitor->reading_ns,
                                     .written = event.mask & FAN_WRITES};
    struct mr_error ignored;

    if (!event.handle || monitor->heard_ids.each.count >= MAX_HEARD_IDS ||
        mr_changes_add(&monitor->heard_ids, (struct mr_entry_key){event.id, {0}}, change, &ignored))
        lose_ids(monitor);
    return event.length;
}

static size_t take_inotify_event(struct mr_monitor *monitor, const uint8_t *bytes)
{
    const struct inotify_event *event = (const void *)bytes;

    if (event->mask & IN_UNMOUNT)
        monitor->unmounted = true;
    else if (event->mask & IN_Q_OVERFLOW)
        mr_changes_lose(&monitor->heard, monitor->reading_ns);
    else if (!(event->mask & IN_IGNORED) && (size_t)event->wd < monitor->followed.count)
        hear(monitor, monitor->followed.items[event->wd], event->len ? event->name : "",
             (struct mr_change){.written = event->mask & IN_WRITES,
                                .relinked = event->mask & IN_LINKS});
    return sizeof *event + event->len;
}

/* Bounded, yet enough for a full queue: writers may never let it run empty. */
static void drain(struct mr_monitor *monitor, int fd,
                  size_t (*take_event)(struct mr_monitor *, const uint8_t *))
{
    for (int reads = 0; fd >= 0 && reads < READS_AT_ONCE; reads++) {
        const ssize_t length = read(fd, monitor->buffer, sizeof monitor->buffer);

        if (length <= 0)
            return;
        for (size_t at = 0; at < (size_t)length;)
            at += take_event(monitor, monitor->buffer + at);
        if ((size_t)length < sizeof monitor->buffer / 2)
            return;
    }
}

static void lock_and_drain(struct mr_monitor *monitor)
{
    pthread_mutex_lock(&monitor->lock);
    monitor->reading_ns = mr_now_ns();
    drain(monitor, monitor->fanotify_fd, take_fanotify_event);
    drain(monitor, monitor->ids_fd, take_id_event);
    drain(monitor, monitor->inotify_fd, take_inotify_event);
}

static void *listen_to_kernel(void *context)
{
    struct mr_monitor *monitor = context;
    struct pollfd queues[] = {{monitor->fanotify_fd, POLLIN, 0},
                              {monitor->ids_fd, POLLIN, 0},
                              {monitor->inotify_fd, POLLIN, 0}};

    while (!monitor->stopping) {
        if (poll(queues, MR_COUNT(queues), 200) <= 0)
            continue;
        lock_and_drain(monitor);
        pthread_mutex_unlock(&monitor->lock);
        mr_pause(GATHER_SECONDS);
    }
    return NULL;
}

/* Only ext's handles are known to hold the number that the snapshot uses. */
static int open_fanotify(const struct mr_mount *mount, unsigned report, uint64_t mask)
{
    if (mount->family != MR_FAMILY_EXT)
        return -1;

    const int fd = fanotify_init(report | FAN_CLOEXEC | FAN_NONBLOCK, O_RDONLY);

    if (fd < 0 || mark_volume(mount, fd, mask) == 0)
        return fd;
    close(fd);
    return -1;
}

int mr_monitor_open(const struct mr_mount *mount, struct mr_monitor_options options,
                    struct mr_monitor **result, struct mr_error *error)
{
    struct mr_monitor *monitor = *result = calloc(1, sizeof *monitor);

    if (!monitor)
        return mr_fail_memory(error);
    monitor->mount = mount;
    pthread_mutex_init(&monitor->lock, NULL);
    monitor->may_go_deaf = options.may_go_deaf;
    monitor->fanotify_fd =
        options.inotify_only ? -1
                             : open_fanotify(mount, FAN_REPORT_DFID_NAME, FAN_CHANGES | FAN_ONDIR);
    monitor->ids_fd =
        monitor->fanotify_fd < 0 ? -1 : open_fanotify(mount, FAN_REPORT_FID, FAN_BY_ID);
    monitor->throttle = (struct mr_throttle){
        .mount = mount, .fanotify_fd = monitor->fanotify_fd, .mask = FAN_CHANGES};
    monitor->inotify_fd = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    if (monitor->inotify_fd < 0 ||
        (monitor->fanotify_fd >= 0 &&
         inotify_add_watch(monitor->inotify_fd, mount->point, IN_DELETE_SELF) < 0))
        return mr_fail_errno(error, "cannot follow the changes on %s", mount->point);
    errno = pthread_create(&monitor->thread, NULL, listen_to_kernel, monitor);
    monitor->has_thread = errno == 0;
    return monitor->has_thread ? 0 : mr_fail_errno(error, "cannot start a thread");
}

void mr_monitor_close(struct mr_monitor *monitor)
{
    if (!monitor)
        return;
    monitor->stopping = true;
    if (monitor->has_thread)
        pthread_join(monitor->thread, NULL);
    mr_throttle_end(&monitor->throttle);
    if (monitor->fanotify_fd >= 0)
        close(monitor->fanotify_fd);
    if (monitor->ids_fd >= 0)
        close(monitor->ids_fd);
    if (monitor->inotify_fd >= 0)
        close(monitor->inotify_fd);
    pthread_mutex_destroy(&monitor->lock);
    MR_RELEASE(&monitor->followed);
    mr_changes_release(&monitor->heard);
    mr_changes_release(&monitor->heard_ids);
    free(monitor);
}

const char *mr_monitor_kind(const struct mr_monitor *monitor)
{
    return monitor->fanotify_fd >= 0 ? "fanotify" : "inotify";
}

static int add_watch(struct mr_monitor *monitor, int directory_fd, uint32_t id, bool *is_new,
                     struct mr_error *error)
{
    char path[48];

    snprintf(path, sizeof path, "/proc/self/fd/%d", directory_fd);

    const int watch = inotify_add_watch(monitor->inotify_fd, path,
                                        IN_WRITES | IN_LINKS | IN_ATTRIB | IN_EXCL_UNLINK);

    if (watch < 0 && errno == ENOSPC) {
        mr_error_set(error, MR_E_REFUSED, "%s has more directories than inotify may follow",
                     monitor->mount->point);
        return mr_advise(error, "Raise the limit: sysctl fs.inotify.max_user_watches.");
    }
    if (watch < 0)
        return mr_fail_errno(error, "cannot follow a directory of %s", monitor->mount->point);
    while (monitor->followed.count <= (size_t)watch)
        if (MR_PUSH(&monitor->followed, MR_NONE, error))
            return -1;
    *is_new = monitor->followed.items[watch] != id;
    monitor->followed.items[watch] = id;
    return 0;
}

int mr_monitor_follow(struct mr_monitor *monitor, int directory_fd, uint32_t id, bool *is_new,
                      struct mr_error *error)
{
    *is_new = false;
    if (monitor->fanotify_fd >= 0)
        return 0;
    pthread_mutex_lock(&monitor->lock);

    const int result = add_watch(monitor, directory_fd, id, is_new, error);

    pthread_mutex_unlock(&monitor->lock);
    return result;
}

/* Takes over `fd`. */
static int cover_tree(struct mr_monitor *monitor, int fd, uint32_t id,
                      const struct mr_observer *observer, struct mr_error *error)
{
    DIR *directory = fdopendir(fd);
    const struct dirent *entry;
    struct stat status;
    bool is_new;

    if (!directory) {
        close(fd);
        return mr_fail_memory(error);
    }

    bool failed =
        mr_check_cancel(observer, error) || mr_monitor_follow(monitor, fd, id, &is_new, error);

    while (!failed && (entry = readdir(directory))) {
        if ((entry->d_type != DT_DIR && entry->d_type != DT_UNKNOWN) ||
            !strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
            continue;

        const int below =
            openat(fd, entry->d_name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

        if (below >= 0 && fstat(below, &status) == 0 && status.st_dev == monitor->mount->number)
            failed = cover_tree(monitor, below, (uint32_t)status.st_ino, observer, error);
        else if (below >= 0)
            close(below);
        else if (errno != ENOENT && errno != ENOTDIR && errno != ELOOP)
            mr_notice(observer, "Changes in a directory named %s cannot be followed: %s.",
                      entry->d_name, strerror(errno));
    }
    closedir(directory);
    return failed ? -1 : 0;
}

int mr_monitor_cover(struct mr_monitor *monitor, const struct mr_observer *observer,
                     struct mr_error *error)
{
    if (monitor->fanotify_fd >= 0)
        return 0;

    const int fd = mr_mount_open_root(monitor->mount, error);
    const uint32_t root_id = mr_fs_of(monitor->mount->family)->root_id;

    return fd < 0 ? -1 : cover_tree(monitor, fd, root_id, observer, error);
}

bool mr_monitor_hears_ids(const struct mr_monitor *monitor)
{
    return monitor->ids_fd >= 0;
}

bool mr_monitor_is_deaf(struct mr_monitor *monitor)
{
    pthread_mutex_lock(&monitor->lock);

    const bool deaf = monitor->heard.deaf_since_ns != 0;

    pthread_mutex_unlock(&monitor->lock);
    return deaf;
}

int mr_monitor_take(struct mr_monitor *monitor, struct mr_changes *changes,
                    struct mr_changes *by_id, struct mr_error *error)
{
    lock_and_drain(monitor);
    mr_throttle_end(&monitor->throttle);

    struct mr_changes heard = monitor->heard;
    struct mr_changes ids = monitor->heard_ids;

    /* What cannot be switched on again stays owed, and is tried the next time. */
    monitor->heard = monitor->heard_ids = (struct mr_changes){0};
    if (heard.deaf_since_ns &&
        mark_volume(monitor->mount, monitor->fanotify_fd, FAN_CHANGES | FAN_ONDIR))
        monitor->heard.deaf_since_ns = monitor->reading_ns;
    if (ids.lost_since_ns && monitor->ids_fd >= 0 &&
        mark_volume(monitor->mount, monitor->ids_fd, FAN_BY_ID))
        mr_changes_lose(&monitor->heard_ids, monitor->reading_ns);
    pthread_mutex_unlock(&monitor->lock);

    const bool failed =
        mr_changes_merge(changes, &heard, error) || mr_changes_merge(by_id, &ids, error);

    if (failed)
        mr_changes_lose(changes, mr_now_ns());
    mr_changes_release(&heard);
    mr_changes_release(&ids);
    return failed ? -1 : 0;
}

void mr_monitor_backlog(struct mr_monitor *monitor, struct mr_backlog *backlog)
{
    lock_and_drain(monitor);
    mr_backlog_add_changes(backlog, &monitor->heard);
    mr_backlog_add_ids(backlog, &monitor->heard_ids);
    pthread_mutex_unlock(&monitor->lock);
}

bool mr_monitor_unmounted(struct mr_monitor *monitor)
{
    return monitor->unmounted || !mr_mount_is_there(monitor->mount);
}
