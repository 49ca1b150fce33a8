/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/probe.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "disk/identity.h"
#include "disk/table/partitions.h"
#include "disk/vm_image.h"
#include "os/linux/backing.h"
#include "os/linux/sysfs.h"

/* Leaves the table empty if the disk has none for this sector size. */
static int read_table_as(struct mr_device *device, uint32_t sector_bytes, struct mr_table *table,
                         struct mr_error *error)
{
    if (mr_table_gather(&device->io, sector_bytes, table, error))
        return -1;
    if (table->kind == MR_TABLE_NONE || mr_table_parse(table, error) == 0)
        return 0;
    mr_table_release(table);
    *table = (struct mr_table){0};
    return error->cause == MR_E_CORRUPT ? 0 : -1;
}

/* False for an extended partition, and for one that starts past the end of the device. */
static bool slot_of(const struct mr_device *device, const struct mr_partition *partition,
                    struct mr_slot *slot)
{
    if (partition->role == MR_PARTITION_EXTENDED ||
        partition->offset_bytes >= device->io.size_bytes)
        return false;
    *slot = (struct mr_slot){
        .number = partition->number,
        .offset_bytes = partition->offset_bytes,
        .size_bytes =
            MR_MIN(partition->size_bytes, device->io.size_bytes - partition->offset_bytes),
    };
    return true;
}

struct evidence {
    size_t volumes; /* partitions that start with a signature, and logical ones */
    bool overruns;  /* the end of the disk */
};

static struct evidence weigh(struct mr_device *device, const struct mr_table *table)
{
    struct evidence evidence = {0};
    struct mr_slot slot;

    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        if (!mr_fits(partition->offset_bytes, partition->size_bytes, device->io.size_bytes))
            evidence.overruns = true;
        evidence.volumes += partition->role == MR_PARTITION_LOGICAL;
        if (!slot_of(device, partition, &slot))
            continue;
        mr_identify_slot(device, &slot);
        evidence.volumes += slot.holding != MR_HOLDS_NOTHING;
    }
    return evidence;
}

/* An MBR does not say which sector size it was written for: what lies at its offsets does. */
static bool is_likelier(struct mr_device *device, const struct mr_table *other,
                        const struct mr_table *reported, struct evidence for_reported)
{
    if (other->kind == MR_TABLE_NONE || reported->kind == MR_TABLE_NONE)
        return other->kind != MR_TABLE_NONE;
    const struct evidence for_other = weigh(device, other);
    if (for_other.overruns != for_reported.overruns && for_other.volumes == for_reported.volumes)
        return for_reported.overruns;
    return for_other.volumes > for_reported.volumes &&
           (!for_other.overruns || !for_reported.volumes);
}

static int read_table(struct mr_device *device, struct mr_table *table, struct mr_error *error)
{
    struct mr_table other = {0};

    if (read_table_as(device, device->sector_bytes, table, error))
        return -1;
    if (table->kind == MR_TABLE_GPT)
        return 0;
    const struct evidence evidence = weigh(device, table);
    if (evidence.volumes && evidence.volumes >= table->partitions.count && !evidence.overruns)
        return 0;
    if (read_table_as(device, device->sector_bytes == 512 ? 4096 : 512, &other, error))
        return -1;
    if (is_likelier(device, &other, table, evidence)) {
        mr_table_release(table);
        *table = other;
    } else {
        mr_table_release(&other);
    }
    return 0;
}

/* The kernel's partitions may be those of an earlier table, so they are matched by position. */
static void find_node(const struct mr_device *device, struct mr_slot *slot)
{
    struct mr_sysfs_walk walk;
    struct mr_range range;
    dev_t partition;
    dev_t disk;

    if (!S_ISBLK(device->status.st_mode))
        return;
    if (slot->size_bytes == device->io.size_bytes) {
        snprintf(slot->node, sizeof slot->node, "%s", device->path);
        return;
    }
    mr_sysfs_walk_related(&walk, device->status.st_rdev, ".");
    while (!slot->node[0] && mr_sysfs_next(&walk, &partition)) {
        if (mr_sysfs_partition(partition, &disk, &range) && range.start == slot->offset_bytes &&
            range.end - range.start == slot->size_bytes)
            mr_sysfs_node(partition, slot->node);
    }
    mr_sysfs_end(&walk);
}

static void fill_slot(struct mr_device *device, struct mr_slot *slot)
{
    const struct mr_range range = {slot->offset_bytes, slot->offset_bytes + slot->size_bytes};

    mr_identify_slot(device, slot);
    find_node(device, slot);
    mr_device_mounted(device, range, slot->mount_point, sizeof slot->mount_point);
}

static int compare_offsets(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_slot *)left)->offset_bytes,
                      ((const struct mr_slot *)right)->offset_bytes);
}

static bool holds_hibernated_linux(struct mr_device *whole, const struct mr_table *table)
{
    for (size_t i = 0; i < table->partitions.count; i++) {
        if (mr_swap_is_hibernated(&whole->io, table->partitions.items[i].offset_bytes))
            return true;
    }
    return false;
}

static int probe_whole(struct mr_device *device, struct mr_disk *disk, struct mr_error *error)
{
    struct mr_slot slot = {.size_bytes = disk->size_bytes};

    fill_slot(device, &slot);
    /* A RAID member may show the table of its array, which is not this disk's to write to. */
    if (slot.holding != MR_HOLDS_CONTAINER && read_table(device, &disk->table, error))
        return -1;
    /* The boot sector of a bare volume passes for a table without partitions. */
    if (disk->table.kind == MR_TABLE_MBR && !disk->table.partitions.count &&
        slot.holding != MR_HOLDS_NOTHING) {
        mr_table_release(&disk->table);
        disk->table = (struct mr_table){0};
    }
    if (disk->table.kind == MR_TABLE_NONE)
        return MR_PUSH(&disk->slots, slot, error);
    for (size_t i = 0; i < disk->table.partitions.count; i++) {
        if (!slot_of(device, &disk->table.partitions.items[i], &slot))
            continue;
        fill_slot(device, &slot);
        if (MR_PUSH(&disk->slots, slot, error))
            return -1;
    }
    MR_SORT(&disk->slots, compare_offsets);
    disk->has_hibernated_linux = holds_hibernated_linux(device, &disk->table);
    return 0;
}

/* Whoever may read a partition need not be allowed to read its disk; then there is no table. */
static int probe_partition(struct mr_device *device, dev_t whole, struct mr_disk *disk,
                           struct mr_error *error)
{
    struct mr_slot slot = {.size_bytes = disk->size_bytes};
    struct mr_device *parent = NULL;
    char node[MR_NODE_BYTES];
    int result = 0;

    disk->partition_number = (uint32_t)mr_sysfs_number(device->status.st_rdev, "partition");
    if (mr_sysfs_node(whole, node) && mr_device_open(node, MR_READ_ONLY, &parent, error) == 0)
        result = read_table(parent, &disk->table, error);
    disk->has_hibernated_linux = parent && holds_hibernated_linux(parent, &disk->table);
    mr_device_close(parent);
    fill_slot(device, &slot);
    return result ? -1 : MR_PUSH(&disk->slots, slot, error);
}

/*
 * Only a file can be such an image, also when it is reached through a loop device. A real disk that
 * starts like one has probably had one written over it.
 */
static int examine_file(struct mr_device *device, uint64_t *size_bytes, struct mr_error *error)
{
    const struct mr_backing backing = mr_backing_of(&device->status, MR_EVERYTHING);

    *size_bytes = device->io.size_bytes;
    if (!backing.is_file || backing.range.start)
        return 0;
    const struct mr_vm_format *format = mr_vm_format_at(&device->io, 0);

    if (format)
        return mr_vm_format_refuse(format, device->path, error);
    if (mr_is_fixed_vhd(&device->io))
        *size_bytes -= MR_VHD_FOOTER_BYTES;
    return 0;
}

static int probe(struct mr_device *device, uint64_t size_bytes, struct mr_disk *disk,
                 struct mr_error *error)
{
    struct mr_range range = {0};
    dev_t whole = device->status.st_rdev;
    const bool is_partition =
        S_ISBLK(device->status.st_mode) && mr_sysfs_partition(whole, &whole, &range);

    *disk = (struct mr_disk){
        .path = strdup(device->path), .size_bytes = size_bytes, .start_bytes = range.start};
    if (!disk->path)
        return mr_fail_memory(error);
    mr_identify_disk(device, whole, disk);
    if (is_partition ? probe_partition(device, whole, disk, error)
                     : probe_whole(device, disk, error)) {
        mr_disk_release(disk);
        return -1;
    }
    /* A file has no sectors of its own. */
    if (disk->is_image && disk->table.kind != MR_TABLE_NONE)
        disk->identity.sector_bytes = disk->table.sector_bytes;
    return 0;
}

int mr_disk_probe(struct mr_device *device, struct mr_disk *disk, struct mr_error *error)
{
    uint64_t size_bytes = 0;

    *disk = (struct mr_disk){0};
    return examine_file(device, &size_bytes, error) ? -1 : probe(device, size_bytes, disk, error);
}

int mr_disk_probe_raw(struct mr_device *device, struct mr_disk *disk, struct mr_error *error)
{
    return probe(device, device->io.size_bytes, disk, error);
}

void mr_disk_release(struct mr_disk *disk)
{
    free(disk->path);
    mr_table_release(&disk->table);
    MR_RELEASE(&disk->slots);
    *disk = (struct mr_disk){0};
}

static bool is_worth_probing(dev_t number, char node[MR_NODE_BYTES])
{
    static const char *const passed_over[] = {"/dev/ram", "/dev/zram", "/dev/fd"};

    if (!mr_sysfs_number(number, "size") || !mr_sysfs_node(number, node))
        return false;
    for (size_t i = 0; i < MR_COUNT(passed_over); i++) {
        if (strncmp(node, passed_over[i], strlen(passed_over[i])) == 0)
            return false;
    }
    /* An eMMC's boot and key areas. */
    return strncmp(node, "/dev/mmcblk", 11) != 0 ||
           (!strstr(node, "boot") && !strstr(node, "rpmb"));
}

static int compare_paths(const void *left, const void *right)
{
    return strverscmp(((const struct mr_disk *)left)->path, ((const struct mr_disk *)right)->path);
}

static int add_disk(const char *node, struct mr_disks *disks, struct mr_error *error)
{
    struct mr_device *device;

    if (MR_RESERVE(disks, disks->count + 1, error))
        return -1;
    if (mr_device_open(node, MR_READ_ONLY, &device, error))
        return error->cause == MR_E_NO_MEMORY ? -1 : 0;
    const int result = mr_disk_probe(device, &disks->items[disks->count], error);
    disks->count += result == 0;
    mr_device_close(device);
    return result;
}

int mr_disks_probe(struct mr_disks *disks, struct mr_error *error)
{
    struct mr_sysfs_walk walk;
    char node[MR_NODE_BYTES];
    dev_t number;
    int result = 0;

    mr_sysfs_walk_disks(&walk);
    while (result == 0 && mr_sysfs_next(&walk, &number)) {
        if (is_worth_probing(number, node))
            result = add_disk(node, disks, error);
    }
    mr_sysfs_end(&walk);
    MR_SORT(disks, compare_paths);
    return result;
}

void mr_disks_release(struct mr_disks *disks)
{
    for (size_t i = 0; i < disks->count; i++)
        mr_disk_release(&disks->items[i]);
    MR_RELEASE(disks);
}

struct mr_slot mr_disk_slot_at(struct mr_device *device, const struct mr_disk *disk,
                               uint64_t offset_bytes)
{
    uint64_t end = disk->size_bytes;

    for (size_t i = 0; i < disk->slots.count; i++) {
        if (disk->slots.items[i].offset_bytes > offset_bytes)
            end = MR_MIN(end, disk->slots.items[i].offset_bytes);
    }
    struct mr_slot slot = {.offset_bytes = offset_bytes, .size_bytes = end - offset_bytes};
    fill_slot(device, &slot);
    return slot;
}
