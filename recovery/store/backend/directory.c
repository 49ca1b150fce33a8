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

static int sync_parent(const char *path, struct mr_error *error)
{
    char parent[MR_PATH_BYTES];

    mr_location_parent(parent, path);

    const int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    /* A drop box cannot be opened, and some network file systems cannot sync a directory. */
    if (fd < 0)
        return 0;

    const int result = fsync(fd) && errno != EINVAL ? fail_to_write(parent, error) : 0;

    close(fd);
    return result;
}

static int make_parents(const char *path, struct mr_error *error)
{
    char parent[MR_PATH_BYTES];

    snprintf(parent, sizeof parent, "%s", path);
    for (char *slash = strchr(parent + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (access(parent, F_OK)) {
            if (mkdir(parent, 0700) && errno != EEXIST)
                return fail_to_write(parent, error);
            if (sync_parent(parent, error))
                return -1;
        }
        *slash = '/';
    }
    return 0;
}

static int rename_if_free(const char *from, const char *to)
{
    if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -1;
    /* NFS has no such flag, but has links; exFAT through FUSE has neither. */
    if (link(from, to) == 0)
        return unlink(from);
    if (errno == EEXIST || access(to, F_OK) == 0) {
        errno = EEXIST;
        return -1;
    }
    return rename(from, to);
}

static int create(struct mr_backend *backend, const char *location, bool replace,
                  const struct mr_payload *payload, struct mr_error *error)
{
    char parent[MR_PATH_BYTES];
    char temporary[MR_PATH_BYTES];

    (void)backend;
    mr_location_parent(parent, location);
    if (make_parents(location, error) ||
        mr_location_format(temporary, error, "%s/" TEMPORARY_PREFIX "%08" PRIx32 TEMPORARY_SUFFIX,
                           parent, mr_layout_random()))
        return -1;

    const int fd = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0)
        return fail_to_write(location, error);

    int result = mr_directory_write(fd, location, payload, error);

    if (close(fd) && result == 0)
        result = fail_to_write(location, error);
    if (result == 0 && (replace ? rename : rename_if_free)(temporary, location))
        result = fail_to_write(location, error);
    if (result == 0)
        return sync_parent(location, error);
    unlink(temporary);
    return -1;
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
    (void)backend;
    if (unlink(location))
        return mr_fail_errno(error, "cannot remove %s", location);
    return sync_parent(location, error);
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
