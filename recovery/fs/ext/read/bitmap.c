/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/bitmap.h"

static void put_bit(uint8_t *bits, uint32_t index, bool value)
{
    const unsigned mask = 1U << index % 8;

    bits[index / 8] = (uint8_t)(value ? bits[index / 8] | mask : bits[index / 8] & ~mask);
}

void mr_ext_bits_fill(uint8_t *bits, uint32_t first, uint32_t end, bool value)
{
    while (first < end && first % 8)
        put_bit(bits, first++, value);
    while (first < end && end % 8)
        put_bit(bits, --end, value);
    if (first < end)
        memset(bits + first / 8, value ? 0xFF : 0, (end - first) / 8);
}

uint32_t mr_ext_bits_find(const uint8_t *bits, uint32_t first, uint32_t end, bool value)
{
    const uint64_t flip = value ? 0 : UINT64_MAX;

    while (first < end) {
        const uint64_t word = (mr_le64(bits + first / 64 * 8) ^ flip) >> first % 64;

        if (word)
            return MR_MIN(first + (uint32_t)__builtin_ctzll(word), end);
        first += 64 - first % 64;
    }
    return end;
}

uint32_t mr_ext_bits_count(const uint8_t *bits, uint32_t end)
{
    uint32_t count = 0;

    for (; end % 64; end--)
        count += mr_ext_bit(bits, end - 1);
    for (uint32_t at = 0; at < end / 8; at += 8)
        count += (uint32_t)__builtin_popcountll(mr_le64(bits + at));
    return count;
}

uint64_t mr_ext_group_offset(const struct mr_ext_volume *volume, uint32_t group)
{
    return ext2fs_group_first_block2(volume->fs, group) * volume->block_bytes;
}

uint32_t mr_ext_group_clusters(const struct mr_ext_volume *volume, uint32_t group)
{
    const uint64_t rest_bytes =
        volume->block_count * volume->block_bytes - mr_ext_group_offset(volume, group);

    return (uint32_t)MR_MIN(mr_divide_up(rest_bytes, volume->cluster_bytes),
                            volume->super->s_clusters_per_group);
}

bool mr_ext_group_is(const struct mr_ext_volume *volume, uint32_t group, uint16_t flag)
{
    return ext2fs_has_group_desc_csum(volume->fs) &&
           ext2fs_bg_flags_test(volume->fs, group, flag) &&
           ext2fs_group_desc_csum_verify(volume->fs, group);
}

uint32_t mr_ext_group_watermark(const struct mr_ext_volume *volume, uint32_t group)
{
    const uint32_t all = volume->super->s_inodes_per_group;

    if (!ext2fs_has_group_desc_csum(volume->fs) ||
        !ext2fs_group_desc_csum_verify(volume->fs, group))
        return all;
    if (ext2fs_bg_flags_test(volume->fs, group, EXT2_BG_INODE_UNINIT))
        return 0;
    return all - MR_MIN(all, ext2fs_bg_itable_unused(volume->fs, group));
}

uint32_t mr_ext_slot_block_end(const struct mr_ext_volume *volume, uint32_t slots)
{
    return (uint32_t)MR_MIN(mr_round_up(slots, volume->block_bytes / volume->inode_bytes),
                            volume->super->s_inodes_per_group);
}

static void blank_bitmap(const struct mr_ext_volume *volume, uint32_t count, uint8_t *bits)
{
    memset(bits, 0, volume->block_bytes);
    mr_ext_bits_fill(bits, count, 8 * volume->block_bytes, true);
}

static void mark_layout(const struct mr_ext_volume *volume, uint32_t group, uint8_t *bits)
{
    const struct mr_ranges *layout = &volume->layout;
    const uint64_t unit = volume->cluster_bytes;
    const uint64_t start = mr_ext_group_offset(volume, group);
    const uint64_t end = start + mr_ext_group_clusters(volume, group) * unit;

    for (size_t i = mr_ranges_seek(layout, start);
         i < layout->count && layout->items[i].start < end; i++)
        mr_ext_bits_fill(bits, (uint32_t)((MR_MAX(layout->items[i].start, start) - start) / unit),
                         (uint32_t)mr_divide_up(MR_MIN(layout->items[i].end, end) - start, unit),
                         true);
}

int mr_ext_cluster_bitmap(const struct mr_ext_volume *volume, uint32_t group, uint8_t *bits,
                          struct mr_error *error)
{
    if (mr_ext_group_is(volume, group, EXT2_BG_BLOCK_UNINIT)) {
        blank_bitmap(volume, mr_ext_group_clusters(volume, group), bits);
        mark_layout(volume, group, bits);
        return 0;
    }
    if (mr_ext_read_block(volume, ext2fs_block_bitmap_loc(volume->fs, group), bits, error))
        return -1;
    if (!ext2fs_block_bitmap_csum_verify(volume->fs, group, (char *)bits,
                                         (int)(volume->super->s_clusters_per_group / 8)))
        return mr_fail(error, MR_E_CORRUPT, "the block bitmap of group %u has a bad checksum",
                       group);
    return 0;
}

int mr_ext_inode_bitmap(const struct mr_ext_volume *volume, uint32_t group, uint8_t *bits,
                        struct mr_error *error)
{
    if (mr_ext_group_is(volume, group, EXT2_BG_INODE_UNINIT)) {
        blank_bitmap(volume, volume->super->s_inodes_per_group, bits);
        return 0;
    }
    if (mr_ext_read_block(volume, ext2fs_inode_bitmap_loc(volume->fs, group), bits, error))
        return -1;
    if (!ext2fs_inode_bitmap_csum_verify(volume->fs, group, (char *)bits,
                                         (int)(volume->super->s_inodes_per_group / 8)))
        return mr_fail(error, MR_E_CORRUPT, "the inode bitmap of group %u has a bad checksum",
                       group);
    return 0;
}

int mr_ext_add_marked(const struct mr_ext_volume *volume, uint32_t group, const uint8_t *bits,
                      struct mr_ranges *used, struct mr_error *error)
{
    const uint64_t unit = volume->cluster_bytes;
    const uint64_t start = mr_ext_group_offset(volume, group);
    const uint32_t count = mr_ext_group_clusters(volume, group);

    for (uint32_t at = mr_ext_bits_find(bits, 0, count, true); at < count;) {
        const uint32_t end = mr_ext_bits_find(bits, at, count, false);

        if (mr_ranges_add(used, start + at * unit, (end - at) * unit, error))
            return -1;
        at = mr_ext_bits_find(bits, end, count, true);
    }
    return 0;
}

uint32_t mr_ext_group_slots_to_read(const struct mr_ext_volume *volume, uint32_t group,
                                    uint8_t *bits)
{
    const uint32_t all = volume->super->s_inodes_per_group;
    uint32_t end = mr_ext_group_watermark(volume, group);
    struct mr_error ignored;

    if (!end || mr_ext_inode_bitmap(volume, group, bits, &ignored) ||
        mr_ext_bits_count(bits, all) != all - ext2fs_bg_free_inodes_count(volume->fs, group))
        return end;
    while (end && !mr_ext_bit(bits, end - 1))
        end -= end % 8 == 0 && !bits[end / 8 - 1] ? 8 : 1;
    return end;
}
