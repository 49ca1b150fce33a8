/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/settings.h"

#define HASH_FLAGS (EXT2_FLAGS_SIGNED_HASH | EXT2_FLAGS_UNSIGNED_HASH)
#define QUOTA_FEATURES (EXT4_FEATURE_RO_COMPAT_QUOTA | EXT4_FEATURE_RO_COMPAT_PROJECT)

#define FIELD(name)                                                                                \
    {                                                                                              \
        offsetof(struct ext2_super_block, name), sizeof(((struct ext2_super_block *)NULL)->name)   \
    }

/* These mean the same on any volume. */
static const struct {
    size_t offset;
    size_t length;
} plain_fields[] = {
    FIELD(s_mnt_count),       FIELD(s_max_mnt_count),      FIELD(s_minor_rev_level),
    FIELD(s_lastcheck),       FIELD(s_lastcheck_hi),       FIELD(s_checkinterval),
    FIELD(s_def_resuid),      FIELD(s_def_resgid),         FIELD(s_last_mounted),
    FIELD(s_prealloc_blocks), FIELD(s_mkfs_time),          FIELD(s_mkfs_time_hi),
    FIELD(s_kbytes_written),  FIELD(s_default_mount_opts),
};

static void take_reserve(struct ext2_super_block *super, struct ext2_super_block *old)
{
    const uint64_t blocks = ext2fs_blocks_count(super);
    const uint64_t old_blocks = ext2fs_blocks_count(old);
    const uint64_t reserve = MR_MIN(ext2fs_r_blocks_count(old), old_blocks / 2);

    ext2fs_r_blocks_count_set(
        super, blocks == old_blocks
                   ? reserve
                   : (uint64_t)((double)reserve / (double)old_blocks * (double)blocks));
}

static void take_stripes(struct ext2_super_block *super, const struct ext2_super_block *old)
{
    const uint64_t stride = (uint64_t)old->s_raid_stride << old->s_log_block_size;
    const uint64_t width = (uint64_t)old->s_raid_stripe_width << old->s_log_block_size;

    super->s_raid_stride = (uint16_t)MR_MIN(stride >> super->s_log_block_size, UINT16_MAX);
    super->s_raid_stripe_width = (uint32_t)MR_MIN(width >> super->s_log_block_size, UINT32_MAX);
}

static void take_extra_sizes(struct ext2_super_block *super, const struct ext2_super_block *old)
{
    const uint32_t room = EXT2_INODE_SIZE(super) - EXT2_GOOD_OLD_INODE_SIZE;

    if (EXT2_INODE_SIZE(super) != EXT2_INODE_SIZE(old) || old->s_min_extra_isize > room ||
        old->s_want_extra_isize > room || (old->s_min_extra_isize | old->s_want_extra_isize) % 4)
        return;
    super->s_min_extra_isize = old->s_min_extra_isize;
    super->s_want_extra_isize = old->s_want_extra_isize;
}

/* An option for a feature that the volume lacks can keep the kernel from mounting it. */
static void take_mount_options(struct mr_ext_target *target, struct ext2_super_block *old)
{
    struct ext2_super_block *super = target->volume.super;
    const bool alike = ext2fs_has_feature_journal(super) == ext2fs_has_feature_journal(old) &&
                       ext2fs_has_feature_extents(super) == ext2fs_has_feature_extents(old) &&
                       !((super->s_feature_ro_compat ^ old->s_feature_ro_compat) & QUOTA_FEATURES);

    if (alike)
        memcpy(super->s_mount_opts, old->s_mount_opts, sizeof super->s_mount_opts);
    else if (old->s_mount_opts[0])
        mr_ext_report_loss(target,
                           "the old mount options \"%.*s\" are not restored, as this volume has "
                           "other features; tune2fs -E mount_opts can set them",
                           EXT2_LEN_STR(old->s_mount_opts));
    if (!ext2fs_has_feature_journal(super) && ext2fs_has_feature_journal(old))
        super->s_default_mount_opts &= ~(uint32_t)EXT3_DEFM_JMODE;
}

void mr_ext_take_settings(struct mr_ext_target *target, const struct ext2_super_block *old)
{
    struct ext2_super_block *super = target->volume.super;
    const struct ext2_super_block before = *super;
    struct ext2_super_block saved = *old; /* the library's accessors take no const */

    if (!mr_ext_super_is_sane(old))
        return;
    for (size_t i = 0; i < MR_COUNT(plain_fields); i++)
        memcpy((uint8_t *)super + plain_fields[i].offset,
               (const uint8_t *)old + plain_fields[i].offset, plain_fields[i].length);
    if (old->s_errors >= EXT2_ERRORS_CONTINUE && old->s_errors <= EXT2_ERRORS_PANIC)
        super->s_errors = old->s_errors;
    /* A directory may be longer than its size by this much, so it never shrinks. */
    super->s_prealloc_dir_blocks = MR_MAX(super->s_prealloc_dir_blocks, old->s_prealloc_dir_blocks);
    super->s_flags = (super->s_flags & ~(uint32_t)EXT2_FLAGS_TEST_FILESYS) |
                     (old->s_flags & EXT2_FLAGS_TEST_FILESYS);
    if (ext2fs_has_feature_encrypt(super) && ext2fs_has_feature_encrypt(&saved))
        memcpy(super->s_encrypt_algos, old->s_encrypt_algos, sizeof super->s_encrypt_algos);
    if (ext2fs_has_feature_mmp(&saved) && ext2fs_has_feature_mmp(super))
        super->s_mmp_update_interval = old->s_mmp_update_interval;
    else if (ext2fs_has_feature_mmp(&saved))
        mr_ext_report_loss(target, "multiple-mount protection is off; tune2fs -O mmp turns it on");
    take_reserve(super, &saved);
    take_stripes(super, old);
    take_extra_sizes(super, old);
    take_mount_options(target, &saved);
    if (memcmp(&before, super, sizeof before) != 0)
        mr_ext_touch_superblocks(target);
}

void mr_ext_take_hashing(struct ext2_super_block *super, const struct ext2_super_block *old)
{
    const uint32_t signedness = old->s_flags & HASH_FLAGS;

    if (mr_is_zero(old->s_hash_seed, sizeof old->s_hash_seed) ||
        old->s_def_hash_version > EXT2_HASH_TEA)
        return;
    memcpy(super->s_hash_seed, old->s_hash_seed, sizeof super->s_hash_seed);
    super->s_def_hash_version = old->s_def_hash_version;
    if (signedness && signedness != HASH_FLAGS)
        super->s_flags = (super->s_flags & ~(uint32_t)HASH_FLAGS) | signedness;
}

static void report_salt(const struct mr_ext_target *target, const uint8_t *salt)
{
    char text[2 * MR_EXT_SALT_BYTES + 1];

    for (size_t i = 0; i < MR_EXT_SALT_BYTES; i++)
        snprintf(text + 2 * i, 3, "%02x", salt[i]);
    mr_ext_report_loss(target,
                       "the old encryption salt is not restored, as the present encrypted files "
                       "may need the volume's own. Keep this line: a passphrase opens the "
                       "restored files with e4crypt add_key -S 0x%s",
                       text);
}

void mr_ext_take_salt(struct mr_ext_target *target, const struct mr_heritage *heritage)
{
    uint8_t *present = target->volume.super->s_encrypt_pw_salt;
    struct ext2_super_block old;

    mr_ext_saved_super(heritage->volume, &old);
    if (mr_is_zero(old.s_encrypt_pw_salt, MR_EXT_SALT_BYTES)) {
        /* The kernel draws a salt when it is first asked, and puts it in no backup superblock. */
        const bool known = !mr_is_zero(present, MR_EXT_SALT_BYTES) &&
                           !memcmp(target->volume.super->s_uuid, old.s_uuid, sizeof old.s_uuid);

        if (heritage->brings_encrypted && heritage->origin == MR_ORIGIN_SALVAGE && !known)
            mr_ext_report_loss(target, "no encryption salt was found; a key that e4crypt derived "
                                       "from a passphrase needs the old salt, given with -S");
        return;
    }
    if (memcmp(present, old.s_encrypt_pw_salt, MR_EXT_SALT_BYTES) == 0)
        return;
    const bool wanted = heritage->brings_encrypted || heritage->takes_over;

    if (mr_is_zero(present, MR_EXT_SALT_BYTES) || (wanted && !heritage->meets_encrypted)) {
        memcpy(present, old.s_encrypt_pw_salt, MR_EXT_SALT_BYTES);
        mr_ext_touch_superblocks(target);
    } else if (heritage->brings_encrypted) {
        report_salt(target, old.s_encrypt_pw_salt);
    }
}
