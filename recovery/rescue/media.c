/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "rescue/media.h"

#include <blkid.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>
#include <xxhash.h>

#include "volume/families.h"

#define LOCK_PAUSE_MICROSECONDS 20000U
#define MOUNT_ROOT "/run/madrescue"
#define PATIENCE_SECONDS 10.0
/* initramfs/make-iso gives it. */
#define STICK_EFI_LABEL "MADRESC_EFI"

struct driver {
    const char *type; /* libblkid's word */
    const char *name; /* the kernel's */
    const char *reading;
    const char *writing;
};

/* Left alone, ext4 zeroes unused inode tables, and lost files may lie there. */
static const struct driver DRIVERS[] = {
    {"vfat", "vfat", "utf8,umask=077", "utf8,umask=077"},
    {"exfat", "exfat", "umask=077", "umask=077"},
    {"ntfs", "ntfs3", "", ""},
    {"ext2", "ext4", "noload", "noinit_itable,nodiscard"},
    {"ext3", "ext4", "noload", "noinit_itable,nodiscard"},
    {"ext4", "ext4", "noload", "noinit_itable,nodiscard"},
};

static const struct driver *driver_for(const char *type)
{
    for (size_t i = 0; i < MR_COUNT(DRIVERS); i++)
        if (strcmp(DRIVERS[i].type, type) == 0)
            return &DRIVERS[i];
    return NULL;
}

static int rank(const struct mr_medium *medium)
{
    return medium->is_stick ? 0 : medium->removable ? 1 : 2;
}

static int compare_media(const void *a, const void *b)
{
    const struct mr_medium *left = a;
    const struct mr_medium *right = b;

    if (rank(left) != rank(right))
        return rank(left) - rank(right);
    return strverscmp(left->slot.node, right->slot.node);
}

static void describe(const struct mr_disk *disk, const struct mr_slot *slot,
                     struct mr_medium *medium)
{
    *medium = (struct mr_medium){
        .slot = *slot,
        .disk = disk->identity,
        .removable = disk->removable,
        .is_stick = strcmp(slot->label, MR_STICK_LABEL) == 0,
        .foreign = slot->mount_point[0] &&
                   strncmp(slot->mount_point, MOUNT_ROOT "/", strlen(MOUNT_ROOT "/")) != 0,
    };
    snprintf(medium->disk_path, sizeof medium->disk_path, "%s", disk->path);
    if (medium->foreign)
        snprintf(medium->directory, sizeof medium->directory, "%s", slot->mount_point);
    else
        snprintf(medium->directory, sizeof medium->directory, MOUNT_ROOT "/%s",
                 basename(slot->node));
}

static bool linux_is_hibernated(const struct mr_disks *disks)
{
    for (size_t i = 0; i < disks->count; i++)
        for (size_t j = 0; j < disks->items[i].slots.count; j++)
            if (strcmp(disks->items[i].slots.items[j].type, "swsuspend") == 0)
                return true;
    return false;
}

bool mr_disk_is_stick(const struct mr_disk *disk)
{
    for (size_t i = 0; i < disk->slots.count; i++) {
        if (strcmp(disk->slots.items[i].label, STICK_EFI_LABEL) == 0)
            return true;
    }
    return false;
}

int mr_media_find(const struct mr_disks *disks, struct mr_media *media, struct mr_error *error)
{
    const bool hibernated = linux_is_hibernated(disks);

    for (size_t i = 0; i < disks->count; i++) {
        const struct mr_disk *disk = &disks->items[i];

        for (size_t j = 0; j < disk->slots.count && !disk->is_image; j++) {
            const struct mr_slot *slot = &disk->slots.items[j];
            struct mr_medium medium;

            if (!slot->node[0] || !driver_for(slot->type) ||
                strcmp(slot->label, STICK_EFI_LABEL) == 0)
                continue;
            describe(disk, slot, &medium);
            medium.beside_sleeper = hibernated;
            if (MR_PUSH(media, medium, error))
                return -1;
        }
    }
    MR_SORT(media, compare_media);
    return 0;
}

static int open_lock(const char *stem)
{
    char path[MR_PATH_BYTES];

    if (mkdir(MOUNT_ROOT, 0700) && errno != EEXIST)
        return -1;
    snprintf(path, sizeof path, "%s.lock", stem);
    return open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
}

static int wait_for_lock(const char *stem)
{
    const int lock = open_lock(stem);

    while (lock >= 0 && flock(lock, LOCK_EX) && errno == EINTR)
        continue;
    return lock;
}

/* Another instance may hold it for as long as it stages a restore, so the wait hears a cancel. */
int mr_media_lock(const struct mr_observer *observer)
{
    const int lock = open_lock(MOUNT_ROOT "/looking");
    struct mr_error ignored;

    while (lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK &&
           !mr_check_cancel(observer, &ignored))
        usleep(LOCK_PAUSE_MICROSECONDS);
    return lock;
}

void mr_media_unlock(int lock)
{
    if (lock >= 0)
        close(lock);
}

bool mr_medium_is_mounted(const struct mr_medium *medium)
{
    struct stat inside;
    struct stat outside;

    if (medium->foreign)
        return true;
    return stat(medium->directory, &inside) == 0 && stat(MOUNT_ROOT, &outside) == 0 &&
           inside.st_dev != outside.st_dev;
}

static bool is_writable(const struct mr_medium *medium)
{
    struct statvfs status;

    return statvfs(medium->directory, &status) == 0 && !(status.f_flag & ST_RDONLY);
}

/*
 * A read-only mount still writes: ext4 frees orphans and records errors. Only the device's own flag
 * stops that. A marker file says that the flag is ours, for whichever process clears it.
 */
static int set_write_block(const struct mr_medium *medium, bool on)
{
    char marker[MR_PATH_BYTES];
    int blocked = 0;
    int wanted = on;
    int result = 0;

    snprintf(marker, sizeof marker, "%s.blocked", medium->directory);
    if (!on && unlink(marker))
        return 0;
    const int device = open(medium->slot.node, O_RDONLY | O_CLOEXEC);
    if (device < 0)
        return -1;
    if (ioctl(device, BLKROGET, &blocked))
        result = -1;
    else if (on && !blocked && mknod(marker, S_IFREG | 0600, 0) && errno != EEXIST)
        result = -1;
    else if (blocked != wanted)
        result = ioctl(device, BLKROSET, &wanted);
    close(device);
    return result;
}

/* Sticks are swapped, and the next one gets the same device name. */
static int confirm_identity(const struct mr_medium *medium, struct mr_error *error)
{
    const char *uuid = "";
    blkid_probe probe = blkid_new_probe_from_filename(medium->slot.node);
    bool same = false;

    if (probe && blkid_do_safeprobe(probe) == 0) {
        blkid_probe_lookup_value(probe, "UUID", &uuid, NULL);
        same = strcmp(uuid, medium->slot.uuid) == 0;
    }
    blkid_free_probe(probe);
    if (same)
        return 0;
    mr_error_set(error, MR_E_NOT_FOUND, "%s has been unplugged or has changed", medium->slot.node);
    return mr_advise(error, "Plug it in again and look at the disks once more.");
}

/* Blocking writes on a device that somebody has claimed would fail their writes. */
static int confirm_unclaimed(const struct mr_medium *medium, struct mr_error *error)
{
    const int device = open(medium->slot.node, O_RDONLY | O_EXCL | O_CLOEXEC);

    if (device < 0)
        return mr_fail_errno(error, "cannot mount %s", medium->slot.node);
    close(device);
    return 0;
}

/* The kernel would write to a volume that a hibernated system still has open, and ruin it. */
static int confirm_settled(const struct mr_medium *medium, struct mr_error *error)
{
    enum mr_condition condition = MR_CONDITION_CLEAN;
    struct mr_device *device = NULL;
    struct mr_volume info;

    if (mr_device_open(medium->slot.node, MR_READ_ONLY, &device, error))
        return -1;
    const bool ours = mr_fs_describe(mr_device_io(device), &info, &condition, error) == 0;
    mr_device_close(device);
    if (!ours || !(condition == MR_CONDITION_HIBERNATED ||
                   (condition == MR_CONDITION_UNREPLAYED && medium->beside_sleeper)))
        return 0;
    mr_error_set(error, MR_E_BUSY,
                 "%s belongs to a system that is hibernated, or was left by "
                 "Windows' fast start-up",
                 medium->slot.node);
    return mr_advise(error, "Writing to it would damage it. Choose another place.");
}

static int attach(const struct mr_medium *medium, enum mr_access access, struct mr_error *error)
{
    const struct driver *driver = driver_for(medium->slot.type);
    const bool reading = access == MR_READ_ONLY;
    const unsigned long flags = MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_NOATIME;

    if (!driver)
        return mr_fail(error, MR_E_UNSUPPORTED, "%s cannot be mounted", medium->slot.node);
    if (confirm_identity(medium, error) || confirm_unclaimed(medium, error) ||
        (!reading && confirm_settled(medium, error)))
        return -1;
    if (mkdir(medium->directory, 0700) && errno != EEXIST)
        return mr_fail_errno(error, "cannot make %s", medium->directory);
    if (set_write_block(medium, reading) == 0 &&
        mount(medium->slot.node, medium->directory, driver->name, flags | (reading ? MS_RDONLY : 0),
              reading ? driver->reading : driver->writing) == 0)
        return 0;
    mr_error_set_errno(error, errno, "cannot mount %s (%s) for %s", medium->slot.node,
                       medium->slot.description, reading ? "reading" : "writing");
    if (!reading)
        mr_error_advise(error, "It may be write-protected, or not shut down cleanly. Choose "
                               "another place.");
    set_write_block(medium, false);
    rmdir(medium->directory);
    return -1;
}

/* Fails only while a shell or the like is inside; the next user then tries again. */
static void detach(const struct mr_medium *medium)
{
    if (umount2(medium->directory, UMOUNT_NOFOLLOW) && errno != EINVAL)
        return;
    set_write_block(medium, false);
    rmdir(medium->directory);
}

/* Each user holds the medium's lock shared, so whoever gets it exclusively is alone. */
static int join(struct mr_medium_use *use, struct mr_error *error)
{
    const struct mr_medium *medium = &use->medium;
    const int guard = wait_for_lock(MOUNT_ROOT "/mounting");
    int result = 0;

    if (flock(use->lock, LOCK_EX | LOCK_NB) == 0 && mr_medium_is_mounted(medium))
        detach(medium);
    if (!mr_medium_is_mounted(medium))
        result = attach(medium, use->access, error);
    else if (use->access == MR_READ_WRITE && !is_writable(medium))
        result = mr_fail(error, MR_E_REFUSED,
                         "%s is being read by another program, so it cannot "
                         "be written now",
                         medium->slot.node);
    flock(use->lock, result ? LOCK_UN : LOCK_SH);
    mr_media_unlock(guard);
    return result;
}

int mr_medium_begin(const struct mr_medium *medium, enum mr_access access,
                    struct mr_medium_use *use, struct mr_error *error)
{
    const double deadline = mr_clock_seconds() + PATIENCE_SECONDS;

    *use = (struct mr_medium_use){.medium = *medium, .access = access, .lock = -1};
    if (medium->foreign) {
        if (access == MR_READ_WRITE && !is_writable(medium))
            return mr_fail(error, MR_E_REFUSED, "%s is mounted read-only", medium->directory);
        use->active = true;
        return 0;
    }
    use->lock = open_lock(medium->directory);
    if (use->lock < 0) {
        mr_error_set_errno(error, errno, "cannot mount %s under " MOUNT_ROOT, medium->slot.node);
        return mr_advise(error, "Run as root, or mount it yourself.");
    }
    while (join(use, error)) {
        if (error->cause != MR_E_REFUSED || mr_clock_seconds() > deadline) {
            close(use->lock);
            return -1;
        }
        usleep(100000);
    }
    use->active = true;
    return 0;
}

static int sync_medium(const struct mr_medium *medium, struct mr_error *error)
{
    const int directory = open(medium->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = 0;

    if (directory < 0 || syncfs(directory)) {
        result = mr_fail_errno(error, "cannot finish writing to %s", medium->slot.node);
        mr_error_advise(error, "Do not rely on what was just saved there.");
    }
    if (directory >= 0)
        close(directory);
    return result;
}

int mr_medium_end(struct mr_medium_use *use, struct mr_error *error)
{
    if (!use->active)
        return 0;
    use->active = false;
    const int result = use->access == MR_READ_WRITE ? sync_medium(&use->medium, error) : 0;
    if (use->medium.foreign)
        return result;
    const int guard = wait_for_lock(MOUNT_ROOT "/mounting");
    if (flock(use->lock, LOCK_EX | LOCK_NB) == 0)
        detach(&use->medium);
    close(use->lock);
    mr_media_unlock(guard);
    return result;
}

uint64_t mr_media_generation(void)
{
    FILE *partitions = fopen("/proc/partitions", "re");
    char line[256];
    uint64_t generation = 0;

    if (!partitions)
        return 0;
    while (fgets(line, sizeof line, partitions))
        generation = XXH3_64bits_withSeed(line, strlen(line), generation);
    fclose(partitions);
    return generation;
}
