/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A backup of a boot sector is the same as the original. What tells them apart is where the tables
 * that they point at really lie.
 */
#include "fs/ext/read/volume.h"
#include "fs/fat/read/table.h"
#include "fs/ntfs/read/boot.h"
#include "restore/table/search/state.h"

/* In the boot sectors of NTFS and FAT: the sectors that come before the volume on its disk. */
#define HIDDEN_SECTORS_AT 0x1cU
#define EXFAT_OFFSET_AT 64U

/* The disk's sectors may be smaller than the volume's. */
static bool is_stated(const struct mr_trace *trace, uint64_t sectors)
{
    return sectors && sectors <= UINT64_MAX / MR_SEARCH_LARGE_SECTOR_BYTES &&
           (sectors * trace->sector_bytes == trace->offset_bytes ||
            sectors * MR_SEARCH_SECTOR_BYTES == trace->offset_bytes);
}

static void take_for_backup(struct mr_trace *trace, uint64_t backup_bytes)
{
    trace->offset_bytes -= backup_bytes;
    trace->backup_bytes = backup_bytes;
}

static bool has_mft(struct mr_io *disk, uint64_t start_bytes,
                    const struct mr_ntfs_geometry *geometry)
{
    const uint64_t clusters[] = {geometry->mft_cluster, geometry->mirror_cluster};
    struct mr_error ignored;
    uint8_t magic[4];

    for (size_t i = 0; i < MR_COUNT(clusters); i++) {
        if (clusters[i] < geometry->cluster_count &&
            !mr_io_read(disk, start_bytes + clusters[i] * geometry->cluster_bytes, magic,
                        sizeof magic, &ignored) &&
            !memcmp(magic, "FILE", sizeof magic))
            return true;
    }
    return false;
}

static bool read_ntfs(struct mr_io *disk, const uint8_t *sector, struct mr_trace *trace)
{
    struct mr_ntfs_geometry geometry;
    struct mr_error ignored;

    if (mr_ntfs_boot_parse(sector, &geometry, &ignored))
        return false;
    const uint64_t backup_bytes = geometry.sector_count * geometry.sector_bytes;
    const uint64_t at = trace->offset_bytes;

    trace->type = "ntfs";
    trace->sector_bytes = geometry.sector_bytes;
    trace->own_bytes = mr_round_up(backup_bytes + geometry.sector_bytes, MR_SEARCH_SECTOR_BYTES);
    if (!has_mft(disk, at, &geometry)) {
        if (backup_bytes <= at &&
            (has_mft(disk, at - backup_bytes, &geometry) || mr_is_usual_start(at - backup_bytes)))
            take_for_backup(trace, backup_bytes);
        else if (!mr_is_usual_start(at))
            return false;
    }
    trace->states_offset = is_stated(trace, mr_le32(sector + HIDDEN_SECTORS_AT));
    return trace->offset_bytes % MR_SEARCH_SECTOR_BYTES == 0;
}

static bool read_fat(struct mr_io *disk, const uint8_t *sector, struct mr_trace *trace)
{
    const uint64_t at = trace->offset_bytes;
    struct mr_fat_layout layout;

    if (!mr_fat_parse_boot(sector, &layout) || layout.stated_bytes > MR_MAX_SIZE_BYTES)
        return false;
    trace->type = layout.is_exfat ? "exfat" : "vfat";
    trace->fat_bits = (uint8_t)layout.entry_bits;
    trace->sector_bytes = layout.sector_bytes;
    trace->own_bytes = layout.stated_bytes;
    if (!mr_fat_has_table(disk, at, &layout)) {
        if (layout.backup_start && layout.backup_start <= at &&
            mr_fat_has_table(disk, at - layout.backup_start, &layout))
            take_for_backup(trace, layout.backup_start);
        else if (!mr_is_usual_start(at))
            return false;
    }
    trace->states_offset = is_stated(trace, layout.is_exfat ? mr_le64(sector + EXFAT_OFFSET_AT)
                                                            : mr_le32(sector + HIDDEN_SECTORS_AT));
    return true;
}

/* Every copy of the superblock has the number of its group. */
static bool read_ext(const uint8_t *sector, struct mr_trace *trace)
{
    struct ext2_super_block super = {0};

    memcpy(&super, sector, MR_SEARCH_SECTOR_BYTES);
    if (!mr_ext_super_is_sane(&super))
        return false;
    trace->type = "ext4";
    trace->sector_bytes = 1024U << super.s_log_block_size;
    trace->own_bytes = ext2fs_blocks_count(&super) * trace->sector_bytes;
    const uint64_t block =
        super.s_first_data_block + (uint64_t)super.s_block_group_nr * super.s_blocks_per_group;

    if (block >= ext2fs_blocks_count(&super))
        return false;
    const uint64_t at = super.s_block_group_nr ? block * trace->sector_bytes : SUPERBLOCK_OFFSET;

    if (at > trace->offset_bytes)
        return false;
    trace->offset_bytes -= at;
    trace->backup_bytes = super.s_block_group_nr ? at : 0;
    return true;
}

bool mr_trace_read(struct mr_io *disk, uint64_t offset_bytes, const uint8_t *sector,
                   struct mr_trace *trace)
{
    *trace = (struct mr_trace){.offset_bytes = offset_bytes};
    if (mr_le16(sector + offsetof(struct ext2_super_block, s_magic)) == EXT2_SUPER_MAGIC &&
        read_ext(sector, trace))
        return true;
    if (mr_le16(sector + 510) != 0xaa55)
        return false;
    return memcmp(sector + 3, "NTFS    ", 8) ? read_fat(disk, sector, trace)
                                             : read_ntfs(disk, sector, trace);
}
