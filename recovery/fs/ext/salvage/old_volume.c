/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Opening a snapshot's volume, though every superblock and descriptor of it may be gone. */
#include "fs/ext/salvage/state.h"

const uint32_t mr_ext_backup_groups[MR_EXT_BACKUP_GROUPS] = {1,  3,  5,  7,   9,   25,
                                                             27, 49, 81, 125, 243, 343};

/* Leaves it open only if it is the saved one. */
static bool keep_if_saved(struct mr_ext_volume *volume, const struct ext2_super_block *saved)
{
    if (!volume->layout_is_broken &&
        !memcmp(volume->super->s_uuid, saved->s_uuid, sizeof saved->s_uuid))
        return true;
    mr_ext_close(volume);
    return false;
}

/* A resize puts tables elsewhere than mke2fs would, so the bitmaps' places are then unknown. */
static void place_tables(struct mr_ext_volume *volume, const struct mr_header *header)
{
    const uint64_t table_bytes = (uint64_t)volume->fs->inode_blocks_per_group * volume->block_bytes;

    for (size_t i = 0; i < header->tables.count; i++) {
        const struct mr_run *run = &header->tables.items[i];

        for (uint64_t at = 0; at + table_bytes <= run->length_bytes; at += table_bytes) {
            const uint64_t group = (run->logical_bytes + at) / table_bytes;
            const uint64_t block = (run->offset_bytes + at) / volume->block_bytes;

            if (group >= volume->fs->group_desc_count)
                return;
            if (ext2fs_inode_table_loc(volume->fs, (dgrp_t)group) == block)
                continue;
            ext2fs_inode_table_loc_set(volume->fs, (dgrp_t)group, block);
            ext2fs_block_bitmap_loc_set(volume->fs, (dgrp_t)group, 0);
            ext2fs_inode_bitmap_loc_set(volume->fs, (dgrp_t)group, 0);
        }
    }
}

static int open_as_saved(struct mr_ext_volume *volume, struct mr_io *io,
                         const struct ext2_super_block *saved, const struct mr_header *header,
                         struct mr_error *error)
{
    struct ext2_super_block parameters = *saved;

    parameters.s_feature_incompat &= ~(uint32_t)EXT3_FEATURE_INCOMPAT_RECOVER;
    if (mr_ext_open_guess(volume, io, &parameters, error))
        return -1;
    if (volume->super->s_inodes_count != saved->s_inodes_count ||
        volume->super->s_inodes_per_group != saved->s_inodes_per_group ||
        volume->super->s_blocks_per_group != saved->s_blocks_per_group) {
        mr_ext_close(volume);
        return mr_fail(error, MR_E_NOT_FOUND,
                       "the saved superblock has no layout that mke2fs makes");
    }
    *volume->super = *saved;
    ext2fs_init_csum_seed(volume->fs);
    place_tables(volume, header);
    if (mr_ext_find_layout(volume, error) == 0)
        return 0;
    mr_ext_close(volume);
    return -1;
}

int mr_ext_open_old(struct mr_ext_volume *volume, struct mr_io *io, const struct mr_header *header,
                    bool *is_whole, struct mr_error *error)
{
    struct ext2_super_block saved;

    mr_ext_saved_super(&header->volume, &saved);
    if (!mr_ext_super_is_sane(&saved))
        return mr_fail(error, MR_E_CORRUPT, "the saved superblock is corrupt");
    *is_whole = mr_ext_open(volume, io, false, error) == 0 && keep_if_saved(volume, &saved);
    if (*is_whole)
        return 0;
    for (size_t i = 0; i < MR_EXT_BACKUP_GROUPS; i++) {
        const uint64_t block =
            (uint64_t)mr_ext_backup_groups[i] * saved.s_blocks_per_group + saved.s_first_data_block;

        if (mr_ext_open_backup(volume, io, block, 1024U << saved.s_log_block_size, error) == 0 &&
            keep_if_saved(volume, &saved))
            return 0;
    }
    return open_as_saved(volume, io, &saved, header, error);
}
