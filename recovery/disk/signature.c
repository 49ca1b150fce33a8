/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a range of a device holds, by libblkid's signatures, and what to tell the user about it. */
#include <blkid/blkid.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"
#include "disk/foreign_size.h"
#include "disk/identity.h"
#include "disk/vm_image.h"
#include "os/file.h"

/* The signatures that we name lie this close to a volume's start or end. */
#define EDGE_BYTES (2 * MR_MIB)

static const struct known_type {
    const char *type;
    const char *description;
    const char *way_in; /* for containers */
} known_types[] = {
    {"ntfs", "NTFS", NULL},
    {"exfat", "exFAT", NULL},
    {"vfat", "FAT", NULL},
    {"BitLocker", "BitLocker encrypted volume",
     "Unlock it (cryptsetup open --type bitlk DEVICE NAME), then name /dev/mapper/NAME."},
    {"crypto_LUKS", "LUKS encrypted volume",
     "Unlock it (cryptsetup open DEVICE NAME), then name /dev/mapper/NAME."},
    {"LVM2_member", "LVM physical volume",
     "If it is in a volume group (pvs shows that), activate the group (vgchange -ay), then name "
     "the logical volume under /dev/mapper."},
    {MR_VM_IMAGE_TYPE, "disk image",
     "To read the disk inside it, convert it (qemu-img convert -O raw DEVICE COPY)."},
    {"linux_raid_member", "Linux RAID member",
     "Assemble the array (mdadm --assemble --scan), then name its /dev/md device."},
};

static const struct known_type *known_type_of(const char *type)
{
    for (size_t i = 0; i < MR_COUNT(known_types); i++) {
        if (strcmp(known_types[i].type, type) == 0)
            return &known_types[i];
    }
    return NULL;
}

static const char *value_of(blkid_probe probe, const char *name)
{
    const char *value = NULL;

    return blkid_probe_lookup_value(probe, name, &value, NULL) == 0 && value ? value : "";
}

void mr_slot_describe_type(struct mr_slot *slot)
{
    const struct known_type *known = known_type_of(slot->type);

    if (known)
        snprintf(slot->description, sizeof slot->description, "%s", known->description);
    else if (strstr(slot->type, "raid_member"))
        snprintf(slot->description, sizeof slot->description, "RAID member (%s)", slot->type);
    else
        snprintf(slot->description, sizeof slot->description, "%s", slot->type);
}

static void describe(blkid_probe probe, struct mr_slot *slot)
{
    const char *usage = value_of(probe, "USAGE");

    snprintf(slot->type, sizeof slot->type, "%s", value_of(probe, "TYPE"));
    snprintf(slot->label, sizeof slot->label, "%s", value_of(probe, "LABEL"));
    snprintf(slot->uuid, sizeof slot->uuid, "%s", value_of(probe, "UUID"));
    if (strcmp(usage, "filesystem") == 0)
        slot->holding = MR_HOLDS_FILE_SYSTEM;
    else if (strcmp(usage, "crypto") == 0 || strcmp(usage, "raid") == 0)
        slot->holding = MR_HOLDS_CONTAINER;
    else
        slot->holding = MR_HOLDS_OTHER;
    mr_slot_describe_type(slot);
}

/*
 * Takes the first signature, as libblkid's order puts containers before file systems; its safe
 * probe would answer nothing where a format has left an older one. Closes `fd`. False on an error.
 */
static bool probe_descriptor(int fd, uint64_t offset_bytes, struct mr_slot *slot)
{
    blkid_probe probe = fd < 0 ? NULL : blkid_new_probe();
    int found = -1;

    if (probe && blkid_probe_set_device(probe, fd, (blkid_loff_t)offset_bytes,
                                        (blkid_loff_t)slot->size_bytes) == 0) {
        blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
                                                     BLKID_SUBLKS_LABEL | BLKID_SUBLKS_UUID);
        found = blkid_do_probe(probe);
    }
    if (found == 0)
        describe(probe, slot);
    blkid_free_probe(probe);
    if (fd >= 0)
        close(fd);
    return found >= 0;
}

/* Stops at the first error, so that a dying disk is not worn by a look at its label. */
static void copy_readable(struct mr_device *device, const struct mr_slot *slot, uint64_t start,
                          uint64_t end, int fd)
{
    struct mr_error ignored;
    uint8_t page[4096];

    for (uint64_t at = start; at < end; at += sizeof page) {
        const size_t length = (size_t)MR_MIN(sizeof page, end - at);

        if (mr_device_known_bad(device, slot->offset_bytes + at, length))
            continue;
        if (mr_io_read(&device->io, slot->offset_bytes + at, page, length, &ignored) ||
            mr_write_fully(fd, at, page, length))
            return;
    }
}

/* libblkid gives up at a read error, so on a failing disk it is shown a copy of what can be read.
 */
static int copy_edges(struct mr_device *device, const struct mr_slot *slot, uint64_t edge_bytes)
{
    const int fd = memfd_create("signatures", MFD_CLOEXEC);

    if (fd >= 0 && ftruncate(fd, (off_t)slot->size_bytes) == 0) {
        copy_readable(device, slot, 0, edge_bytes, fd);
        copy_readable(device, slot, MR_MAX(edge_bytes, slot->size_bytes - edge_bytes),
                      slot->size_bytes, fd);
    }
    return fd;
}

/* libblkid passes over an NTFS whose first records are damaged, though its files may be fine. */
static void look_for_damaged_ntfs(struct mr_device *device, struct mr_slot *slot)
{
    struct mr_error ignored;
    uint8_t start[11];

    if (mr_io_read(&device->io, slot->offset_bytes, start, sizeof start, &ignored) ||
        memcmp(start + 3, "NTFS    ", 8) != 0)
        return;
    slot->holding = MR_HOLDS_FILE_SYSTEM;
    snprintf(slot->type, sizeof slot->type, "ntfs");
    snprintf(slot->description, sizeof slot->description, "NTFS (damaged)");
}

static void look_for_vm_image(struct mr_device *device, struct mr_slot *slot)
{
    const struct mr_vm_format *format = mr_vm_format_at(&device->io, slot->offset_bytes);

    if (!format)
        return;
    slot->holding = MR_HOLDS_CONTAINER;
    snprintf(slot->type, sizeof slot->type, MR_VM_IMAGE_TYPE);
    snprintf(slot->description, sizeof slot->description, "%s disk image", format->name);
}

bool mr_swap_is_hibernated(struct mr_io *io, uint64_t offset_bytes)
{
    /* The kernel's own marks, and that of the user-space tools. They end the first 4 KiB page. */
    static const char *const marks[] = {"S1SUSPEND", "S2SUSPEND", "ULSUSPEND", "LINHIB0001"};
    char found[10];
    struct mr_error ignored;

    if (mr_io_read(io, offset_bytes + 4096 - sizeof found, found, sizeof found, &ignored))
        return false;
    for (size_t i = 0; i < MR_COUNT(marks); i++) {
        if (!memcmp(found, marks[i], strlen(marks[i])))
            return true;
    }
    return false;
}

int mr_device_open_for_blkid(struct mr_device *device, struct mr_range *range)
{
    const struct mr_slot slot = {.offset_bytes = range->start,
                                 .size_bytes = range->end - range->start};
    const uint64_t edge = MR_MIN(EDGE_BYTES, slot.size_bytes);

    /* Its own descriptor, because libblkid turns off read-ahead on the one it is given. */
    if (!mr_device_known_bad(device, range->start, edge) &&
        !mr_device_known_bad(device, range->end - edge, edge))
        return mr_device_reopen(device, O_RDONLY);
    *range = (struct mr_range){0, slot.size_bytes};
    return copy_edges(device, &slot, edge);
}

bool mr_identify_head(struct mr_bytes head, struct mr_slot *slot)
{
    const int fd = memfd_create("signatures", MFD_CLOEXEC);

    slot->holding = MR_HOLDS_NOTHING;
    if (fd < 0)
        return false;
    if (ftruncate(fd, (off_t)slot->size_bytes) || mr_write_fully(fd, 0, head.data, head.length))
        close(fd);
    else
        probe_descriptor(fd, 0, slot);
    return slot->holding != MR_HOLDS_NOTHING;
}

void mr_identify_slot(struct mr_device *device, struct mr_slot *slot)
{
    struct mr_range range = {slot->offset_bytes, slot->offset_bytes + slot->size_bytes};
    const int fd = mr_device_open_for_blkid(device, &range);

    slot->holding = MR_HOLDS_NOTHING;
    slot->type[0] = slot->label[0] = slot->uuid[0] = '\0';
    snprintf(slot->description, sizeof slot->description, "no file system");
    if (!probe_descriptor(fd, range.start, slot))
        probe_descriptor(copy_edges(device, slot, MR_MIN(EDGE_BYTES, slot->size_bytes)), 0, slot);
    if (slot->holding == MR_HOLDS_NOTHING)
        look_for_damaged_ntfs(device, slot);
    if (slot->holding == MR_HOLDS_NOTHING)
        look_for_vm_image(device, slot);
    if (slot->holding == MR_HOLDS_NOTHING && mr_device_known_bad(device, slot->offset_bytes, 2048))
        snprintf(slot->description, sizeof slot->description, "unreadable first sectors");
}

int mr_slot_refuse(const struct mr_disk *disk, const struct mr_slot *slot, struct mr_error *error)
{
    const struct known_type *known = known_type_of(slot->type);
    char where[64] = "";

    if (slot->number)
        snprintf(where, sizeof where, "partition %u of ", slot->number);
    else if (slot->offset_bytes)
        snprintf(where, sizeof where, "offset %llu of ", (unsigned long long)slot->offset_bytes);
    if (slot->holding == MR_HOLDS_CONTAINER) {
        mr_error_set(error, MR_E_UNSUPPORTED,
                     "%s%s holds %s %s, whose files cannot be seen as it is", where, disk->path,
                     strncmp(slot->type, "LVM", 3) == 0 ? "an" : "a", slot->description);
        mr_error_advise(error,
                        "%s If it was made by accident, the old files may still be under it.",
                        known && known->way_in
                            ? known->way_in
                            : "Assemble or unlock it, then name the device that this gives.");
        return mr_offer(error, MR_DO_SALVAGE);
    }
    if (slot->holding == MR_HOLDS_NOTHING) {
        mr_error_set(error, MR_E_NOT_FOUND, "%s%s has %s", where, disk->path, slot->description);
        mr_error_advise(error, "If it had files, they may still be there.");
        if (disk->table.kind == MR_TABLE_NONE && !disk->partition_number && !slot->offset_bytes)
            error->actions |= MR_DO_SEARCH_TABLE;
        return mr_offer(error, MR_DO_RESTORE | MR_DO_SALVAGE);
    }
    mr_error_set(error, MR_E_UNSUPPORTED, "%s%s holds %s, not NTFS, ext, FAT or exFAT", where,
                 disk->path, slot->description);
    mr_error_advise(error, "If it was formatted by accident, the old files may still be there.");
    if (mr_slot_is_disc(slot) && !disk->partition_number)
        error->actions |= MR_DO_SEARCH_TABLE;
    return mr_offer(error, MR_DO_RESTORE | MR_DO_SALVAGE);
}
