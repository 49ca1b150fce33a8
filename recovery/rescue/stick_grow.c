/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Growing the data partition of a rescue stick. */
#include "rescue/media.h"

#include <fcntl.h>
#include <linux/blkpg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "os/process.h"

#define MBR_BYTES 512
#define MBR_ENTRIES_AT 446
#define MBR_ENTRY_BYTES 16
/* The kernel knows the new partition under this number until the table does. */
#define SCRATCH_NUMBER 15

struct growth {
    const struct mr_medium *old;
    struct mr_medium new;
    uint32_t sector_bytes;
    int disk;
};

static bool starts_with_iso(const struct mr_disk *disk)
{
    const int device = open(disk->path, O_RDONLY | O_CLOEXEC);
    char magic[5];

    if (device < 0)
        return false;
    const bool found = pread(device, magic, sizeof magic, 32769) == (ssize_t)sizeof magic &&
                       memcmp(magic, "CD001", sizeof magic) == 0;
    close(device);
    return found;
}

static struct mr_range unused_rest(const struct mr_disk *disk, const struct mr_slot *slot)
{
    const uint64_t start = (slot->offset_bytes + slot->size_bytes + MR_MIB - 1) / MR_MIB * MR_MIB;
    const uint64_t addressable = (uint64_t)UINT32_MAX * disk->table.sector_bytes;
    const uint64_t end = MR_MIN(disk->size_bytes, addressable) / MR_MIB * MR_MIB;

    return (struct mr_range){start, MR_MAX(start, end)};
}

uint64_t mr_stick_grown_bytes(const struct mr_disk *disk, const struct mr_medium *medium)
{
    const struct mr_slot *slot = &medium->slot;

    if (!medium->is_stick || medium->foreign || disk->table.kind != MR_TABLE_MBR ||
        disk->partition_number || slot->number < 1 || slot->number > 4 ||
        (strcmp(slot->type, "vfat") != 0 && strcmp(slot->type, "ext4") != 0))
        return 0;
    for (size_t i = 0; i < disk->table.partitions.count; i++) {
        const struct mr_partition *other = &disk->table.partitions.items[i];

        if (other->offset_bytes + other->size_bytes > slot->offset_bytes + slot->size_bytes)
            return 0;
    }
    const struct mr_range rest = unused_rest(disk, slot);
    const uint64_t bytes = rest.end - rest.start;
    return bytes >= MR_MAX(2 * slot->size_bytes, 64 * MR_MIB) && starts_with_iso(disk) ? bytes : 0;
}

static int tell_kernel(const struct growth *growth, int operation, uint32_t number)
{
    struct blkpg_partition partition = {
        .start = (long long)growth->new.slot.offset_bytes,
        .length = (long long)growth->new.slot.size_bytes,
        .pno = (int)number,
    };
    struct blkpg_ioctl_arg request = {
        .op = operation, .datalen = sizeof partition, .data = &partition};

    return ioctl(growth->disk, BLKPG, &request);
}

static int look(const struct mr_medium *stick, struct mr_disk *disk, struct mr_error *error)
{
    struct mr_device *device = NULL;

    if (mr_device_open(stick->disk_path, MR_READ_ONLY, &device, error))
        return -1;
    const int result = mr_disk_probe(device, disk, error);
    mr_device_close(device);
    return result;
}

static bool still_has(const struct mr_disk *disk, const struct mr_slot *slot)
{
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *now = &disk->slots.items[i];

        if (now->number == slot->number && now->offset_bytes == slot->offset_bytes &&
            now->size_bytes == slot->size_bytes && strcmp(now->uuid, slot->uuid) == 0)
            return true;
    }
    return false;
}

/* Both names end with the partition's number, which has one digit. */
static void rename_scratch(char *name, size_t size)
{
    const size_t stem = strlen(name) - 1;

    snprintf(name + stem, size - stem, "%d", SCRATCH_NUMBER);
}

static int plan(struct growth *growth, struct mr_error *error)
{
    const struct mr_medium *old = growth->old;
    struct mr_disk disk = {0};
    int result = look(old, &disk, error);

    if (!result && (!still_has(&disk, &old->slot) || !mr_stick_grown_bytes(&disk, old)))
        result = mr_fail(error, MR_E_REFUSED,
                         "%s is not the data partition of a rescue stick with "
                         "room to grow",
                         old->slot.node);
    if (!result && mr_medium_is_mounted(old))
        result = mr_fail(error, MR_E_BUSY, "%s is in use", old->slot.node);
    if (!result) {
        const struct mr_range rest = unused_rest(&disk, &old->slot);

        growth->sector_bytes = disk.table.sector_bytes;
        growth->new = *old;
        growth->new.slot.offset_bytes = rest.start;
        growth->new.slot.size_bytes = rest.end - rest.start;
        rename_scratch(growth->new.slot.node, sizeof growth->new.slot.node);
        rename_scratch(growth->new.directory, sizeof growth->new.directory);
    }
    mr_disk_release(&disk);
    return result;
}

/* The new volume keeps the label and the serial, so whatever names the stick still finds it. */
static int format(const struct mr_slot *slot, struct mr_error *error)
{
    char serial[9];

    if (strcmp(slot->type, "ext4") == 0)
        return mr_process_run((const char *const[]){"mke2fs", "-q", "-F", "-t", "ext4", "-E",
                                                    "nodiscard", "-L", MR_STICK_LABEL, "-U",
                                                    slot->uuid, slot->node, NULL},
                              error);
    snprintf(serial, sizeof serial, "%.4s%.4s", slot->uuid, slot->uuid + 5);
    return mr_process_run((const char *const[]){"mkfs.fat", "-F", "32", "-n", MR_STICK_LABEL, "-i",
                                                serial, slot->node, NULL},
                          error);
}

static int copy_files(const struct growth *growth, struct mr_error *error)
{
    char from[MR_PATH_BYTES];
    struct mr_medium_use use;
    struct mr_error later;

    if (mr_medium_begin(&growth->new, MR_READ_WRITE, &use, error))
        return -1;
    snprintf(from, sizeof from, "%s/.", growth->old->directory);
    const int result =
        mr_process_run((const char *const[]){"cp", "-a", from, growth->new.directory, NULL}, error);
    return mr_medium_end(&use, result ? &later : error) || result ? -1 : 0;
}

static int switch_table(const struct growth *growth, struct mr_error *error)
{
    static const uint8_t BEYOND_CHS[3] = {0xfe, 0xff, 0xff};
    uint8_t sector[MBR_BYTES];
    uint8_t *entry = sector + MBR_ENTRIES_AT + (growth->old->slot.number - 1) * MBR_ENTRY_BYTES;

    /* The new volume must be on the medium itself before the table points at it. */
    if (fsync(growth->disk) || pread(growth->disk, sector, sizeof sector, 0) != MBR_BYTES)
        return mr_fail_errno(error, "cannot read the table of %s", growth->old->disk_path);
    memcpy(entry + 1, BEYOND_CHS, sizeof BEYOND_CHS);
    memcpy(entry + 5, BEYOND_CHS, sizeof BEYOND_CHS);
    if (strcmp(growth->old->slot.type, "vfat") == 0)
        entry[4] = 0x0c;
    mr_put_le32(entry + 8, (uint32_t)(growth->new.slot.offset_bytes / growth->sector_bytes));
    mr_put_le32(entry + 12, (uint32_t)(growth->new.slot.size_bytes / growth->sector_bytes));
    if (pwrite(growth->disk, sector, sizeof sector, 0) != MBR_BYTES || fsync(growth->disk))
        return mr_fail_errno(error, "cannot write the table of %s", growth->old->disk_path);
    return 0;
}

/* The old volume stays mounted read-only throughout, so nobody can add to it. */
static int move_files(const struct growth *growth, const struct mr_observer *observer,
                      struct mr_error *error)
{
    struct mr_medium_use use;
    struct mr_meter meter;
    struct mr_error ignored;

    if (mr_medium_begin(growth->old, MR_READ_ONLY, &use, error))
        return -1;
    mr_meter_start(&meter, observer, "Making the new partition", MR_UNIT_ITEMS, 0);
    int result = format(&growth->new.slot, error) || mr_check_cancel(observer, error);
    if (!result) {
        mr_meter_start(&meter, observer, "Copying the stick's files", MR_UNIT_ITEMS, 0);
        result = copy_files(growth, error) || mr_check_cancel(observer, error) ||
                 switch_table(growth, error);
    }
    mr_medium_end(&use, &ignored);
    return result ? mr_advise(error, "The stick still has all its files.") : 0;
}

static int grow(struct growth *growth, const struct mr_observer *observer, struct mr_error *error)
{
    const uint32_t number = growth->old->slot.number;

    /* An attempt that was killed leaves this behind. */
    tell_kernel(growth, BLKPG_DEL_PARTITION, SCRATCH_NUMBER);
    if (tell_kernel(growth, BLKPG_ADD_PARTITION, SCRATCH_NUMBER))
        return mr_fail_errno(error, "cannot add a partition to %s", growth->old->disk_path);
    const int result = move_files(growth, observer, error);
    tell_kernel(growth, BLKPG_DEL_PARTITION, SCRATCH_NUMBER);
    if (result)
        return -1;
    if (tell_kernel(growth, BLKPG_DEL_PARTITION, number) ||
        tell_kernel(growth, BLKPG_ADD_PARTITION, number)) {
        mr_error_set_errno(error, errno, "%s has grown, but the system still sees it as it was",
                           growth->old->slot.node);
        return mr_advise(error, "Unplug the stick and plug it in again before saving to it.");
    }
    return 0;
}

int mr_stick_grow(const struct mr_medium *medium, const struct mr_observer *observer,
                  struct mr_error *error)
{
    struct growth growth = {.old = medium};
    const int lock = mr_media_lock(NULL);
    int result = plan(&growth, error);

    if (!result) {
        growth.disk = open(medium->disk_path, O_RDWR | O_CLOEXEC);
        if (growth.disk < 0) {
            result = mr_fail_errno(error, "cannot write to %s", medium->disk_path);
        } else {
            result = grow(&growth, observer, error);
            close(growth.disk);
        }
    }
    mr_media_unlock(lock);
    return result;
}
