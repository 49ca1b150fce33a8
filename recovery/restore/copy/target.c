/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/copy/target.h"

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#define NTFS3_MAGIC 0x7366746e
#define LOG_NAME "directories-1" /* their keys, as le64 */
#define KEY_BYTES 8
#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

/* Threads then rarely wait for one folder, and FAT's linear directories stay short. */
#define FOLDERS_AT_ONCE 16U
#define FILES_IN_FOLDER 512U

bool mr_target_error_is_fatal(int errnum)
{
    return errnum == ENOSPC || errnum == EDQUOT || errnum == EIO || errnum == EROFS ||
           errnum == ENOMEM || errnum == EMFILE || errnum == ENFILE || errnum == ENOTCONN ||
           errnum == ESTALE || errnum == ENODEV;
}

int mr_target_fail(const struct mr_target *target, int errnum, struct mr_error *error)
{
    mr_error_set_errno(error, errnum, "cannot write to %s", target->path);
    mr_error_advise(error,
                    "%s, then copy again: files that are there already are not copied twice.",
                    error->cause == MR_E_NO_SPACE ? "Make room" : "Check the destination");
    return mr_offer(error, MR_DO_OTHER_DESTINATION);
}

bool mr_target_lacks_links(int errnum)
{
    return errnum == EPERM || errnum == EMLINK || errnum == ENOSYS || errnum == EOPNOTSUPP;
}

int mr_target_move(int from_fd, const char *from, int to_fd, const char *to)
{
    struct stat status;

    if (!renameat2(from_fd, from, to_fd, to, RENAME_NOREPLACE))
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return errno;
    /* NFS and older FUSE drivers lack that flag. A link replaces nothing either. */
    if (!linkat(from_fd, from, to_fd, to, 0)) {
        unlinkat(from_fd, from, 0);
        return 0;
    }
    if (!mr_target_lacks_links(errno))
        return errno;
    if (!fstatat(to_fd, to, &status, AT_SYMLINK_NOFOLLOW))
        return EEXIST;
    return errno != ENOENT || renameat(from_fd, from, to_fd, to) ? errno : 0;
}

int mr_target_check_place(const char *path, struct mr_device *device, struct mr_range range,
                          struct mr_error *error)
{
    if (!*path)
        return mr_fail(error, MR_E_USAGE, "the directory to copy to has no name");
    if (!mr_device_holds_path(device, range, path))
        return 0;
    mr_error_set(error, MR_E_REFUSED,
                 "%s lies on the volume under rescue, where a copy would overwrite lost files",
                 path);
    return mr_offer(error, MR_DO_OTHER_DESTINATION);
}

static int open_nearest(const char *path, bool *is_itself)
{
    char copy[PATH_MAX];

    if (snprintf(copy, sizeof copy, "%s", path) >= (int)sizeof copy) {
        errno = ENAMETOOLONG;
        return -1;
    }
    *is_itself = true;
    for (char *at = copy;; at = dirname(at)) {
        const int fd = open(at, DIRECTORY_FLAGS);

        if (fd >= 0 || errno != ENOENT || strlen(at) <= (size_t)(*at == '.' || *at == '/'))
            return fd;
        *is_itself = false;
    }
}

static int learn_limits(struct mr_target *target, int fd)
{
    struct statfs space;
    struct stat status;

    if (fstatfs(fd, &space) || fstat(fd, &status))
        return -1;
    const uint32_t kind = (uint32_t)space.f_type;
    /* FUSE on a block device is ntfs-3g or exfat-fuse. */
    const bool is_windows_volume =
        kind == NTFS3_MAGIC || (kind == FUSE_SUPER_MAGIC && major(status.st_dev));

    target->device = status.st_dev;
    target->is_fat = kind == MSDOS_SUPER_MAGIC || kind == EXFAT_SUPER_MAGIC;
    target->takes_direct_writes = kind == EXT4_SUPER_MAGIC || kind == XFS_SUPER_MAGIC;
    target->abilities.utf16_names = target->is_fat || is_windows_volume;
    target->abilities.windows_names =
        target->abilities.utf16_names || kind == CIFS_SUPER_MAGIC || kind == SMB2_SUPER_MAGIC;
    target->max_file_bytes = kind == MSDOS_SUPER_MAGIC ? UINT32_MAX : UINT64_MAX;
    target->block_bytes = (uint64_t)MR_MAX(space.f_frsize, 1);
    /* A file system that states no size, such as ramfs, is taken to have room. */
    target->free_bytes = space.f_blocks ? space.f_bavail * target->block_bytes : UINT64_MAX;
    target->free_nodes = space.f_files && kind != FUSE_SUPER_MAGIC ? space.f_ffree : UINT64_MAX;
    return 0;
}

static int lock(const struct mr_target *target, struct mr_error *error)
{
    /* Where there are no locks, as on some network shares, the run goes on without. */
    if (!flock(target->fd, LOCK_EX | LOCK_NB) || errno != EWOULDBLOCK)
        return 0;
    mr_error_set(error, MR_E_BUSY, "another restore is writing to %s", target->path);
    return mr_advise(error, "Wait for it to end, or choose another directory.");
}

DIR *mr_target_open_folder(int parent_fd, const char *name)
{
    const int fd = openat(parent_fd, name, DIRECTORY_FLAGS | O_NOFOLLOW);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);

    if (!folder && fd >= 0)
        close(fd);
    return folder;
}

/* Calls `act` for the entries of a folder that are named as ours are, by a number. */
static void for_each_numbered(int parent_fd, const char *name, void (*act)(int, const char *))
{
    DIR *folder = mr_target_open_folder(parent_fd, name);

    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        if (!entry->d_name[strspn(entry->d_name, "0123456789")])
            act(dirfd(folder), entry->d_name);
    }
    closedir(folder);
}

static void remove_file(int folder_fd, const char *name)
{
    unlinkat(folder_fd, name, 0);
}

static void remove_folder(int staging_fd, const char *name)
{
    if (!unlinkat(staging_fd, name, AT_REMOVEDIR))
        return;
    for_each_numbered(staging_fd, name, remove_file);
    unlinkat(staging_fd, name, AT_REMOVEDIR);
}

int mr_target_open(struct mr_target *target, const char *path, bool tidy, struct mr_error *error)
{
    bool exists = false;
    const int fd = open_nearest(path, &exists);

    *target = (struct mr_target){.path = path, .fd = -1, .staging_fd = -1, .log_fd = -1};
    if (fd >= 0 && exists) {
        target->fd = fd;
        if (lock(target, error))
            return -1;
        if (tidy)
            mr_target_tidy(target, false);
    }
    const bool failed = fd < 0 || faccessat(fd, ".", W_OK | X_OK, 0) || learn_limits(target, fd);
    if (failed) {
        mr_error_set_errno(error, errno, "cannot copy files to %s", path);
        mr_error_advise(error, "Choose a directory that you may write to, on another volume.");
    }
    if (fd >= 0 && !exists)
        close(fd);
    return failed ? -1 : 0;
}

int mr_target_make(struct mr_target *target, struct mr_error *error)
{
    char path[PATH_MAX];

    if (target->fd >= 0)
        return 0;
    snprintf(path, sizeof path, "%s", target->path);
    for (char *slash = path; (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        mkdir(path, 0777); /* a failure here shows in the last one */
    }
    if ((mkdir(path, 0777) && errno != EEXIST) || (target->fd = open(path, DIRECTORY_FLAGS)) < 0)
        return mr_target_fail(target, errno, error);
    return lock(target, error);
}

static int remember(struct mr_target *target, const uint8_t *key, struct mr_error *error)
{
    uint32_t number = 0;

    return mr_blobs_add(&target->made, (struct mr_bytes){key, KEY_BYTES}, &number, error);
}

/* Takes over the log of a run that was cut off, and removes its folder. */
static int inherit(struct mr_target *target, struct mr_error *error)
{
    const int staging_fd = openat(target->fd, MR_STAGING_NAME, DIRECTORY_FLAGS | O_NOFOLLOW);
    uint8_t key[KEY_BYTES];
    struct stat status;
    int failed = 0;

    if (staging_fd < 0)
        return 0;
    const int fd = openat(staging_fd, LOG_NAME, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (fd >= 0) {
        /* Someone else's log must not make us change the owner of a directory. */
        const bool is_ours = !fstat(fd, &status) && S_ISREG(status.st_mode) &&
                             (status.st_uid == geteuid() || target->abilities.windows_names);

        while (is_ours && !failed && read(fd, key, sizeof key) == sizeof key)
            failed = remember(target, key, error);
        close(fd);
    }
    unlinkat(staging_fd, LOG_NAME, 0);
    close(staging_fd);
    unlinkat(target->fd, MR_STAGING_NAME, AT_REMOVEDIR);
    return failed;
}

static int append_to_log(const struct mr_target *target, const void *keys, size_t length,
                         struct mr_error *error)
{
    const ssize_t written = length ? write(target->log_fd, keys, length) : 0;

    if (written == (ssize_t)length)
        return 0;
    return mr_target_fail(target, written < 0 ? errno : ENOSPC, error);
}

static int refuse_staging(const struct mr_target *target, struct mr_error *error)
{
    mr_error_set(error, MR_E_REFUSED, "%s/" MR_STAGING_NAME " is in the way, and is not ours",
                 target->path);
    mr_error_advise(error, "Nothing was copied. Move it away first.");
    return mr_offer(error, MR_DO_OTHER_DESTINATION);
}

/* Always a new folder, so that nothing in it was put there by someone else. */
static int make_staging(struct mr_target *target, struct mr_error *error)
{
    struct stat folder;
    struct stat log;

    if (mkdirat(target->fd, MR_STAGING_NAME, 0700))
        return errno == EEXIST ? refuse_staging(target, error)
                               : mr_target_fail(target, errno, error);
    target->staging_fd = openat(target->fd, MR_STAGING_NAME, DIRECTORY_FLAGS | O_NOFOLLOW);
    if (target->staging_fd < 0)
        return mr_target_fail(target, errno, error);
    target->log_fd = openat(target->staging_fd, LOG_NAME,
                            O_WRONLY | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0600);
    if (target->log_fd < 0 || fstat(target->log_fd, &log) || fstat(target->staging_fd, &folder))
        return mr_target_fail(target, errno, error);
    target->staged_uid = log.st_uid;
    target->staged_gid = log.st_gid;
    return folder.st_uid == log.st_uid ? 0 : refuse_staging(target, error);
}

int mr_target_prepare(struct mr_target *target, struct mr_error *error)
{
    if (mr_target_make(target, error) || inherit(target, error) || make_staging(target, error))
        return -1;
    return append_to_log(target, target->made.bytes.items, target->made.bytes.count, error);
}

int mr_target_sync(const struct mr_target *target, struct mr_error *error)
{
    /* FUSE file systems ignore syncfs, but flush their device on an fsync. */
    if (syncfs(target->fd) || (fsync(target->fd) && errno != EINVAL))
        return mr_target_fail(target, errno, error);
    return 0;
}

void mr_target_tidy(struct mr_target *target, bool finished)
{
    for_each_numbered(target->fd, MR_STAGING_NAME, remove_folder);
    if (!finished)
        return;
    /* An open file that is removed lives on under another name on FUSE and NFS. */
    close(target->log_fd);
    target->log_fd = -1;
    unlinkat(target->staging_fd, LOG_NAME, 0);
    unlinkat(target->fd, MR_STAGING_NAME, AT_REMOVEDIR);
}

void mr_target_close(struct mr_target *target)
{
    const int fds[] = {target->log_fd, target->staging_fd, target->fd};

    for (size_t i = 0; target->path && i < MR_COUNT(fds); i++) {
        if (fds[i] >= 0)
            close(fds[i]);
    }
    mr_blobs_release(&target->made);
}

bool mr_target_made(const struct mr_target *target, uint64_t directory_key)
{
    uint8_t key[KEY_BYTES];

    mr_put_le64(key, directory_key);
    return mr_blobs_find(&target->made, (struct mr_bytes){key, sizeof key}) != 0;
}

int mr_target_note_made(struct mr_target *target, uint64_t directory_key, struct mr_error *error)
{
    uint8_t key[KEY_BYTES];

    mr_put_le64(key, directory_key);
    return append_to_log(target, key, sizeof key, error) || remember(target, key, error) ? -1 : 0;
}

struct mr_staged_path mr_staged_path(uint32_t item)
{
    const uint32_t group = item / (FOLDERS_AT_ONCE * FILES_IN_FOLDER);
    struct mr_staged_path path;

    snprintf(path.text, sizeof path.text, "%" PRIu32 "/%" PRIu32,
             group * FOLDERS_AT_ONCE + item % FOLDERS_AT_ONCE, item);
    return path;
}

int mr_staged_make_folder(const struct mr_target *target, uint32_t item)
{
    struct mr_staged_path path = mr_staged_path(item);

    path.text[strcspn(path.text, "/")] = '\0';
    return mkdirat(target->staging_fd, path.text, 0700) && errno != EEXIST ? -1 : 0;
}

int mr_staged_open(const struct mr_target *target, uint32_t item)
{
    const int flags = O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC;
    const struct mr_staged_path path = mr_staged_path(item);
    const int fd = openat(target->staging_fd, path.text, flags, 0600);

    if (fd >= 0 || errno != ENOENT || mr_staged_make_folder(target, item))
        return fd;
    return openat(target->staging_fd, path.text, flags, 0600);
}
