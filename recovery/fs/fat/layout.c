/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/layout.h"

static bool is_power_of_two(uint64_t value)
{
    return value && !(value & (value - 1));
}

static bool parse_fat(const uint8_t *boot, struct mr_fat_layout *layout)
{
    const uint64_t sector = mr_le16(boot + 11);
    const uint64_t reserved = mr_le16(boot + 14);
    const uint64_t copies = boot[16];
    const uint64_t total = mr_le16(boot + 19) ? mr_le16(boot + 19) : mr_le32(boot + 32);
    const bool is_fat32 = mr_le16(boot + 22) == 0;

    if (!is_power_of_two(sector) || sector < 512 || sector > 4096 || !is_power_of_two(boot[13]) ||
        !reserved || !copies || (boot[21] != 0xf0 && boot[21] < 0xf8))
        return false;
    layout->table_start = reserved * sector;
    layout->table_bytes = (is_fat32 ? mr_le32(boot + 36) : mr_le16(boot + 22)) * sector;
    layout->root_bytes = mr_round_up(mr_le16(boot + 17) * MR_FAT_ENTRY_BYTES, sector);
    layout->tables_end = layout->table_start + copies * layout->table_bytes + layout->root_bytes;
    layout->heap_start = layout->tables_end;
    layout->cluster_bytes = boot[13] * sector;
    if (!layout->table_bytes || layout->heap_start >= total * sector)
        return false;
    layout->cluster_count = (total * sector - layout->heap_start) / layout->cluster_bytes;
    layout->entry_bits = is_fat32 ? 32 : layout->cluster_count < 4085 ? 12 : 16;
    layout->root_cluster = is_fat32 ? mr_le32(boot + 44) : 0;
    return true;
}

static bool parse_exfat(const uint8_t *boot, struct mr_fat_layout *layout)
{
    const unsigned sector_shift = boot[108];

    if (memcmp(boot + 3, "EXFAT   ", 8) != 0 || sector_shift < 9 || sector_shift > 12 ||
        sector_shift + boot[109] > 25)
        return false;
    *layout = (struct mr_fat_layout){
        .is_exfat = true,
        .entry_bits = 32,
        .table_start = (uint64_t)mr_le32(boot + 80) << sector_shift,
        .table_bytes = (uint64_t)mr_le32(boot + 84) << sector_shift,
        .heap_start = (uint64_t)mr_le32(boot + 88) << sector_shift,
        .cluster_bytes = UINT64_C(1) << (sector_shift + boot[109]),
        .cluster_count = mr_le32(boot + 92),
        .root_cluster = mr_le32(boot + 96),
    };
    layout->tables_end = layout->table_start + boot[110] * layout->table_bytes;
    return true;
}

uint64_t mr_fat_cluster_start(const struct mr_fat_layout *layout, uint64_t cluster)
{
    return layout->heap_start + (cluster - MR_FAT_FIRST_CLUSTER) * layout->cluster_bytes;
}

bool mr_fat_is_cluster(const struct mr_fat_layout *layout, uint64_t cluster)
{
    return cluster >= MR_FAT_FIRST_CLUSTER &&
           cluster - MR_FAT_FIRST_CLUSTER < layout->cluster_count;
}

uint32_t mr_fat_table_entry(const uint8_t *entries, size_t index, unsigned bits)
{
    const uint8_t *at = entries + index * bits / 8;

    if (bits == 12)
        return index % 2 ? mr_le16(at) >> 4 : mr_le16(at) & 0xfffU;
    return bits == 16 ? mr_le16(at) : mr_le32(at) & 0x0fffffffU;
}

int mr_fat_read_layout(struct mr_io *volume, struct mr_fat_layout *layout, struct mr_error *error)
{
    uint8_t boot[MR_FAT_SECTOR_BYTES] = {0};

    if (volume->size_bytes >= sizeof boot && mr_io_read(volume, 0, boot, sizeof boot, error))
        return -1;
    if (mr_le16(boot + 510) != 0xaa55 || (!parse_exfat(boot, layout) && !parse_fat(boot, layout)))
        return mr_fail(error, MR_E_NOT_FOUND, "%s holds no file system that is known here",
                       volume->name);
    return 0;
}
