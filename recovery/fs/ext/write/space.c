/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/space.h"

#include "base/text.h"
#include "fs/ext/read/bitmap.h"

typedef int load_bitmap(const struct mr_ext_volume *, uint32_t, uint8_t *, struct mr_error *);

int mr_ext_space_init(struct mr_ext_space *space, const struct mr_ext_volume *volume,
                      struct mr_error *error)
{
    *space = (struct mr_ext_space){
        .volume = volume,
        .groups = calloc(volume->fs->group_desc_count, sizeof *space->groups),
        .next_inode = EXT2_FIRST_INO(volume->super),

    };
    return space->groups ? 0 : mr_fail_memory(error);
}

void mr_ext_space_release(struct mr_ext_space *space)
{
    for (uint32_t group = 0; space->groups && group < space->volume->fs->group_desc_count;
         group++) {
        free(space->groups[group].clusters);
        free(space->groups[group].inodes);
    }
    free(space->groups);
    MR_RELEASE(&space->given_up);
    *space = (struct mr_ext_space){0};
}

static uint8_t *cached(const struct mr_ext_space *space, uint32_t group, uint8_t **bits,
                       load_bitmap *load, struct mr_error *error)
{
    if (*bits)
        return *bits;
    uint8_t *loaded = malloc(space->volume->block_bytes);

    if (!loaded)
        (void)mr_fail_memory(error);
    else if (load(space->volume, group, loaded, error))
        free(loaded);
    else
        *bits = loaded;
    return *bits;
}

static uint8_t *cluster_bits(struct mr_ext_space *space, uint32_t group, struct mr_error *error)
{
    return cached(space, group, &space->groups[group].clusters, mr_ext_cluster_bitmap, error);
}

static uint8_t *inode_bits(struct mr_ext_space *space, uint32_t group, struct mr_error *error)
{
    return cached(space, group, &space->groups[group].inodes, mr_ext_inode_bitmap, error);
}

int mr_ext_space_mark(struct mr_ext_space *space, struct mr_range range, bool used,
                      struct mr_error *error)
{
    const struct mr_ext_volume *volume = space->volume;
    const uint64_t unit = volume->cluster_bytes;

    if (range.start % unit || range.end % unit || range.start < mr_ext_group_offset(volume, 0) ||
        range.end > mr_round_up(volume->block_count * volume->block_bytes, unit))
        return mr_fail(error, MR_E_CORRUPT, "bytes %llu to %llu are not clusters of %s",
                       (unsigned long long)range.start, (unsigned long long)range.end,
                       volume->io->name);
    while (range.start < range.end) {
        const uint32_t group = ext2fs_group_of_blk2(volume->fs, range.start / volume->block_bytes);
        const uint64_t origin = mr_ext_group_offset(volume, group);
        const uint32_t first = (uint32_t)((range.start - origin) / unit);
        const uint32_t end =
            (uint32_t)MR_MIN((range.end - origin) / unit, mr_ext_group_clusters(volume, group));
        uint8_t *bits = cluster_bits(space, group, error);

        if (!bits)
            return -1;
        if (mr_ext_bits_find(bits, first, end, used) != end)
            return mr_fail(error, MR_E_CORRUPT, "a cluster at or after byte %llu is already %s",
                           (unsigned long long)range.start, used ? "in use" : "free");
        mr_ext_bits_fill(bits, first, end, used);
        range.start = origin + end * unit;
    }
    if (!used)
        space->next_group = space->next_cluster = 0;
    return 0;
}

static int free_given_up(struct mr_ext_space *space, struct mr_error *error)
{
    for (size_t i = 0; i < space->given_up.count; i++) {
        if (mr_ext_space_mark(space, space->given_up.items[i], false, error))
            return -1;
    }
    space->given_up.count = 0;
    return 0;
}

int mr_ext_space_take(struct mr_ext_space *space, uint64_t wanted_bytes, struct mr_range *taken,
                      struct mr_error *error)
{
    const struct mr_ext_volume *volume = space->volume;
    const uint64_t unit = volume->cluster_bytes;

    for (; space->next_group < volume->fs->group_desc_count; space->next_group++) {
        const uint64_t origin = mr_ext_group_offset(volume, space->next_group);
        const uint32_t count = mr_ext_group_clusters(volume, space->next_group);
        uint8_t *bits = cluster_bits(space, space->next_group, error);

        if (!bits)
            return -1;
        const uint32_t first = mr_ext_bits_find(bits, space->next_cluster, count, false);

        if (first < count) {
            const uint32_t limit =
                (uint32_t)MR_MIN(first + mr_divide_up(wanted_bytes, unit), count);

            space->next_cluster = mr_ext_bits_find(bits, first, limit, true);
            mr_ext_bits_fill(bits, first, space->next_cluster, true);
            *taken = (struct mr_range){origin + first * unit, origin + space->next_cluster * unit};
            return 0;
        }
        space->next_cluster = 0;
    }
    if (!space->given_up.count)
        return mr_fail(error, MR_E_NO_SPACE,
                       "%s has no room for directories and small files outside the lost data",
                       volume->io->name);
    return free_given_up(space, error) ? -1 : mr_ext_space_take(space, wanted_bytes, taken, error);
}

static bool is_shielded(const struct mr_ext_space *space, uint32_t first, uint32_t count)
{
    return space->shield && space->shield->count &&
           mr_ranges_overlap(space->shield, mr_ext_inode_offset(space->volume, first),
                             (uint64_t)count * space->volume->inode_bytes);
}

/* Advances `*cursor` to an inode that may be used, or past the last one. */
static int seek_inode(struct mr_ext_space *space, uint64_t *cursor, struct mr_error *error)
{
    const struct mr_ext_volume *volume = space->volume;
    const uint32_t per_group = volume->super->s_inodes_per_group;

    while (*cursor <= volume->super->s_inodes_count) {
        const uint32_t group = (uint32_t)((*cursor - 1) / per_group);
        const uint64_t base = (uint64_t)group * per_group + 1;
        const uint8_t *bits = inode_bits(space, group, error);

        if (!bits)
            return -1;
        const uint32_t slot = mr_ext_bits_find(bits, (uint32_t)(*cursor - base), per_group, false);

        *cursor = base + slot;
        if (slot == per_group)
            continue;
        /* Asked first, since the watermark costs a checksum. */
        if (!is_shielded(space, (uint32_t)*cursor, mr_ext_slot_block_end(volume, slot + 1) - slot))
            break;
        const bool written = slot < mr_ext_group_watermark(volume, group);

        if (written && !is_shielded(space, (uint32_t)*cursor, 1))
            break;
        *cursor = written ? *cursor + 1 : base + per_group;
    }
    return 0;
}

static int count_inodes(struct mr_ext_space *space, uint64_t wanted, uint64_t *found,
                        struct mr_error *error)
{
    *found = 0;
    for (uint64_t cursor = space->next_inode; *found < wanted; cursor++, ++*found) {
        if (seek_inode(space, &cursor, error))
            return -1;
        if (cursor > space->volume->super->s_inodes_count)
            break;
    }
    return 0;
}

int mr_ext_space_reserve_inodes(struct mr_ext_space *space, uint64_t count, struct mr_error *error)
{
    uint64_t found;

    if (count_inodes(space, count, &found, error))
        return -1;
    if (found < count && space->shield) {
        space->shield = NULL;
        return mr_ext_space_reserve_inodes(space, count, error);
    }
    if (found < count)
        return mr_fail(error, MR_E_NO_SPACE, "%s inodes are needed, and %s has %s that can be used",
                       mr_count_text(count).text, space->volume->io->name,
                       mr_count_text(found).text);
    return 0;
}

int mr_ext_space_take_inode(struct mr_ext_space *space, bool directory, uint32_t *number,
                            struct mr_error *error)
{
    ext2_filsys fs = space->volume->fs;

    if (seek_inode(space, &space->next_inode, error))
        return -1;
    if (space->next_inode > fs->super->s_inodes_count)
        return mr_fail(error, MR_E_NO_SPACE, "%s has run out of inodes", space->volume->io->name);
    *number = (uint32_t)space->next_inode++;
    const uint32_t group = (*number - 1) / fs->super->s_inodes_per_group;
    const uint32_t slot = (*number - 1) % fs->super->s_inodes_per_group;

    if (slot >= mr_ext_group_watermark(space->volume, group)) {
        ext2fs_bg_itable_unused_set(fs, group, fs->super->s_inodes_per_group - slot - 1);
        ext2fs_bg_flags_clear(fs, group, EXT2_BG_INODE_UNINIT);
    }
    mr_ext_bits_fill(space->groups[group].inodes, slot, slot + 1, true);
    ext2fs_bg_free_inodes_count_set(fs, group, ext2fs_bg_free_inodes_count(fs, group) - 1);
    ext2fs_bg_used_dirs_count_set(fs, group, ext2fs_bg_used_dirs_count(fs, group) + directory);
    ext2fs_group_desc_csum_set(fs, group);
    space->groups[group].has_new_inodes = true;
    return 0;
}

static int flush_clusters(struct mr_ext_space *space, uint32_t group, uint8_t *stored,
                          struct mr_error *error)
{
    const struct mr_ext_volume *volume = space->volume;
    const uint32_t count = mr_ext_group_clusters(volume, group);
    /* Like the kernel, initialise the block bitmap of a group that gets its first inode. */
    const bool forced =
        space->groups[group].has_new_inodes && mr_ext_group_is(volume, group, EXT2_BG_BLOCK_UNINIT);

    if (!forced && !space->groups[group].clusters)
        return 0;
    uint8_t *bits = cluster_bits(space, group, error);

    if (!bits || mr_ext_cluster_bitmap(volume, group, stored, error))
        return -1;
    if (!forced && memcmp(bits, stored, volume->block_bytes) == 0)
        return 0;
    ext2fs_bg_flags_clear(volume->fs, group, EXT2_BG_BLOCK_UNINIT);
    ext2fs_bg_free_blocks_count_set(volume->fs, group, count - mr_ext_bits_count(bits, count));
    ext2fs_block_bitmap_csum_set(volume->fs, group, (char *)bits,
                                 (int)(volume->super->s_clusters_per_group / 8));
    ext2fs_group_desc_csum_set(volume->fs, group);
    ext2fs_mark_super_dirty(volume->fs);
    return mr_ext_write_block(volume, ext2fs_block_bitmap_loc(volume->fs, group), bits, error);
}

/*
 * An earlier volume's inodes would stay there for good, and e2fsck takes them for live ones
 * whenever it distrusts the group's descriptor.
 */
static int clear_table_tail(const struct mr_ext_space *space, uint32_t group, uint8_t *buffer,
                            struct mr_error *error)
{
    const struct mr_ext_volume *volume = space->volume;
    const uint32_t watermark = mr_ext_group_watermark(volume, group);
    const uint32_t count = mr_ext_slot_block_end(volume, watermark) - watermark;
    const uint32_t first = group * volume->super->s_inodes_per_group + watermark + 1;
    const size_t length = (size_t)count * volume->inode_bytes;

    if (!count || is_shielded(space, first, count))
        return 0;
    memset(buffer, 0, length);
    return mr_io_write(volume->io, mr_ext_inode_offset(volume, first), buffer, length, error);
}

static int flush_inodes(struct mr_ext_space *space, uint32_t group, uint8_t *buffer,
                        struct mr_error *error)
{
    const struct mr_ext_volume *volume = space->volume;
    uint8_t *bits = space->groups[group].inodes;

    if (!space->groups[group].has_new_inodes)
        return 0;
    if (clear_table_tail(space, group, buffer, error))
        return -1;
    ext2fs_inode_bitmap_csum_set(volume->fs, group, (char *)bits,
                                 (int)(volume->super->s_inodes_per_group / 8));
    ext2fs_group_desc_csum_set(volume->fs, group);
    ext2fs_mark_super_dirty(volume->fs);
    return mr_ext_write_block(volume, ext2fs_inode_bitmap_loc(volume->fs, group), bits, error);
}

int mr_ext_space_flush(struct mr_ext_space *space, struct mr_error *error)
{
    ext2_filsys fs = space->volume->fs;
    uint8_t *stored = malloc(space->volume->block_bytes);
    int status = stored ? free_given_up(space, error) : mr_fail_memory(error);
    uint64_t free_clusters = 0;
    uint32_t free_inodes = 0;

    for (uint32_t group = 0; status == 0 && group < fs->group_desc_count; group++) {
        if (flush_clusters(space, group, stored, error) ||
            flush_inodes(space, group, stored, error))
            status = -1;
        free_clusters += ext2fs_bg_free_blocks_count(fs, group);
        free_inodes += ext2fs_bg_free_inodes_count(fs, group);
    }
    ext2fs_free_blocks_count_set(fs->super, free_clusters << fs->cluster_ratio_bits);
    fs->super->s_free_inodes_count = free_inodes;
    free(stored);
    return status;
}
