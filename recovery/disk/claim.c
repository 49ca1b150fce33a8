/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Sole use of a range of a device, and who has it otherwise. */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "disk/device_private.h"
#include "os/linux/backing.h"
#include "os/linux/sysfs.h"

#define LINGER_TRIES 250U
#define LINGER_PAUSE_MICROSECONDS 20000U

bool mr_device_mounted(struct mr_device *device, struct mr_range range, char *mount_point,
                       size_t mount_point_size)
{
    const struct mr_backing backing = mr_backing_of(&device->status, range);

    return mr_backing_mounted(&backing, mount_point, mount_point_size);
}

bool mr_device_holds_path(struct mr_device *device, struct mr_range range, const char *path)
{
    const struct mr_backing backing = mr_backing_of(&device->status, range);

    return mr_backing_holds_path(&backing, path);
}

bool mr_device_shares_disk(struct mr_device *device, const char *path)
{
    const struct mr_backing backing = mr_backing_of(&device->status, MR_EVERYTHING);

    return mr_backing_shares_disk(&backing, path);
}

static bool is_swap(const char *node)
{
    FILE *swaps = fopen("/proc/swaps", "re");
    const size_t length = strlen(node);
    char line[PATH_MAX];
    bool found = false;

    if (!swaps)
        return false;
    while (!found && fgets(line, sizeof line, swaps))
        found = strncmp(line, node, length) == 0 && (line[length] == ' ' || line[length] == '\t');
    fclose(swaps);
    return found;
}

static int refuse_in_use(const char *path, struct mr_error *error)
{
    mr_error_set(error, MR_E_BUSY, "%s is in use by another program", path);
    return mr_advise(error, "Wait for it to end, or close it: it may be another run of madrescue, "
                            "a virtual machine or a mount.");
}

static int refuse_held(dev_t number, const char *node, struct mr_error *error)
{
    char holder_node[MR_NODE_BYTES];
    struct mr_sysfs_walk walk;
    dev_t holder;

    mr_sysfs_walk_related(&walk, number, "holders");
    const bool held = mr_sysfs_next(&walk, &holder) && mr_sysfs_node(holder, holder_node);
    mr_sysfs_end(&walk);
    if (held) {
        mr_error_set(error, MR_E_BUSY, "%s is in use by %s (encryption, LVM or RAID)", node,
                     holder_node);
        return mr_advise(error, "Name that device instead, or close it first.");
    }
    if (!is_swap(node))
        return refuse_in_use(node, error);
    mr_error_set(error, MR_E_BUSY, "%s is in use as swap", node);
    return mr_advise(error, "Run `swapoff %s` first.", node);
}

static int keep_hold(struct mr_device *device, int fd, struct mr_error *error)
{
    if (MR_PUSH(&device->holds, fd, error) == 0)
        return 0;
    close(fd);
    return -1;
}

static int hold_partition(struct mr_device *device, dev_t partition, struct mr_error *error)
{
    char node[MR_NODE_BYTES];
    struct stat status;

    for (size_t i = 0; i < device->holds.count; i++) {
        if (fstat(device->holds.items[i], &status) == 0 && status.st_rdev == partition)
            return 0;
    }
    if (!mr_sysfs_node(partition, node))
        return refuse_in_use(device->path, error);
    const int fd = open(node, O_RDONLY | O_EXCL | O_CLOEXEC);
    if (fd >= 0)
        return keep_hold(device, fd, error);
    return errno == EBUSY ? refuse_held(partition, node, error)
                          : mr_fail_errno(error, "cannot claim %s", node);
}

/* Linux grants a partition only while nobody holds its whole disk, so one grant rules that out. */
static int hold_partitions(struct mr_device *device, struct mr_range range, struct mr_error *error)
{
    struct mr_sysfs_walk walk;
    struct mr_range covered;
    dev_t partition;
    dev_t disk;
    bool any = false;
    int result = 0;

    mr_sysfs_walk_related(&walk, device->status.st_rdev, ".");
    while (result == 0 && mr_sysfs_next(&walk, &partition)) {
        if (mr_sysfs_partition(partition, &disk, &covered) && covered.start < range.end &&
            range.start < covered.end) {
            any = true;
            result = hold_partition(device, partition, error);
        }
    }
    mr_sysfs_end(&walk);
    return any ? result : refuse_held(device->status.st_rdev, device->path, error);
}

static int hold_block_device(struct mr_device *device, struct mr_range range,
                             struct mr_error *error)
{
    if (device->holds_all)
        return 0;
    /* Holding the whole disk would keep its other partitions from being mounted, for a journal. */
    if (range.start || range.end < device->io.size_bytes) {
        if (hold_partitions(device, range, error) == 0)
            return 0;
        if (device->holds.count)
            return -1;
    }
    const int fd = mr_device_reopen(device, O_RDONLY | O_EXCL);
    if (fd < 0 && errno != EBUSY)
        return mr_fail_errno(error, "cannot claim %s", device->path);
    /* Going through the partitions names the one that is in use. */
    if (fd < 0)
        return hold_partitions(device, range, error);
    if (keep_hold(device, fd, error))
        return -1;
    device->holds_all = true;
    return 0;
}

/* ntfs-3g and QEMU take locks of this kind too. */
static int lock_image(struct mr_device *device, struct mr_range range, struct mr_error *error)
{
    struct flock lock = {.l_type = device->io.write ? F_WRLCK : F_RDLCK,
                         .l_whence = SEEK_SET,
                         .l_start = (off_t)range.start,
                         .l_len = (off_t)(range.end - range.start)};

    /* Any other error means a file system without locks, where nobody else has one either. */
    if (fcntl(device->fd, F_OFD_SETLK, &lock) && (errno == EAGAIN || errno == EACCES))
        return refuse_in_use(device->path, error);
    return 0;
}

/* One that has just been detached lingers for as long as udev or a scan has it open. */
static bool stays_looped(const struct mr_backing *backing, dev_t *loop)
{
    for (unsigned tries = 0; mr_backing_looped(backing, loop); tries++) {
        if (tries == LINGER_TRIES || (tries && !mr_sysfs_number(*loop, "loop/autoclear")))
            return true;
        usleep(LINGER_PAUSE_MICROSECONDS);
    }
    return false;
}

/* Mounts and loop devices reach the same bytes under other names, which no lock would show. */
static int refuse_other_users(struct mr_device *device, struct mr_range range,
                              struct mr_error *error)
{
    const struct mr_backing backing = mr_backing_of(&device->status, range);
    const bool is_loop = backing.is_file && S_ISBLK(device->status.st_mode);
    char name[PATH_MAX];
    dev_t loop;

    if (mr_backing_mounted(&backing, name, sizeof name)) {
        mr_error_set(error, MR_E_BUSY, "%s is mounted at %s", device->path, name);
        return mr_advise(error, "Unmount it first (umount %s), or boot the rescue image.", name);
    }
    if (!is_loop && stays_looped(&backing, &loop)) {
        const char *node = mr_sysfs_node(loop, name) ? name : "LOOP-DEVICE";

        mr_error_set(error, MR_E_BUSY, "%s is in use by the loop device %s", device->path, node);
        return mr_advise(error, "Name that device instead, or detach it (losetup -d %s).", node);
    }
    return 0;
}

int mr_device_claim(struct mr_device *device, struct mr_range range, struct mr_error *error)
{
    if (range.start >= range.end || range.end > device->io.size_bytes)
        return mr_fail(error, MR_E_REFUSED, "the volume reaches past the end of %s", device->path);
    if (mr_ranges_cover(&device->claimed, range.start, range.end - range.start))
        return 0;
    if (refuse_other_users(device, range, error) ||
        (S_ISBLK(device->status.st_mode) ? hold_block_device(device, range, error)
                                         : lock_image(device, range, error)))
        return -1;
    mr_device_drop_stale_cache(device);
    return mr_ranges_unite(&device->claimed, &(struct mr_ranges){&range, 1, 1}, error);
}
