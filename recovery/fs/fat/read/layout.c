/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/layout.h"

#include <inttypes.h>
#include <stdio.h>

#define FAT12_CLUSTERS 4085U
#define FAT32_NO_MIRROR 0x80U
#define FAT32_BACKUP_SECTOR 6U
#define EXFAT_BACKUP_SECTOR 12U
#define EXFAT_SECOND_TABLE 0x01U
#define EXFAT_DIRTY 0x02U

static bool is_power_of_two(uint64_t value)
{
    return value && !(value & (value - 1));
}

uint64_t mr_fat_max_clusters(bool is_exfat, unsigned entry_bits)
{
    /* Two numbers come before the first cluster, and nine marks after the last. */
    return (UINT64_C(1) << (entry_bits == 32 && !is_exfat ? 28 : entry_bits)) - 11;
}

static bool parse_fat(const uint8_t *boot, struct mr_fat_layout *layout)
{
    const uint64_t sector = mr_le16(boot + 11);
    const uint64_t reserved = mr_le16(boot + 14);
    const uint64_t total = mr_le16(boot + 19) ? mr_le16(boot + 19) : mr_le32(boot + 32);
    const bool is_fat32 = mr_le16(boot + 22) == 0;
    const uint8_t *extension = boot + (is_fat32 ? 64 : 36);

    if (!is_power_of_two(sector) || sector < 512 || sector > 4096 || !is_power_of_two(boot[13]) ||
        !reserved || !boot[16] || (boot[21] != 0xf0 && boot[21] < 0xf8))
        return false;
    *layout = (struct mr_fat_layout){
        .is_dirty = extension[1] & 1,
        .table_count = boot[16],
        .active_table = is_fat32 && boot[40] & FAT32_NO_MIRROR ? boot[40] & 0x0fU : 0,
        .serial = (extension[2] | 1) == 0x29 ? mr_le32(extension + 3) : 0,
        .sector_bytes = (uint32_t)sector,
        .root_cluster = is_fat32 ? mr_le32(boot + 44) : 0,
        .backup_start = is_fat32 ? FAT32_BACKUP_SECTOR * sector : 0,
        .table_start = reserved * sector,
        .table_bytes = (is_fat32 ? mr_le32(boot + 36) : mr_le16(boot + 22)) * sector,
        .root_bytes = mr_round_up(mr_le16(boot + 17) * MR_FAT_SLOT_BYTES, sector),
        .cluster_bytes = boot[13] * sector,
        .stated_bytes = total * sector,
    };
    layout->tables_end =
        layout->table_start + layout->table_count * layout->table_bytes + layout->root_bytes;
    layout->heap_start = layout->tables_end;
    if (layout->heap_start >= layout->stated_bytes)
        return false;
    layout->cluster_count = (layout->stated_bytes - layout->heap_start) / layout->cluster_bytes;
    layout->entry_bits = is_fat32 ? 32 : layout->cluster_count < FAT12_CLUSTERS ? 12 : 16;
    return true;
}

static bool parse_exfat(const uint8_t *boot, struct mr_fat_layout *layout)
{
    const unsigned shift = boot[108];

    if (memcmp(boot + 3, "EXFAT   ", 8) != 0 || shift < 9 || shift > 12 || shift + boot[109] > 25 ||
        !boot[110] || mr_le64(boot + 72) > MR_MAX_SIZE_BYTES >> (shift + 1))
        return false;
    *layout = (struct mr_fat_layout){
        .is_exfat = true,
        .is_dirty = boot[106] & EXFAT_DIRTY,
        .entry_bits = 32,
        .table_count = boot[110],
        .active_table = boot[106] & EXFAT_SECOND_TABLE,
        .serial = mr_le32(boot + 100),
        .sector_bytes = 1U << shift,
        .root_cluster = mr_le32(boot + 96),
        .backup_start = (uint64_t)EXFAT_BACKUP_SECTOR << shift,
        .table_start = (uint64_t)mr_le32(boot + 80) << shift,
        .table_bytes = (uint64_t)mr_le32(boot + 84) << shift,
        .heap_start = (uint64_t)mr_le32(boot + 88) << shift,
        .cluster_bytes = UINT64_C(1) << (shift + boot[109]),
        .cluster_count = mr_le32(boot + 92),
        .stated_bytes = mr_le64(boot + 72) << shift,
    };
    layout->tables_end = layout->table_start + layout->table_count * layout->table_bytes;
    return true;
}

bool mr_fat_parse_boot(const uint8_t *boot, struct mr_fat_layout *layout)
{
    if (mr_le16(boot + 510) != 0xaa55 || (!parse_exfat(boot, layout) && !parse_fat(boot, layout)) ||
        !layout->table_bytes)
        return false;
    const uint64_t listed = layout->table_bytes * 8 / layout->entry_bits - MR_FAT_FIRST_CLUSTER;
    const uint64_t numbered = mr_fat_max_clusters(layout->is_exfat, layout->entry_bits);

    layout->cluster_count = MR_MIN(layout->cluster_count, MR_MIN(listed, numbered));
    if (layout->active_table >= layout->table_count)
        layout->active_table = 0;
    return true;
}

bool mr_fat_fit_layout(struct mr_fat_layout *layout, uint64_t size_bytes)
{
    if (layout->tables_end > layout->heap_start || layout->heap_start > size_bytes)
        return false;
    layout->cluster_count =
        MR_MIN(layout->cluster_count, (size_bytes - layout->heap_start) / layout->cluster_bytes);
    return true;
}

bool mr_fat_move_layout(struct mr_fat_layout *layout, uint64_t start_bytes, uint64_t device_bytes)
{
    layout->table_start += start_bytes;
    layout->tables_end += start_bytes;
    layout->heap_start += start_bytes;
    return mr_fat_fit_layout(layout, device_bytes);
}

int mr_fat_read_layout(struct mr_io *volume, struct mr_fat_layout *layout, struct mr_error *error)
{
    uint8_t boot[MR_FAT_SECTOR_BYTES] = {0};

    if (volume->size_bytes >= sizeof boot && mr_io_read(volume, 0, boot, sizeof boot, error))
        return -1;
    if (!mr_fat_parse_boot(boot, layout))
        return mr_fail(error, MR_E_NOT_FOUND, "%s holds no file system that is known here",
                       volume->name);
    if (!mr_fat_fit_layout(layout, volume->size_bytes))
        return mr_fail(error, MR_E_CORRUPT, "the FAT on %s does not fit its volume", volume->name);
    return 0;
}

void mr_fat_describe_layout(const struct mr_fat_layout *layout, uint64_t size_bytes,
                            struct mr_volume *info)
{
    info->family = MR_FAMILY_FAT;
    snprintf(info->type, sizeof info->type, "%s", layout->is_exfat ? "exfat" : "vfat");
    if (layout->serial)
        snprintf(info->uuid, sizeof info->uuid, "%04" PRIX32 "-%04" PRIX32, layout->serial >> 16,
                 layout->serial & 0xffff);
    info->size_bytes = size_bytes;
    info->formatted_bytes = mr_fat_heap_end(layout);
    info->sector_bytes = layout->sector_bytes;
    /* The clusters may start at any sector, so that is the unit to which offsets are aligned. */
    info->block_bytes = layout->sector_bytes;
    info->cluster_bytes = (uint32_t)layout->cluster_bytes;
}
