/* SPDX-License-Identifier: GPL-3.0-or-later */
/* From a mount point to the device behind it. */
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "capture/mounted/mounted.h"
#include "volume/families.h"

#define FUSE_ROOT_INODE 1

static enum mr_family family_of(const char *type)
{
    /* Whether it is ntfs-3g behind FUSE shows when the device is read. */
    const bool ntfs_driver =
        !strcmp(type, "ntfs3") || !strcmp(type, "fuseblk") || !strcmp(type, "fuse");
    const struct mr_fs *fs = mr_fs_for_type(ntfs_driver ? "ntfs" : type);

    return fs ? fs->family : MR_FAMILY_NONE;
}

/* Of several mounts on one point, the last is on top. `type` stays empty if there is none. */
static int read_mount_table(struct mr_mount *mount, char *type, size_t type_size,
                            struct mr_error *error)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    char line[4 * MR_PATH_BYTES];
    struct mntent entry;

    if (!table)
        return mr_fail_errno(error, "cannot read /proc/self/mounts");
    while (getmntent_r(table, &entry, line, sizeof line)) {
        if (strcmp(entry.mnt_dir, mount->point) != 0)
            continue;
        snprintf(type, type_size, "%s", entry.mnt_type);
        snprintf(mount->device_path, sizeof mount->device_path, "%s", entry.mnt_fsname);
        mount->lazy_times = hasmntopt(&entry, "lazytime") != NULL;
    }
    endmntent(table);
    return 0;
}

static bool is_device(const char *path, dev_t number)
{
    struct stat status;

    return stat(path, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == number;
}

/* The table may name a node that does not exist, such as /dev/root: the number is what counts. */
static int find_device(struct mr_mount *mount, struct mr_error *error)
{
    char link[64];
    char target[MR_PATH_BYTES];
    struct stat status;

    if (is_device(mount->device_path, mount->number))
        return 0;
    if (major(mount->number) == 0 && mount->device_path[0] == '/' &&
        stat(mount->device_path, &status) == 0 && S_ISREG(status.st_mode))
        return 0; /* ntfs-3g on an image file */
    snprintf(link, sizeof link, "/sys/dev/block/%u:%u", major(mount->number), minor(mount->number));
    if (realpath(link, target)) {
        snprintf(mount->device_path, sizeof mount->device_path, "/dev%s", strrchr(target, '/'));
        if (is_device(mount->device_path, mount->number))
            return 0;
    }
    mr_error_set(error, MR_E_NOT_FOUND, "cannot find the device that is mounted on %s",
                 mount->point);
    return mr_advise(error, "In a container, run this on the host.");
}

int mr_mount_refuse(const struct mr_mount *mount, struct mr_error *error)
{
    mr_error_set(error, MR_E_UNSUPPORTED,
                 "%s is a mount of FAT or exFAT, whose files cannot be followed while it is in use",
                 mount->point);
    return mr_advise(error, "Unmount it, and take a snapshot of its device.");
}

int mr_mount_find(const char *directory, struct mr_mount *mount, struct mr_error *error)
{
    struct stat status;
    char type[64] = "";

    memset(mount, 0, sizeof *mount);
    if (!realpath(directory, mount->point) || stat(mount->point, &status))
        return mr_fail_errno(error, "cannot open %s", directory);
    if (read_mount_table(mount, type, sizeof type, error))
        return -1;
    mount->number = status.st_dev;
    mount->family = family_of(type);
    if (mount->family != MR_FAMILY_NONE && mr_fs_of(mount->family)->lacks_records)
        return mr_mount_refuse(mount, error);
    if (type[0] && mount->family == MR_FAMILY_NONE)
        return mr_fail(error, MR_E_UNSUPPORTED, "%s is a mount of %s, not of NTFS or ext",
                       directory, type);
    if (type[0] &&
        (status.st_ino == mr_fs_of(mount->family)->root_id || status.st_ino == FUSE_ROOT_INODE))
        return find_device(mount, error);
    mr_error_set(error, MR_E_REFUSED, "%s is not the mount point of a whole volume", directory);
    mr_error_advise(error, "Give the volume's mount point ('findmnt --target' shows it), and "
                           "choose a directory in it with a pattern.");
    return mr_offer(error, MR_DO_FEWER_FILES);
}

bool mr_mount_is_there(const struct mr_mount *mount)
{
    struct stat status;

    return stat(mount->point, &status) == 0 && status.st_dev == mount->number;
}

/* A private copy of the mount also shows what other mounts cover. */
int mr_mount_open_root(const struct mr_mount *mount, struct mr_error *error)
{
    const int copy = open_tree(AT_FDCWD, mount->point, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC);
    const int fd = openat(copy, copy < 0 ? mount->point : ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct stat status;

    if (fd < 0)
        mr_error_set_errno(error, errno, "cannot open %s", mount->point);
    if (copy >= 0)
        close(copy);
    if (fd < 0 || (fstat(fd, &status) == 0 && status.st_dev == mount->number))
        return fd;
    close(fd);
    return mr_fail(error, MR_E_NOT_FOUND, "%s has been unmounted", mount->point);
}

int mr_mount_device(const char *mount_point, char device_path[MR_PATH_BYTES],
                    struct mr_choice *choice, struct mr_error *error)
{
    struct mr_mount mount;

    if (choice->has_offset || choice->partition_number)
        return mr_fail(error, MR_E_USAGE, "a mount point takes neither a partition nor an offset");
    if (mr_mount_find(mount_point, &mount, error))
        return -1;
    memcpy(device_path, mount.device_path, MR_PATH_BYTES);
    *choice = (struct mr_choice){.has_offset = true};
    return 0;
}
