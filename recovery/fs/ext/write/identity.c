/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/identity.h"

#include "fs/ext/read/bitmap.h"
#include "fs/ext/read/directory.h"
#include "fs/ext/read/journal.h"

/* Between inodes the volume holds the old seed, which reading their maps needs. */
struct reseeding {
    const struct mr_ext_volume *volume;
    uint32_t old_seed;
    uint32_t new_seed;
    uint8_t *block;
    struct mr_ext_map map; /* of the inode in hand */
};

enum block_kind {
    TREE_BLOCK,
    DIRECTORY_BLOCK,
    XATTR_BLOCK,
    ORPHAN_BLOCK
};

static int reseed_block(const struct reseeding *reseeding, struct mr_ext_inode inode,
                        uint64_t number, enum block_kind kind, struct mr_error *error)
{
    const struct mr_ext_volume *volume = reseeding->volume;
    uint8_t *block = reseeding->block;

    if (mr_ext_read_block(volume, number, block, error))
        return -1;
    if (kind == TREE_BLOCK)
        mr_ext_set_tree_checksum(mr_ext_inode_seed(volume, inode), block);
    else if (kind == DIRECTORY_BLOCK)
        mr_ext_directory_set_checksum(volume, mr_ext_inode_seed(volume, inode), block);
    else if (kind == XATTR_BLOCK)
        ext2fs_ext_attr_block_csum_set(volume->fs, inode.number, number, (void *)block);
    else
        mr_put_le32(block + volume->block_bytes - 4,
                    ext2fs_do_orphan_file_block_csum(
                        volume->fs, inode.number, inode.raw->i_generation, number, (char *)block));
    return mr_ext_write_block(volume, number, block, error);
}

static int reseed_blocks(const struct reseeding *reseeding, struct mr_ext_inode inode,
                         struct mr_error *error)
{
    const struct mr_ext_volume *volume = reseeding->volume;
    const struct mr_ext_map *map = &reseeding->map;
    const bool directory = LINUX_S_ISDIR(inode.raw->i_mode);
    const bool checksummed = directory || inode.number == volume->super->s_orphan_file_inum;
    const uint64_t xattrs = mr_ext_inode_xattr_block(volume, inode.raw);

    for (size_t i = 0; inode.raw->i_flags & EXT4_EXTENTS_FL && i < map->tree_blocks.count; i++) {
        if (reseed_block(reseeding, inode, map->tree_blocks.items[i], TREE_BLOCK, error))
            return -1;
    }
    for (size_t i = 0; checksummed && i < map->runs.count; i++) {
        const struct mr_run *run = &map->runs.items[i];

        for (uint64_t at = 0; !run->unwritten && at < run->length_bytes;
             at += volume->block_bytes) {
            if (reseed_block(reseeding, inode, (run->offset_bytes + at) / volume->block_bytes,
                             directory ? DIRECTORY_BLOCK : ORPHAN_BLOCK, error))
                return -1;
        }
    }
    return xattrs ? reseed_block(reseeding, inode, xattrs, XATTR_BLOCK, error) : 0;
}

static int reseed_inode(void *context, struct mr_ext_inode inode, struct mr_error *error)
{
    struct reseeding *reseeding = context;
    const struct mr_ext_volume *volume = reseeding->volume;
    const bool owns_blocks = inode.raw->i_links_count && inode.number != EXT2_RESIZE_INO;

    if (mr_is_zero(inode.raw, volume->inode_bytes))
        return 0;
    if (owns_blocks && mr_ext_map_read(volume, inode, &reseeding->map, error))
        return -1;
    volume->fs->csum_seed = reseeding->new_seed;
    const bool failed = (owns_blocks && reseed_blocks(reseeding, inode, error)) ||
                        mr_ext_inode_store(volume, inode, error);

    volume->fs->csum_seed = reseeding->old_seed;
    return failed ? -1 : 0;
}

static int give_up(void *context, uint32_t first, uint32_t count, struct mr_error *error)
{
    (void)context;
    mr_error_prefix(error, "inodes %u to %u", first, first + count - 1);
    return -1;
}

/* Uninitialised bitmaps have no checksum. */
static int reseed_bitmaps(const struct reseeding *reseeding, uint32_t group, struct mr_error *error)
{
    const struct mr_ext_volume *volume = reseeding->volume;
    ext2_filsys fs = volume->fs;

    if (!ext2fs_bg_flags_test(fs, group, EXT2_BG_BLOCK_UNINIT)) {
        if (mr_ext_read_block(volume, ext2fs_block_bitmap_loc(fs, group), reseeding->block, error))
            return -1;
        ext2fs_block_bitmap_csum_set(fs, group, (char *)reseeding->block,
                                     (int)(fs->super->s_clusters_per_group / 8));
    }
    if (!ext2fs_bg_flags_test(fs, group, EXT2_BG_INODE_UNINIT)) {
        if (mr_ext_read_block(volume, ext2fs_inode_bitmap_loc(fs, group), reseeding->block, error))
            return -1;
        ext2fs_inode_bitmap_csum_set(fs, group, (char *)reseeding->block,
                                     (int)(fs->super->s_inodes_per_group / 8));
    }
    return 0;
}

static int reseed_mmp(const struct reseeding *reseeding, struct mr_error *error)
{
    const struct mr_ext_volume *volume = reseeding->volume;

    if (!ext2fs_has_feature_mmp(volume->super))
        return 0;
    if (mr_ext_read_block(volume, volume->super->s_mmp_block, reseeding->block, error))
        return -1;
    ext2fs_mmp_csum_set(volume->fs, (void *)reseeding->block);
    return mr_ext_write_block(volume, volume->super->s_mmp_block, reseeding->block, error);
}

static int reseed_volume(const struct mr_ext_volume *volume, const struct ext2_super_block *old,
                         struct mr_error *error)
{
    struct reseeding reseeding = {
        .volume = volume,
        .old_seed = volume->fs->csum_seed,
        .new_seed = mr_ext_crc(UINT32_MAX, old->s_uuid, sizeof old->s_uuid),
        .block = malloc(volume->block_bytes),
    };
    const struct mr_ext_visitor visitor = {&reseeding, reseed_inode, give_up};
    int status = reseeding.block ? 0 : mr_fail_memory(error);

    for (uint32_t group = 0; status == 0 && group < volume->fs->group_desc_count; group++)
        status = mr_ext_scan_table(volume, group, 0, mr_ext_group_watermark(volume, group),
                                   &visitor, error);
    volume->fs->csum_seed = reseeding.new_seed;
    for (uint32_t group = 0; status == 0 && group < volume->fs->group_desc_count; group++)
        status = reseed_bitmaps(&reseeding, group, error);
    if (status == 0)
        status = reseed_mmp(&reseeding, error);
    mr_ext_map_release(&reseeding.map);
    free(reseeding.block);
    return status;
}

static int rename_journal(const struct mr_ext_volume *volume, const struct ext2_super_block *old,
                          struct mr_error *error)
{
    struct mr_ext_journal journal;
    int status = mr_ext_journal_open(volume, &journal, error);

    if (status == 0) {
        memcpy(journal.super + MR_JBD_UUID, old->s_uuid, sizeof old->s_uuid);
        status = mr_ext_journal_store(volume, &journal, error);
    }
    mr_ext_journal_release(&journal);
    return status;
}

static int take_uuid(struct mr_ext_target *target, const struct ext2_super_block *old,
                     struct mr_error *error)
{
    const struct mr_ext_volume *volume = &target->volume;
    struct ext2_super_block *super = volume->super;
    const bool has_journal = ext2fs_has_feature_journal(super);

    /* An external journal lists its users by UUID, and large attributes are hashed with the seed.
     */
    if ((has_journal && !super->s_journal_inum) ||
        (ext2fs_has_feature_ea_inode(super) && !volume->checksums)) {
        mr_ext_report_loss(target, "the volume's old UUID; tune2fs -U can set it");
        return 0;
    }
    if (ext2fs_has_feature_ea_inode(super)) {
        super->s_checksum_seed = volume->fs->csum_seed;
        ext2fs_set_feature_csum_seed(super);
    }
    if (has_journal && rename_journal(volume, old, error))
        return -1;
    if (volume->checksums && !ext2fs_has_feature_csum_seed(super) &&
        reseed_volume(volume, old, error))
        return -1;
    memcpy(super->s_uuid, old->s_uuid, sizeof super->s_uuid);
    for (uint32_t group = 0; group < volume->fs->group_desc_count; group++)
        ext2fs_group_desc_csum_set(volume->fs, group);
    return 0;
}

int mr_ext_take_identity(struct mr_ext_target *target, const struct ext2_super_block *old,
                         struct mr_error *error)
{
    struct ext2_super_block *super = target->volume.super;
    const bool same_uuid = memcmp(super->s_uuid, old->s_uuid, sizeof old->s_uuid) == 0;

    if (same_uuid && memcmp(super->s_volume_name, old->s_volume_name, EXT2_LABEL_LEN) == 0)
        return 0;
    memcpy(super->s_volume_name, old->s_volume_name, EXT2_LABEL_LEN);
    mr_ext_touch_superblocks(target);
    return same_uuid ? 0 : take_uuid(target, old, error);
}
