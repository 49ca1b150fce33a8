/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/landmarks.h"

#include "fs/ext/read/volume.h"
#include "snapshot/chunks.h"

#define UUID_AT offsetof(struct ext2_super_block, s_uuid)
#define PADDING_BYTES 64U

static bool has_backup(uint64_t group)
{
    for (uint64_t base = 3; base <= 7; base += 2) {
        uint64_t power = 1;

        while (power < group)
            power *= base;
        if (power == group)
            return true;
    }
    return false;
}

/* Where each group has its own maps, the inode map is its second block, and ends in ones. */
static size_t add_last_map(struct ext2_super_block *super, uint64_t group,
                           struct mr_sample *landmark)
{
    const uint64_t block_bytes = 1024U << super->s_log_block_size;
    uint8_t ones[PADDING_BYTES];

    if (ext2fs_has_feature_flex_bg(super) || ext2fs_has_feature_gdt_csum(super) ||
        ext2fs_has_feature_metadata_csum(super) || ext2fs_has_feature_meta_bg(super) ||
        !ext2fs_has_feature_sparse_super(super) || !group || has_backup(group) ||
        super->s_inodes_per_group / 8 + PADDING_BYTES > block_bytes)
        return 0;
    memset(ones, 0xFF, sizeof ones);
    *landmark = (struct mr_sample){
        (group * super->s_blocks_per_group + super->s_first_data_block + 2) * block_bytes -
            sizeof ones,
        sizeof ones, mr_hash(ones, sizeof ones)};
    return 1;
}

size_t mr_ext_list_landmarks(const struct mr_volume *info, struct mr_sample *landmarks)
{
    struct ext2_super_block super;
    size_t count = 0;

    mr_ext_saved_super(info, &super);
    if (!mr_ext_super_is_sane(&super) || mr_is_zero(super.s_uuid, sizeof super.s_uuid))
        return 0;
    const uint64_t hash = mr_hash(super.s_uuid, sizeof super.s_uuid);
    const uint64_t groups = super.s_inodes_count / super.s_inodes_per_group;

    landmarks[count++] = (struct mr_sample){SUPERBLOCK_OFFSET + UUID_AT, sizeof super.s_uuid, hash};
    for (uint64_t group = 1; group < groups && count < MR_MAX_LANDMARKS - 1 &&
                             !ext2fs_has_feature_sparse_super2(&super);
         group += 2) {
        const uint64_t block = group * super.s_blocks_per_group + super.s_first_data_block;

        if (has_backup(group))
            landmarks[count++] = (struct mr_sample){
                (block << (10 + super.s_log_block_size)) + UUID_AT, sizeof super.s_uuid, hash};
    }
    return count + add_last_map(&super, groups - 1, &landmarks[count]);
}
