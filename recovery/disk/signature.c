/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a range of a device holds, by libblkid's signatures, and what to tell the user about it. */
#include <blkid/blkid.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"
#include "disk/identity.h"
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
     "Activate its group (vgchange -ay), then name the logical volume under /dev/mapper."},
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

    const struct known_type *known = known_type_of(slot->type);
    if (known)
        snprintf(slot->description, sizeof slot->description, "%s", known->description);
    else if (strstr(slot->type, "raid_member"))
        snprintf(slot->description, sizeof slot->description, "RAID member (%s)", slot->type);
    else
        snprintf(slot->description, sizeof slot->description, "%s", slot->type);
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

void mr_identify_slot(struct mr_device *device, struct mr_slot *slot)
{
    const uint64_t edge = MR_MIN(EDGE_BYTES, slot->size_bytes);
    const bool failing =
        mr_device_known_bad(device, slot->offset_bytes, edge) ||
        mr_device_known_bad(device, slot->offset_bytes + slot->size_bytes - edge, edge);

    slot->holding = MR_HOLDS_NOTHING;
    slot->type[0] = slot->label[0] = slot->uuid[0] = '\0';
    snprintf(slot->description, sizeof slot->description, "no file system");
    /* Its own descriptor, because libblkid turns off read-ahead on the one it is given. */
    if (failing || !probe_descriptor(mr_device_reopen(device, O_RDONLY), slot->offset_bytes, slot))
        probe_descriptor(copy_edges(device, slot, edge), 0, slot);
    if (slot->holding == MR_HOLDS_NOTHING)
        look_for_damaged_ntfs(device, slot);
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
        return mr_advise(error, "%s",
                         known && known->way_in
                             ? known->way_in
                             : "Assemble or unlock it, then name the device that this gives.");
    }
    if (slot->holding == MR_HOLDS_NOTHING) {
        mr_error_set(error, MR_E_NOT_FOUND, "%s%s has %s", where, disk->path, slot->description);
        mr_error_advise(error, "If it had files, they may still be there.");
        return mr_offer(error, MR_DO_RESTORE | MR_DO_SALVAGE);
    }
    mr_error_set(error, MR_E_UNSUPPORTED, "%s%s holds %s, not NTFS or ext2, ext3 or ext4", where,
                 disk->path, slot->description);
    mr_error_advise(error, "If it was formatted by accident, the old files may still be there.");
    return mr_offer(error, MR_DO_RESTORE | MR_DO_SALVAGE);
}
