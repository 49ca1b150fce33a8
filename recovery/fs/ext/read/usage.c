/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/usage.h"

#include "fs/ext/read/bad_blocks.h"
#include "fs/ext/read/bitmap.h"
#include "fs/ext/read/journal.h"

static int add_bitmaps(const struct mr_ext_volume *volume, struct mr_ranges *used,
                       struct mr_error *error)
{
    uint8_t *bits = malloc(volume->block_bytes);
    int status = bits ? 0 : mr_fail_memory(error);

    for (uint32_t group = 0; status == 0 && group < volume->fs->group_desc_count; group++) {
        if (mr_ext_group_is(volume, group, EXT2_BG_BLOCK_UNINIT))
            continue;
        if (mr_ext_cluster_bitmap(volume, group, bits, error)) {
            if (!mr_ext_is_damage(error))
                status = -1;
            /* Nothing is known to be free where the map is damaged. */
            memset(bits, 0xFF, volume->block_bytes);
        }
        if (status == 0)
            status = mr_ext_add_marked(volume, group, bits, used, error);
    }
    free(bits);
    return status;
}

static int find_used(const struct mr_ext_volume *volume, struct mr_ranges *used,
                     struct mr_error *error)
{
    const uint64_t size_bytes = volume->io->size_bytes;
    const uint64_t end_bytes = mr_round_down(
        MR_MIN(volume->block_count * volume->block_bytes, size_bytes), volume->cluster_bytes);

    if (add_bitmaps(volume, used, error) ||
        mr_ranges_add(used, end_bytes, size_bytes - end_bytes, error))
        return -1;
    mr_ranges_tidy(used);
    if (mr_ranges_unite(used, &volume->layout, error))
        return -1;
    mr_ranges_widen(used, volume->cluster_bytes);
    mr_ranges_shift(used, 0, size_bytes);
    return 0;
}

/* mke2fs leaves alone the tails of lazy tables, unused bitmaps and the backups' room to grow. */
static int add_unwritten_tables(const struct mr_ext_volume *volume, uint32_t group,
                                struct mr_ranges *reserved, struct mr_error *error)
{
    ext2_filsys fs = volume->fs;
    const uint64_t unit = volume->block_bytes;
    const uint64_t table = mr_ext_inode_offset(volume, group * fs->super->s_inodes_per_group + 1);
    const uint64_t written =
        mr_round_up((uint64_t)mr_ext_group_watermark(volume, group) * volume->inode_bytes, unit);
    blk64_t descriptors = 0;

    if (table && !mr_ext_group_is(volume, group, EXT2_BG_INODE_ZEROED) &&
        mr_ranges_add(reserved, table + written, fs->inode_blocks_per_group * unit - written,
                      error))
        return -1;
    if (mr_ext_group_is(volume, group, EXT2_BG_BLOCK_UNINIT) &&
        mr_ranges_add(reserved, ext2fs_block_bitmap_loc(fs, group) * unit, unit, error))
        return -1;
    if (mr_ext_group_is(volume, group, EXT2_BG_INODE_UNINIT) &&
        mr_ranges_add(reserved, ext2fs_inode_bitmap_loc(fs, group) * unit, unit, error))
        return -1;
    ext2fs_super_and_bgd_loc2(fs, group, NULL, &descriptors, NULL, NULL);
    if (!group || !descriptors || ext2fs_has_feature_meta_bg(fs->super))
        return 0;
    return mr_ranges_add(reserved, (descriptors + fs->desc_blocks) * unit,
                         fs->super->s_reserved_gdt_blocks * unit, error);
}

/*
 * mke2fs zeroes a journal and starts it at sequence 1. One that starts elsewhere though the volume
 * was never mounted is from mr_ext_format, which leaves all but its superblock unwritten.
 */
static int add_journal(const struct mr_ext_volume *volume, const struct mr_ext_journal *journal,
                       struct mr_usage *usage, struct mr_error *error)
{
    const bool unwritten =
        !volume->super->s_mtime && mr_be32(journal->super + MR_JBD_SEQUENCE) > INT32_MAX / 2;

    for (size_t i = 0; unwritten && i < journal->map.runs.count; i++) {
        const struct mr_run *run = &journal->map.runs.items[i];
        const uint64_t skipped = run->logical_bytes ? 0 : volume->block_bytes;

        if (mr_ranges_add(&usage->reserved, run->offset_bytes + skipped,
                          run->length_bytes - skipped, error))
            return -1;
    }
    return mr_ranges_add(&usage->witness, mr_ext_map_find(&journal->map, 0), MR_JBD_SUPER_BYTES,
                         error);
}

/* They count as used, but nothing is written to them, and a rebuild must not try. */
static int add_bad_blocks(const struct mr_ext_volume *volume, struct mr_ranges *reserved,
                          struct mr_error *error)
{
    struct mr_ranges bad = {0};
    int status = mr_ext_bad_blocks_read(volume, &bad, error);

    mr_ranges_widen(&bad, volume->cluster_bytes);
    if (status == 0 && (mr_ranges_subtract(&bad, &volume->layout, error) ||
                        mr_ranges_unite(reserved, &bad, error)))
        status = -1;
    mr_ranges_release(&bad);
    return status;
}

static int find_usage(const struct mr_ext_volume *volume, struct mr_usage *usage,
                      struct mr_error *error)
{
    struct mr_ext_journal journal;
    struct mr_error ignored;
    int status = 0;

    /* Every writable mount, and every tool that writes, stamps the superblock. */
    if (find_used(volume, &usage->used, error) ||
        mr_ranges_add(&usage->witness, SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE, error))
        return -1;
    for (uint32_t group = 0; group < volume->fs->group_desc_count; group++) {
        if (add_unwritten_tables(volume, group, &usage->reserved, error))
            return -1;
    }
    if (mr_ext_journal_open(volume, &journal, &ignored) == 0)
        status = add_journal(volume, &journal, usage, error);
    mr_ext_journal_release(&journal);
    mr_ranges_tidy(&usage->witness);
    mr_ranges_tidy(&usage->reserved);
    if (status || add_bad_blocks(volume, &usage->reserved, error))
        return -1;
    return mr_ranges_intersect(&usage->reserved, &usage->used, error);
}

int mr_ext_usage(struct mr_io *io, struct mr_usage *usage, struct mr_error *error)
{
    struct mr_ext_volume volume;

    if (mr_ext_open(&volume, io, false, error))
        return -1;
    const int status = find_usage(&volume, usage, error);

    mr_ext_close(&volume);
    return status;
}
