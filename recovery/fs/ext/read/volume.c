/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/volume.h"

#include <pthread.h>

#include "fs/ext/read/bad_blocks.h"
#include "fs/ext/read/channel.h"

/* 512 TiB with the usual geometry. The library loads all descriptors at once. */
#define MAX_DESCRIPTOR_BYTES (256 * MR_MIB)
#define OPEN_FLAGS (EXT2_FLAG_64BITS | EXT2_FLAG_SKIP_MMP)

#define EXT3_INCOMPAT                                                                              \
    (EXT2_FEATURE_INCOMPAT_FILETYPE | EXT3_FEATURE_INCOMPAT_RECOVER | EXT2_FEATURE_INCOMPAT_META_BG)
#define EXT3_RO_COMPAT (EXT2_FEATURE_RO_COMPAT_SPARSE_SUPER | EXT2_FEATURE_RO_COMPAT_LARGE_FILE)
#define WRITABLE_RO_COMPAT                                                                         \
    (EXT2_LIB_FEATURE_RO_COMPAT_SUPP &                                                             \
     ~(EXT4_FEATURE_RO_COMPAT_READONLY | EXT4_FEATURE_RO_COMPAT_SHARED_BLOCKS))

static bool is_power_of_two(uint32_t value)
{
    return value && !(value & (value - 1));
}

bool mr_ext_super_is_sane(const struct ext2_super_block *super)
{
    if (super->s_magic != EXT2_SUPER_MAGIC || super->s_log_block_size > 6 ||
        super->s_log_cluster_size > 19 || super->s_log_cluster_size < super->s_log_block_size)
        return false;
    const bool wide = super->s_feature_incompat & EXT4_FEATURE_INCOMPAT_64BIT;
    const uint32_t block_bytes = 1024U << super->s_log_block_size;
    const uint32_t inode_bytes = EXT2_INODE_SIZE(super);
    const uint32_t descriptor_bytes = wide ? super->s_desc_size : EXT2_MIN_DESC_SIZE;
    const uint64_t blocks =
        super->s_blocks_count | (wide ? (uint64_t)super->s_blocks_count_hi << 32 : 0);

    if (super->s_first_data_block != (super->s_log_cluster_size == 0 ? 1U : 0U) ||
        blocks <= super->s_first_data_block || blocks > MR_MAX_SIZE_BYTES / block_bytes ||
        super->s_blocks_per_group < 8 || super->s_clusters_per_group % 8 ||
        super->s_clusters_per_group > 8 * block_bytes || super->s_inodes_per_group < 8 ||
        super->s_inodes_per_group > 8 * block_bytes || !is_power_of_two(inode_bytes) ||
        inode_bytes < EXT2_GOOD_OLD_INODE_SIZE || inode_bytes > block_bytes ||
        !is_power_of_two(descriptor_bytes) || descriptor_bytes < EXT2_MIN_DESC_SIZE ||
        descriptor_bytes > EXT2_MAX_DESC_SIZE || EXT2_FIRST_INO(super) < EXT2_GOOD_OLD_FIRST_INO)
        return false;
    const uint64_t groups =
        mr_divide_up(blocks - super->s_first_data_block, super->s_blocks_per_group);

    return groups <= MAX_DESCRIPTOR_BYTES / descriptor_bytes &&
           groups * super->s_inodes_per_group == super->s_inodes_count;
}

static void register_messages(void)
{
    add_error_table(&et_ext2_error_table);
}

int mr_ext_fail(const struct mr_ext_volume *volume, errcode_t code, const char *doing,
                struct mr_error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    if (code == EXT2_ET_NO_MEMORY || code == ENOMEM)
        return mr_fail_memory(error);
    if (code == EXT2_ET_SHORT_READ || code == EXT2_ET_SHORT_WRITE) {
        *error = volume->io_failure;
        return -1;
    }
    pthread_once(&once, register_messages);
    const bool newer = code == EXT2_ET_UNSUPP_FEATURE || code == EXT2_ET_RO_UNSUPP_FEATURE;

    return mr_fail(error, newer ? MR_E_UNSUPPORTED : MR_E_CORRUPT,
                   "cannot %s the ext file system on %s: %s", doing, volume->io->name,
                   error_message(code));
}

static int add_blocks(struct mr_ext_volume *volume, uint64_t block, uint64_t count, uint64_t *total,
                      struct mr_error *error)
{
    *total += count;
    if (!count || !mr_fits(block, count, volume->block_count))
        return 0;
    return mr_ranges_add(&volume->layout, block * volume->block_bytes, count * volume->block_bytes,
                         error);
}

static int add_backups(struct mr_ext_volume *volume, uint32_t group, uint64_t *total,
                       struct mr_error *error)
{
    blk64_t super = 0;
    blk64_t descriptors = 0;
    blk64_t meta_descriptors = 0;
    const uint64_t count = ext2fs_has_feature_meta_bg(volume->super)
                               ? volume->super->s_first_meta_bg
                               : volume->fs->desc_blocks + volume->super->s_reserved_gdt_blocks;

    ext2fs_super_and_bgd_loc2(volume->fs, group, &super, &descriptors, &meta_descriptors, NULL);
    if (add_blocks(volume, super, group && super, total, error) ||
        add_blocks(volume, meta_descriptors, meta_descriptors != 0, total, error))
        return -1;
    if (!descriptors || descriptors >= volume->block_count)
        return 0;
    return add_blocks(volume, descriptors, MR_MIN(count, volume->block_count - descriptors), total,
                      error);
}

/* One kind of table at a time, so that the neighbours of a flex group join as they are added. */
int mr_ext_find_layout(struct mr_ext_volume *volume, struct mr_error *error)
{
    static blk64_t (*const places[])(ext2_filsys, dgrp_t) = {
        ext2fs_block_bitmap_loc, ext2fs_inode_bitmap_loc, ext2fs_inode_table_loc};
    ext2_filsys fs = volume->fs;
    uint64_t total = 0;

    mr_ranges_release(&volume->layout);
    if (add_blocks(volume, 0, volume->block_bytes == 1024 ? 2 : 1, &total, error))
        return -1;
    for (uint32_t group = 0; group < fs->group_desc_count; group++) {
        if (add_backups(volume, group, &total, error))
            return -1;
    }
    for (size_t kind = 0; kind < MR_COUNT(places); kind++) {
        const uint64_t count =
            places[kind] == ext2fs_inode_table_loc ? fs->inode_blocks_per_group : 1;

        for (uint32_t group = 0; group < fs->group_desc_count; group++) {
            if (add_blocks(volume, places[kind](fs, group), count, &total, error))
                return -1;
        }
    }
    mr_ranges_tidy(&volume->layout);
    volume->layout_is_broken = mr_ranges_total(&volume->layout) != total * volume->block_bytes;
    return 0;
}

static int finish_opening(struct mr_ext_volume *volume, errcode_t code, struct mr_error *error)
{
    if (code) {
        mr_ext_close(volume);
        mr_ext_fail(volume, code, "open", error);
        return -1;
    }
    volume->super = volume->fs->super;
    volume->block_bytes = volume->fs->blocksize;
    volume->cluster_bytes = volume->block_bytes << volume->fs->cluster_ratio_bits;
    volume->inode_bytes = EXT2_INODE_SIZE(volume->super);
    volume->block_count = ext2fs_blocks_count(volume->super);
    volume->checksums = ext2fs_has_feature_metadata_csum(volume->super);
    if (mr_ext_find_layout(volume, error) == 0)
        return 0;
    mr_ext_close(volume);
    return -1;
}

static int validate_super(struct mr_io *io, uint64_t offset_bytes, struct mr_error *error)
{
    struct ext2_super_block super = {0};

    if (mr_fits(offset_bytes, sizeof super, io->size_bytes) &&
        mr_io_read(io, offset_bytes, &super, sizeof super, error))
        return -1;
    if (super.s_magic != EXT2_SUPER_MAGIC || ext2fs_has_feature_journal_dev(&super))
        return mr_fail(error, MR_E_NOT_FOUND, "%s holds no ext file system", io->name);
    if (!mr_ext_super_is_sane(&super))
        return mr_fail(error, MR_E_CORRUPT, "the ext superblock on %s is corrupt", io->name);
    return 0;
}

int mr_ext_open(struct mr_ext_volume *volume, struct mr_io *io, bool writable,
                struct mr_error *error)
{
    *volume = (struct mr_ext_volume){.io = io};
    if (validate_super(io, SUPERBLOCK_OFFSET, error))
        return -1;
    const errcode_t code = ext2fs_open("volume", OPEN_FLAGS | (writable ? EXT2_FLAG_RW : 0), 0, 0,
                                       mr_ext_channel_for(volume), &volume->fs);

    return finish_opening(volume, code, error);
}

int mr_ext_open_backup(struct mr_ext_volume *volume, struct mr_io *io, uint64_t block,
                       uint32_t block_bytes, struct mr_error *error)
{
    *volume = (struct mr_ext_volume){.io = io};
    if (block > INT32_MAX)
        return mr_fail(error, MR_E_NOT_FOUND, "that backup superblock is beyond libext2fs's reach");
    if (validate_super(io, block * block_bytes, error))
        return -1;
    const errcode_t code = ext2fs_open("volume", OPEN_FLAGS, (int)block, block_bytes,
                                       mr_ext_channel_for(volume), &volume->fs);

    return finish_opening(volume, code, error);
}

int mr_ext_open_guess(struct mr_ext_volume *volume, struct mr_io *io,
                      struct ext2_super_block *parameters, struct mr_error *error)
{
    *volume = (struct mr_ext_volume){.io = io};
    errcode_t code = ext2fs_initialize("volume", OPEN_FLAGS, parameters, mr_ext_channel_for(volume),
                                       &volume->fs);

    if (!code)
        code = ext2fs_allocate_tables(volume->fs);
    return finish_opening(volume, code, error);
}

void mr_ext_close(struct mr_ext_volume *volume)
{
    if (volume->fs)
        ext2fs_free(volume->fs);
    volume->fs = NULL;
    volume->super = NULL;
    mr_ranges_release(&volume->layout);
}

/* Tables move only in a resize, which rewrites the backups too. */
static bool mend_group(struct mr_ext_volume *volume, const struct mr_ext_volume *backup,
                       uint32_t group)
{
    ext2_filsys fs = volume->fs;
    const uint64_t table = ext2fs_inode_table_loc(backup->fs, group);
    const uint64_t blocks = ext2fs_block_bitmap_loc(backup->fs, group);
    const uint64_t inodes = ext2fs_inode_bitmap_loc(backup->fs, group);

    if (ext2fs_has_group_desc_csum(fs) && ext2fs_group_desc_csum_verify(fs, group))
        return false;
    if (table == ext2fs_inode_table_loc(fs, group) &&
        blocks == ext2fs_block_bitmap_loc(fs, group) &&
        inodes == ext2fs_inode_bitmap_loc(fs, group))
        return false;
    if (!blocks || blocks >= table || !inodes || inodes >= table ||
        !mr_fits(table, fs->inode_blocks_per_group, volume->block_count))
        return false;
    ext2fs_inode_table_loc_set(fs, group, table);
    ext2fs_block_bitmap_loc_set(fs, group, blocks);
    ext2fs_inode_bitmap_loc_set(fs, group, inodes);
    return true;
}

static bool descriptors_are_proven(const struct mr_ext_volume *volume)
{
    for (uint32_t group = 0; group < volume->fs->group_desc_count; group++) {
        if (!ext2fs_group_desc_csum_verify(volume->fs, group))
            return false;
    }
    return ext2fs_has_group_desc_csum(volume->fs);
}

int mr_ext_mend_descriptors(struct mr_ext_volume *volume, uint32_t *mended, struct mr_error *error)
{
    struct mr_ext_volume backup;

    *mended = 0;
    if (volume->fs->group_desc_count < 2 || descriptors_are_proven(volume))
        return 0;
    if (mr_ext_open_backup(&backup, volume->io, ext2fs_group_first_block2(volume->fs, 1),
                           volume->block_bytes, error))
        return error->cause == MR_E_NO_MEMORY ? -1 : 0;
    if (backup.block_count == volume->block_count &&
        backup.fs->group_desc_count == volume->fs->group_desc_count &&
        memcmp(backup.super->s_uuid, volume->super->s_uuid, sizeof backup.super->s_uuid) == 0) {
        for (uint32_t group = 0; group < volume->fs->group_desc_count; group++)
            *mended += mend_group(volume, &backup, group);
    }
    mr_ext_close(&backup);
    return *mended ? mr_ext_find_layout(volume, error) : 0;
}

static const char *type_of(struct ext2_super_block *super)
{
    if (super->s_feature_incompat & ~(uint32_t)EXT3_INCOMPAT ||
        super->s_feature_ro_compat & ~(uint32_t)EXT3_RO_COMPAT)
        return "ext4";
    return ext2fs_has_feature_journal(super) ? "ext3" : "ext2";
}

static void save_bad_blocks(const struct mr_ext_volume *volume, struct mr_volume *info)
{
    struct mr_ext_bad_list list = {0};
    struct mr_error ignored;

    list.is_partial = mr_ext_bad_blocks_read(volume, &list.ranges, &ignored) != 0;
    mr_ext_bad_list_save(&list, info);
    mr_ranges_release(&list.ranges);
}

void mr_ext_identify(const struct mr_ext_volume *volume, struct mr_volume *info)
{
    const uint8_t *uuid = volume->super->s_uuid;
    const size_t uuid_bytes = mr_is_zero(uuid, 16) ? 0 : 16;
    char *text = info->uuid;

    info->family = MR_FAMILY_EXT;
    snprintf(info->type, sizeof info->type, "%s", type_of(volume->super));
    snprintf(info->label, sizeof info->label, "%.*s", EXT2_LEN_STR(volume->super->s_volume_name));
    *text = '\0';
    for (size_t i = 0; i < uuid_bytes; i++)
        text += snprintf(text, 4, "%s%02x", i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", uuid[i]);
    info->size_bytes = volume->io->size_bytes;
    info->formatted_bytes = mr_round_down(
        MR_MIN(volume->block_count * volume->block_bytes, info->size_bytes), volume->cluster_bytes);
    info->sector_bytes = 512;
    info->block_bytes = volume->block_bytes;
    info->cluster_bytes = volume->cluster_bytes;
    info->record_bytes = volume->inode_bytes;
    memset(info->boot, 0, sizeof info->boot);
    memcpy(info->boot + SUPERBLOCK_OFFSET, volume->super, SUPERBLOCK_SIZE);
    save_bad_blocks(volume, info);
}

void mr_ext_saved_super(const struct mr_volume *old, struct ext2_super_block *super)
{
    memcpy(super, old->boot + SUPERBLOCK_OFFSET, sizeof *super);
}

bool mr_ext_is_held_elsewhere(const struct mr_ext_volume *volume)
{
    struct mmp_struct mmp;
    struct mr_error ignored;

    if (!ext2fs_has_feature_mmp(volume->super))
        return false;
    return volume->super->s_mmp_block >= volume->block_count ||
           mr_io_read(volume->io, volume->super->s_mmp_block * volume->block_bytes, &mmp,
                      sizeof mmp, &ignored) ||
           mmp.mmp_seq != EXT4_MMP_SEQ_CLEAN;
}

static enum mr_condition condition_of(const struct mr_ext_volume *volume)
{
    struct ext2_super_block *super = volume->super;

    if (ext2fs_has_feature_journal_needs_recovery(super))
        return super->s_journal_inum ? MR_CONDITION_UNREPLAYED : MR_CONDITION_DIRTY;
    if (super->s_state != EXT2_VALID_FS || super->s_last_orphan ||
        ext2fs_has_feature_orphan_present(super) || mr_ext_is_held_elsewhere(volume) ||
        volume->block_count * volume->block_bytes > volume->io->size_bytes)
        return MR_CONDITION_DIRTY;
    if (super->s_feature_ro_compat & ~(uint32_t)WRITABLE_RO_COMPAT ||
        super->s_creator_os == EXT2_OS_HURD ||
        (ext2fs_has_feature_casefold(super) && !volume->fs->encoding))
        return MR_CONDITION_UNSUPPORTED;
    return MR_CONDITION_CLEAN;
}

int mr_ext_describe(struct mr_io *io, struct mr_volume *info, enum mr_condition *condition,
                    struct mr_error *error)
{
    struct mr_ext_volume volume;

    if (mr_ext_open(&volume, io, false, error))
        return -1;
    mr_ext_identify(&volume, info);
    *condition = condition_of(&volume);
    mr_ext_close(&volume);
    return mr_io_read(io, 0, info->boot, SUPERBLOCK_OFFSET, error);
}
