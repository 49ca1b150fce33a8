/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/footprints.h"

#include "disk/table/partitions.h"
#include "volume/families.h"

#define SECTOR_BYTES 512U
#define ISO_BLOCK_BYTES 2048U
/* xorriso adds 300 KiB, and isohybrid fills up to a whole MiB. */
#define MAX_PADDING_BYTES (300 * MR_KIB + MR_MIB)
#define ISO_DESCRIPTOR_AT 32768U

/* As measured with each formatter's defaults, from the volume's start and before its end. */
static const struct {
    const char *type;
    uint64_t head_bytes;
    uint64_t tail_bytes;
} formatters[] = {
    {"btrfs", 2 * MR_MIB, 2 * MR_MIB}, {"xfs", 128 * MR_KIB, 128 * MR_KIB},
    {"f2fs", 16 * MR_MIB, 0},          {"swap", 4 * MR_KIB, 0},
    {"crypto_LUKS", 2 * MR_MIB, 0},
};

#define LUKS2_HEAD_BYTES (16 * MR_MIB)
#define XFS_GROUP_HEAD_BYTES (32 * MR_KIB)
#define XFS_MAX_GROUPS 65536U

static bool read_sector(struct mr_device *device, uint64_t offset_bytes,
                        uint8_t sector[SECTOR_BYTES])
{
    struct mr_error ignored;

    return mr_io_read(mr_device_io(device), offset_bytes, sector, SECTOR_BYTES, &ignored) == 0;
}

/* mkfs.xfs zeroes the log, and starts each allocation group. */
static int add_xfs(const uint8_t *super, uint64_t start, struct mr_ranges *written,
                   struct mr_error *error)
{
    const uint64_t block_bytes = mr_be32(super + 4);
    const uint64_t log = mr_be64(super + 48);
    const uint64_t group_bytes = mr_be32(super + 84) * block_bytes;
    const uint32_t group_count = MR_MIN(mr_be32(super + 88), XFS_MAX_GROUPS);
    const unsigned group_bits = super[124] % 64U;

    for (uint32_t group = 1; group < group_count; group++) {
        if (mr_ranges_add(written, start + group * group_bytes, XFS_GROUP_HEAD_BYTES, error))
            return -1;
    }
    if (!log)
        return 0;
    return mr_ranges_add(written,
                         start + (log >> group_bits) * group_bytes +
                             (log & ((UINT64_C(1) << group_bits) - 1)) * block_bytes,
                         mr_be32(super + 96) * block_bytes, error);
}

static int add_formatter(struct mr_device *device, const struct mr_slot *slot,
                         struct mr_ranges *written, struct mr_error *error)
{
    const uint64_t start = slot->offset_bytes;
    uint8_t sector[SECTOR_BYTES];
    size_t i = 0;

    while (i < MR_COUNT(formatters) && strcmp(formatters[i].type, slot->type) != 0)
        i++;
    if (i == MR_COUNT(formatters) || !read_sector(device, start, sector))
        return 0;
    const bool is_luks2 = memcmp(sector, "LUKS\xBA\xBE\0\2", 8) == 0;
    const uint64_t head = is_luks2 ? LUKS2_HEAD_BYTES : formatters[i].head_bytes;
    const uint64_t tail = MR_MIN(formatters[i].tail_bytes, slot->size_bytes);

    if (mr_ranges_add(written, start, MR_MIN(head, slot->size_bytes), error) ||
        mr_ranges_add(written, start + slot->size_bytes - tail, tail, error))
        return -1;
    return memcmp(sector, "XFSB", 4) == 0 ? add_xfs(sector, start, written, error) : 0;
}

static uint64_t image_bytes(struct mr_device *device, uint64_t start)
{
    uint8_t sector[SECTOR_BYTES];

    if (read_sector(device, start, sector) && memcmp(sector, "hsqs", 4) == 0)
        return mr_round_up(MR_MIN(mr_le64(sector + 40), MR_MAX_SIZE_BYTES), 4 * MR_KIB);
    if (read_sector(device, start + ISO_DESCRIPTOR_AT, sector) && memcmp(sector, "\1CD001", 6) == 0)
        return (uint64_t)mr_le32(sector + 80) * mr_le16(sector + 128);
    return 0;
}

/* The file of an install image goes on past the length that it states: with a FAT, and zeros. */
static uint64_t end_of_file(struct mr_device *device, const struct mr_disk *disk, uint64_t end)
{
    uint8_t sector[SECTOR_BYTES];

    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (slot->offset_bytes - end < ISO_BLOCK_BYTES && !strcmp(slot->type, "vfat"))
            end = slot->offset_bytes + slot->size_bytes;
    }
    const uint64_t limit = end + MAX_PADDING_BYTES;

    while (end < limit && read_sector(device, end, sector) && mr_is_zero(sector, sizeof sector))
        end += sizeof sector;
    return end;
}

/* A stick that has been partitioned anew keeps an old ISO's descriptor before its first volume. */
static int add_image(struct mr_device *device, const struct mr_disk *disk, uint64_t start,
                     struct mr_ranges *images, struct mr_error *error)
{
    const uint64_t length = image_bytes(device, start);

    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];
        const uint64_t distance = slot->offset_bytes - start;
        const struct mr_fs *fs = mr_fs_for_type(slot->type);

        /* An install image has a FAT of its own inside it, to boot from. */
        if (fs && distance < length &&
            (fs->family != MR_FAMILY_FAT || (distance <= MR_MIB && slot->size_bytes > length)))
            return 0;
    }
    return length ? mr_ranges_add(images, start, end_of_file(device, disk, start + length) - start,
                                  error)
                  : 0;
}

static int add_table(const struct mr_disk *disk, struct mr_footprints *footprints,
                     struct mr_error *error)
{
    struct mr_table_piece piece;

    /* The table of a partition's disk lies outside the device. */
    if (disk->partition_number || disk->table.kind == MR_TABLE_NONE)
        return 0;
    for (size_t position = 0; mr_table_next_piece(&disk->table, &position, &piece);) {
        if (mr_ranges_add(&footprints->written, piece.offset_bytes, piece.bytes.length, error))
            return -1;
    }
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (slot->holding != MR_HOLDS_NOTHING)
            footprints->table_end_bytes =
                MR_MAX(footprints->table_end_bytes, slot->offset_bytes + slot->size_bytes);
    }
    return 0;
}

int mr_footprints_find(struct mr_device *device, const struct mr_disk *disk, uint64_t origin_bytes,
                       struct mr_footprints *footprints, struct mr_error *error)
{
    if (add_table(disk, footprints, error) ||
        add_image(device, disk, 0, &footprints->images, error) ||
        add_image(device, disk, origin_bytes, &footprints->images, error))
        return -1;
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (add_formatter(device, slot, &footprints->written, error) ||
            add_image(device, disk, slot->offset_bytes, &footprints->images, error))
            return -1;
    }
    mr_ranges_tidy(&footprints->written);
    mr_ranges_tidy(&footprints->images);
    return 0;
}

void mr_footprints_release(struct mr_footprints *footprints)
{
    mr_ranges_release(&footprints->written);
    mr_ranges_release(&footprints->images);
}
