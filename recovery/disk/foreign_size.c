/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/foreign_size.h"

#include "base/bytes.h"

#define HEADER_BYTES 4096U

/* 0 on an overflow. */
static uint64_t product(uint64_t count, uint64_t unit)
{
    uint64_t bytes;

    return __builtin_mul_overflow(count, unit, &bytes) ? 0 : bytes;
}

static uint64_t xfs_size(const uint8_t *super)
{
    return product(mr_be64(super + 8), mr_be32(super + 4));
}

/* That of this device, not of the whole pool. */
static uint64_t btrfs_size(const uint8_t *super)
{
    return mr_le64(super + 0xd1);
}

static uint64_t f2fs_size(const uint8_t *super)
{
    return product(mr_le64(super + 36), UINT64_C(1) << (mr_le32(super + 16) & 31));
}

/* Inside an HFS wrapper, the header lies elsewhere. */
static uint64_t hfsplus_size(const uint8_t *header)
{
    return header[0] == 'H' ? product(mr_be32(header + 44), mr_be32(header + 40)) : 0;
}

static uint64_t apfs_size(const uint8_t *super)
{
    return product(mr_le64(super + 40), mr_le32(super + 36));
}

static uint64_t squashfs_size(const uint8_t *super)
{
    return mr_le64(super + 40);
}

/* The signature ends the first page, so here it shows that pages are 4 KiB. */
static uint64_t swap_size(const uint8_t *page)
{
    const uint8_t mark = page[HEADER_BYTES - 10];

    return mark ? product((uint64_t)mr_le32(page + 1028) + 1, HEADER_BYTES) : 0;
}

/* Most UDF discs have this descriptor of ISO 9660 too. */
static uint64_t disc_size(const uint8_t *descriptor)
{
    return memcmp(descriptor, "\001CD001", 6) != 0
               ? 0
               : product(mr_le32(descriptor + 80), mr_le16(descriptor + 128));
}

/* The label is in one of the first four sectors, and points at a header that starts with an id. */
static uint64_t lvm_size(const uint8_t *start)
{
    for (const uint8_t *label = start; label < start + 2048; label += 512) {
        if (!memcmp(label, "LABELONE", 8) && mr_le32(label + 20) <= 512 - 40)
            return mr_le64(label + mr_le32(label + 20) + 32);
    }
    return 0;
}

/* Version 1.2, the default: where the data starts, and how much there is. */
static uint64_t raid_size(const uint8_t *super)
{
    uint64_t sectors;

    if (mr_le32(super) != 0xa92b4efc ||
        __builtin_add_overflow(mr_le64(super + 128), mr_le64(super + 136), &sectors))
        return 0;
    return product(sectors, 512);
}

static const struct {
    const char *type;
    uint32_t header_at;
    uint64_t (*size)(const uint8_t *header);
} kinds[] = {
    {"xfs", 0, xfs_size},
    {"btrfs", 65536, btrfs_size},
    {"f2fs", 1024, f2fs_size},
    {"hfsplus", 1024, hfsplus_size},
    {"apfs", 0, apfs_size},
    {"squashfs", 0, squashfs_size},
    {"swap", 0, swap_size},
    {"swsuspend", 0, swap_size},
    {"iso9660", MR_DISC_SYSTEM_AREA_BYTES, disc_size},
    {"udf", MR_DISC_SYSTEM_AREA_BYTES, disc_size},
    {"LVM2_member", 0, lvm_size},
    {"linux_raid_member", 4096, raid_size},
};

uint64_t mr_foreign_size(struct mr_io *disk, const struct mr_slot *slot)
{
    uint8_t header[HEADER_BYTES];
    struct mr_error ignored;

    for (size_t i = 0; i < MR_COUNT(kinds); i++) {
        if (strcmp(slot->type, kinds[i].type) != 0 ||
            mr_io_read(disk, slot->offset_bytes + kinds[i].header_at, header, sizeof header,
                       &ignored))
            continue;
        const uint64_t bytes = kinds[i].size(header);

        return bytes <= INT64_MAX / 2 ? mr_round_up(bytes, 512) : 0;
    }
    return 0;
}

bool mr_slot_is_disc(const struct mr_slot *slot)
{
    return !strcmp(slot->type, "iso9660") || !strcmp(slot->type, "udf");
}
