/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/backend/directory.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"
#include "store/backend/layout.h"

#define TEMPORARY_PREFIX ".madrescue-"
#define TEMPORARY_SUFFIX ".tmp"
#define ABANDONED_SECONDS 86400

struct open_file {
    int fd;
    const char *path;
};

static int fail_to_write(const char *path, struct mr_error *error)
{
    mr_error_set_errno(error, errno, "cannot write %s", path);
    if (error->errnum == EFBIG)
        return mr_advise(error, "FAT cannot hold a file of 4 GiB: use exFAT, NTFS or ext4.");
    if (error->cause == MR_E_NO_SPACE) {
        mr_error_advise(error,
                        "Earlier snapshots are unchanged. Make room, or choose another place.");
        return mr_offer(error, MR_DO_PRUNE);
    }
    return mr_advise(error, "Choose a place that you can write to.");
}

static int list_entry(struct mr_backend *backend, const char *path, unsigned depth,
                      struct mr_objects *objects, struct mr_error *error)
{
    struct stat status;

    if (lstat(path, &status))
        return 0;
    if (S_ISREG(status.st_mode))
        return mr_objects_add(objects, path, error);
    if (!S_ISDIR(status.st_mode) || depth == 0)
        return 0;
    /* A directory that cannot be opened, such as lost+found, is passed over. */
    return backend->ops->list(backend, path, depth - 1, objects, error) && !error->errnum ? -1 : 0;
}

static int list(struct mr_backend *backend, const char *directory, unsigned depth,
                struct mr_objects *objects, struct mr_error *error)
{
    if (mr_check_cancel(backend->observer, error))
        return -1;

    DIR *stream = opendir(directory);
    const struct dirent *entry;
    char path[MR_PATH_BYTES];
    int result = 0;

    if (!stream)
        return mr_fail_errno(error, "cannot open the store %s", directory);
    while (result == 0 && (entry = readdir(stream)))
        if (entry->d_name[0] != '.' && !mr_location_join(path, directory, entry->d_name, error))
            result = list_entry(backend, path, depth, objects, error);
    closedir(stream);
    return result;
}

static int open_file(struct mr_backend *backend, const char *location, bool with_updates,
                     struct mr_io **io, struct mr_error *error)
{
    (void)backend;
    (void)with_updates;
    return mr_file_io_open(location, io, error);
}

static int write_all(void *context, const void *data, size_t length, struct mr_error *error)
{
    const struct open_file *file = context;

    for (size_t done = 0; done < length;) {
        const ssize_t count = write(file->fd, (const uint8_t *)data + done, length - done);

        if (count < 0 && errno != EINTR)
            return fail_to_write(file->path, error);
        done += count > 0 ? (size_t)count : 0;
    }
    return 0;
}

int mr_directory_write(int fd, const char *path, const struct mr_payload *payload,
                       struct mr_error *error)
{
    struct open_file file = {fd, path};
    const struct mr_sink sink = {&file, write_all};

    if (payload->produce(payload->context, &sink, error))
        return -1;
    return fdatasync(fd) ? fail_to_write(path, error) : 0;
}

static int sync_directory(int at_fd, const char *path, const char *name, struct mr_error *error)
{
    const int fd = openat(at_fd, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    /* A drop box cannot be opened, and some network file systems cannot sync a directory. */
    if (fd < 0)
        return 0;

    const int result = fsync(fd) && errno != EINVAL ? fail_to_write(name, error) : 0;

    close(fd);
    return result;
}

static int make_below(int fd, const char *name, const char *path, struct mr_error *error)
{
    if (mkdirat(fd, name, 0700) && errno != EEXIST)
        return fail_to_write(path, error);
    if (sync_directory(fd, ".", path, error))
        return -1;

    const int below = openat(fd, name, O_PATH | O_DIRECTORY | O_CLOEXEC);

    return below < 0 ? fail_to_write(path, error) : below;
}

/* Returns a descriptor. Each step is from the last one's, so that no unmount can come between. */
static int make_directory(const char *path, const struct mr_anchor *anchor, struct mr_error *error)
{
    char name[MR_PATH_BYTES];
    const char *missing;
    int fd = mr_open_nearest(path, &missing);

    if (fd < 0)
        return fail_to_write(path, error);
    while (fd >= 0) {
        int below = -1;

        missing += strspn(missing, "/");
        if (mr_anchor_check_open(anchor, fd, path, error) == 0) {
            if (!*missing)
                break;
            snprintf(name, sizeof name, "%.*s", (int)strcspn(missing, "/"), missing);
            missing += strlen(name);
            below = make_below(fd, name, path, error);
        }
        close(fd);
        fd = below;
    }
    return fd;
}

static int rename_if_free(int fd, const char *from, const char *to)
{
    if (renameat2(fd, from, fd, to, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -1;
    /* NFS has no such flag, but has links; exFAT through FUSE has neither. */
    if (linkat(fd, from, fd, to, 0) == 0)
        return unlinkat(fd, from, 0);
    if (errno == EEXIST || faccessat(fd, to, F_OK, 0) == 0) {
        errno = EEXIST;
        return -1;
    }
    return renameat(fd, from, fd, to);
}

static int create_in(int parent_fd, const char *location, bool replace,
                     const struct mr_payload *payload, struct mr_error *error)
{
    const char *name = mr_location_name(location);
    char temporary[32];

    snprintf(temporary, sizeof temporary, TEMPORARY_PREFIX "%08" PRIx32 TEMPORARY_SUFFIX,
             mr_layout_random());

    const int fd = openat(parent_fd, temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0)
        return fail_to_write(location, error);

    int result = mr_directory_write(fd, location, payload, error);

    if (close(fd) && result == 0)
        result = fail_to_write(location, error);
    if (result == 0 && (replace ? renameat(parent_fd, temporary, parent_fd, name)
                                : rename_if_free(parent_fd, temporary, name)))
        result = fail_to_write(location, error);
    if (result == 0)
        return sync_directory(parent_fd, ".", location, error);
    unlinkat(parent_fd, temporary, 0);
    return -1;
}

int mr_create_anchored(struct mr_backend *backend, const struct mr_anchor *anchor,
                       const char *location, bool replace, const struct mr_payload *payload,
                       struct mr_error *error)
{
    char parent[MR_PATH_BYTES];

    if (backend->http)
        return backend->ops->create(backend, location, replace, payload, error);
    mr_location_parent(parent, location);

    const int parent_fd = make_directory(parent, anchor, error);

    if (parent_fd < 0)
        return -1;

    const int result = create_in(parent_fd, location, replace, payload, error);

    close(parent_fd);
    return result;
}

static int create(struct mr_backend *backend, const char *location, bool replace,
                  const struct mr_payload *payload, struct mr_error *error)
{
    static const struct mr_anchor anywhere;

    return mr_create_anchored(backend, &anywhere, location, replace, payload, error);
}

void mr_directory_sweep(const char *directory)
{
    DIR *stream = opendir(directory);
    const struct dirent *entry;
    struct stat status;

    if (!stream)
        return;
    while ((entry = readdir(stream)))
        if (strncmp(entry->d_name, TEMPORARY_PREFIX, strlen(TEMPORARY_PREFIX)) == 0 &&
            mr_location_ends_with(entry->d_name, TEMPORARY_SUFFIX) &&
            fstatat(dirfd(stream), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
            status.st_mtime < mr_now_ns() / 1000000000 - ABANDONED_SECONDS)
            unlinkat(dirfd(stream), entry->d_name, 0);
    closedir(stream);
}

static int remove_file(struct mr_backend *backend, const char *location, struct mr_error *error)
{
    char parent[MR_PATH_BYTES];

    (void)backend;
    if (unlink(location))
        return mr_fail_errno(error, "cannot remove %s", location);
    mr_location_parent(parent, location);
    return sync_directory(AT_FDCWD, parent, parent, error);
}

static int set_immutable(const char *path, bool immutable, struct mr_error *error)
{
    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    int flags = 0;

    if (fd < 0)
        return mr_fail_errno(error, "cannot open %s", path);

    int result = ioctl(fd, FS_IOC_GETFLAGS, &flags);

    if (result == 0 && ((flags & FS_IMMUTABLE_FL) != 0) != immutable) {
        flags ^= FS_IMMUTABLE_FL;
        if (ioctl(fd, FS_IOC_SETFLAGS, &flags) || fsync(fd))
            result = -1;
    }

    const int errnum = result ? errno : 0;

    close(fd);
    if (errnum == ENOTTY || errnum == EOPNOTSUPP || errnum == ENOSYS || errnum == EINVAL)
        return immutable ? mr_fail(error, MR_E_UNSUPPORTED, "its file system has no immutable flag")
                         : 0;
    if (errnum == EPERM && immutable)
        return mr_fail(error, MR_E_UNSUPPORTED, "only root can set the immutable flag");
    errno = errnum;
    return result ? mr_fail_errno(error, "cannot change the immutable flag of %s", path) : 0;
}

static int lock(struct mr_backend *backend, const char *location, int64_t until_seconds,
                struct mr_error *error)
{
    (void)backend;
    (void)until_seconds;
    return set_immutable(location, true, error);
}

static int unlock(struct mr_backend *backend, const char *location, struct mr_error *error)
{
    (void)backend;
    return set_immutable(location, false, error);
}

const struct mr_backend_ops mr_directory_ops = {
    .list = list,
    .open = open_file,
    .close = mr_file_io_close,
    .create = create,
    .remove = remove_file,
    .lock = lock,
    .unlock = unlock,
};
