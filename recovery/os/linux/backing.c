/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/linux/backing.h"

#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "base/array.h"
#include "os/linux/sysfs.h"

#define MAX_LAYERS 16

static bool holds_bytes(const struct stat *status)
{
    return S_ISBLK(status->st_mode) || S_ISREG(status->st_mode);
}

static void set_holder(struct mr_backing *backing, const struct stat *status)
{
    backing->is_file = !S_ISBLK(status->st_mode);
    backing->device = backing->is_file ? status->st_dev : status->st_rdev;
    backing->inode = backing->is_file ? status->st_ino : 0;
}

/* Takes a range that counts from the start of `window` to one that counts as `window` does. */
static struct mr_range within(struct mr_range window, struct mr_range range)
{
    const uint64_t length = window.end - window.start;

    return (struct mr_range){window.start + MR_MIN(range.start, length),
                             window.start + MR_MIN(range.end, length)};
}

static bool step_down(struct mr_backing *backing)
{
    char file_path[PATH_MAX];
    struct mr_range window;
    struct stat status;
    dev_t disk;

    if (backing->is_file)
        return false;
    if (mr_sysfs_partition(backing->device, &disk, &window)) {
        backing->device = disk;
    } else if (mr_sysfs_text(backing->device, "loop/backing_file", file_path, sizeof file_path) &&
               stat(file_path, &status) == 0 && holds_bytes(&status)) {
        window.start = mr_sysfs_number(backing->device, "loop/offset");
        window.end = window.start + mr_sysfs_number(backing->device, "size") * 512;
        set_holder(backing, &status);
    } else {
        return false;
    }
    backing->range = within(window, backing->range);
    return true;
}

static struct mr_backing grounded(struct mr_backing backing)
{
    for (unsigned layer = 0; layer < MAX_LAYERS && step_down(&backing); layer++)
        continue;
    return backing;
}

struct mr_backing mr_backing_of(const struct stat *status, struct mr_range range)
{
    struct mr_backing backing = {.range = range};

    set_holder(&backing, status);
    return grounded(backing);
}

static struct mr_backing place_of_device(dev_t device)
{
    return grounded((struct mr_backing){.device = device, .range = MR_EVERYTHING});
}

/* A mapped device counts as lying on the whole of each device under it. */
static bool rests_on(struct mr_backing upper, const struct mr_backing *lower, unsigned layers_left)
{
    struct mr_sysfs_walk walk;
    bool found = false;
    dev_t under;

    if (upper.is_file == lower->is_file && upper.device == lower->device &&
        upper.inode == lower->inode)
        return upper.range.start < lower->range.end && lower->range.start < upper.range.end;
    if (upper.is_file || !layers_left)
        return false;
    mr_sysfs_walk_related(&walk, upper.device, "slaves");
    while (!found && mr_sysfs_next(&walk, &under))
        found = rests_on(place_of_device(under), lower, layers_left - 1);
    mr_sysfs_end(&walk);
    return found;
}

bool mr_backing_overlaps(const char *node, const char *other, struct mr_range range)
{
    struct stat node_status;
    struct stat other_status;

    if (stat(node, &node_status) || stat(other, &other_status))
        return false;
    const struct mr_backing whole = mr_backing_of(&node_status, MR_EVERYTHING);
    const struct mr_backing part = mr_backing_of(&other_status, range);
    return rests_on(whole, &part, MAX_LAYERS) || rests_on(part, &whole, MAX_LAYERS);
}

/* A FUSE driver names the image that it serves as the mount's source. */
static bool source_rests_on(const struct mntent *mount, const struct mr_backing *backing)
{
    struct stat status;

    if (mount->mnt_fsname[0] != '/' || mount->mnt_fsname[1] == '/')
        return false;
    /* The kernel's name for a root that it mounted itself; there is seldom such a node. */
    if (strcmp(mount->mnt_fsname, "/dev/root") == 0)
        return stat(mount->mnt_dir, &status) == 0 &&
               rests_on(place_of_device(status.st_dev), backing, MAX_LAYERS);
    return stat(mount->mnt_fsname, &status) == 0 && holds_bytes(&status) &&
           rests_on(mr_backing_of(&status, MR_EVERYTHING), backing, MAX_LAYERS);
}

/* With `file_system`, only a mount of that one counts. */
static bool find_mount(const struct mr_backing *backing, const dev_t *file_system,
                       char *mount_point, size_t size)
{
    FILE *mounts = setmntent("/proc/self/mounts", "re");
    char line[4 * PATH_MAX];
    struct mntent mount;
    struct stat status;
    bool found = false;

    if (!mounts)
        return false;
    while (!found && getmntent_r(mounts, &mount, line, sizeof line)) {
        found =
            source_rests_on(&mount, backing) &&
            (!file_system || (stat(mount.mnt_dir, &status) == 0 && status.st_dev == *file_system));
    }
    if (found && size)
        snprintf(mount_point, size, "%s", mount.mnt_dir);
    endmntent(mounts);
    return found;
}

bool mr_backing_mounted(const struct mr_backing *backing, char *mount_point, size_t size)
{
    if (size)
        mount_point[0] = '\0';
    return find_mount(backing, NULL, mount_point, size);
}

static bool stat_nearest(const char *path, struct stat *status)
{
    char nearest[PATH_MAX];

    snprintf(nearest, sizeof nearest, "%s", path);
    while (stat(nearest, status)) {
        char *slash = strrchr(nearest, '/');

        if (!slash || slash == nearest)
            return stat(slash ? "/" : ".", status) == 0;
        *slash = '\0';
    }
    return true;
}

bool mr_backing_holds_path(const struct mr_backing *backing, const char *path)
{
    struct stat status;

    if (!stat_nearest(path, &status))
        return false;
    /* FUSE and btrfs give their files a device number that names no device. */
    if (major(status.st_dev) == 0)
        return find_mount(backing, &status.st_dev, NULL, 0);
    return rests_on(place_of_device(status.st_dev), backing, MAX_LAYERS);
}

static bool shares_disk(struct mr_backing backing, const char *path, unsigned layers_left)
{
    struct mr_sysfs_walk walk;
    dev_t under;

    backing.range = MR_EVERYTHING;
    bool found = mr_backing_holds_path(&backing, path);
    if (backing.is_file || !layers_left)
        return found;
    mr_sysfs_walk_related(&walk, backing.device, "slaves");
    while (!found && mr_sysfs_next(&walk, &under))
        found = shares_disk(place_of_device(under), path, layers_left - 1);
    mr_sysfs_end(&walk);
    return found;
}

bool mr_backing_shares_disk(const struct mr_backing *backing, const char *path)
{
    return shares_disk(*backing, path, MAX_LAYERS);
}

bool mr_backing_looped(const struct mr_backing *backing, dev_t *loop)
{
    struct mr_sysfs_walk walk;
    bool found = false;
    char text[8];

    mr_sysfs_walk_disks(&walk);
    while (!found && mr_sysfs_next(&walk, loop)) {
        found = mr_sysfs_text(*loop, "loop/backing_file", text, sizeof text) &&
                rests_on(place_of_device(*loop), backing, 0);
    }
    mr_sysfs_end(&walk);
    return found;
}
