/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/identity.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "os/linux/sysfs.h"

/* An inode's number is used again, but not together with its time of birth. */
static void identify_file(const char *path, char *serial, size_t size)
{
    struct statx status;

    if (statx(AT_FDCWD, path, 0, STATX_INO | STATX_BTIME, &status))
        return;
    if (!(status.stx_mask & STATX_BTIME))
        status.stx_btime = (struct statx_timestamp){0};
    snprintf(serial, size, "file-%" PRIx64 "-%" PRIx64 "-%" PRIx32, (uint64_t)status.stx_ino,
             (uint64_t)status.stx_btime.tv_sec, (uint32_t)status.stx_btime.tv_nsec);
}

static void first_attribute(dev_t disk, const char *const *names, char *text, size_t size)
{
    while (*names && !mr_sysfs_text(disk, *names, text, size))
        names++;
}

static void read_model(dev_t disk, struct mr_disk_identity *identity)
{
    static const char *const names[] = {"device/model", "device/name", "dm/name", "md/level", NULL};
    char model[sizeof identity->model];
    char vendor[32];

    first_attribute(disk, names, model, sizeof model);
    /* libata's stand-in and virtio's PCI number tell nobody anything. */
    if (!mr_sysfs_text(disk, "device/vendor", vendor, sizeof vendor) ||
        strcmp(vendor, "ATA") == 0 || strncmp(vendor, "0x", 2) == 0)
        vendor[0] = '\0';
    snprintf(identity->model, sizeof identity->model, "%s%s%s", vendor,
             vendor[0] && model[0] ? " " : "", model);
}

/* Whether the disk hangs on USB. If it has no serial yet, it gets that of the USB device. */
static bool look_for_usb(dev_t disk, struct mr_disk_identity *identity)
{
    char link[64];
    char path[PATH_MAX];
    char attribute[PATH_MAX + 16];

    snprintf(link, sizeof link, "/sys/dev/block/%u:%u", major(disk), minor(disk));
    if (!realpath(link, path) || !strstr(path, "/usb"))
        return false;
    for (char *slash; !identity->serial[0] && (slash = strrchr(path, '/'));) {
        *slash = '\0';
        snprintf(attribute, sizeof attribute, "%s/idVendor", path);
        if (access(attribute, F_OK) == 0) {
            snprintf(attribute, sizeof attribute, "%s/serial", path);
            mr_read_text(attribute, identity->serial, sizeof identity->serial);
            break;
        }
    }
    return true;
}

/* A loop device on the whole of an image is the same disk as the image. */
static void identify_loop(dev_t disk, const char *backing, struct mr_disk_identity *identity)
{
    const uint64_t offset = mr_sysfs_number(disk, "loop/offset");

    snprintf(identity->model, sizeof identity->model, "loop device");
    identify_file(backing, identity->serial, sizeof identity->serial);
    const size_t used = strlen(identity->serial);
    if (used && offset)
        snprintf(identity->serial + used, sizeof identity->serial - used, "+%" PRIu64, offset);
}

void mr_identify_disk(const struct mr_device *device, dev_t whole, struct mr_disk *disk)
{
    static const char *const serials[] = {"serial",      "device/serial", "device/vpd_pg80", "wwid",
                                          "device/wwid", "dm/uuid",       "md/uuid",         NULL};
    struct mr_disk_identity *identity = &disk->identity;
    char backing[PATH_MAX];

    identity->size_bytes = device->io.size_bytes;
    identity->sector_bytes = device->sector_bytes;
    disk->is_image = !S_ISBLK(device->status.st_mode);
    if (disk->is_image) {
        snprintf(identity->model, sizeof identity->model, "image file");
        identify_file(device->path, identity->serial, sizeof identity->serial);
        /* mke2fs discards here too, by punching holes. */
        identity->discards = true;
        return;
    }
    if (whole != device->status.st_rdev)
        identity->size_bytes = mr_sysfs_number(whole, "size") * 512;
    identity->discards = mr_sysfs_number(whole, "queue/discard_max_bytes") != 0;
    if (mr_sysfs_text(whole, "loop/backing_file", backing, sizeof backing)) {
        identify_loop(whole, backing, identity);
        return;
    }
    read_model(whole, identity);
    first_attribute(whole, serials, identity->serial, sizeof identity->serial);
    disk->removable = look_for_usb(whole, identity) || mr_sysfs_number(whole, "removable");
}
