/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/metadata.h"

#define KEPT_FLAGS                                                                                 \
    (EXT2_SECRM_FL | EXT2_UNRM_FL | EXT2_COMPR_FL | EXT2_SYNC_FL | EXT2_IMMUTABLE_FL |             \
     EXT2_APPEND_FL | EXT2_NODUMP_FL | EXT2_NOATIME_FL | EXT2_NOCOMPR_FL | EXT3_JOURNAL_DATA_FL |  \
     EXT2_NOTAIL_FL | EXT2_DIRSYNC_FL | EXT2_TOPDIR_FL | FS_NOCOW_FL | FS_DAX_FL |                 \
     EXT4_PROJINHERIT_FL)

/* False if the time is outside what the fields can say; they then hold the nearest they can. */
static bool encode_time(struct mr_time time, __u32 *seconds, __u32 *extra)
{
    const int64_t latest = INT32_MAX + (extra ? (int64_t)EXT4_EPOCH_MASK << 32 : 0);
    const int64_t kept = MR_MIN(MR_MAX(time.seconds, INT32_MIN), latest);

    *seconds = (uint32_t)kept;
    if (extra)
        *extra = (uint32_t)((kept - (int32_t)*seconds) >> 32) | time.nanoseconds << EXT4_EPOCH_BITS;
    return kept == time.seconds;
}

static void set_times(const struct mr_ext_target *target, struct ext2_inode_large *raw,
                      const struct mr_node_info *info)
{
    const bool fine = MR_EXT_HAS(&target->volume, raw, i_crtime_extra);

    if (!encode_time(info->times[MR_TIME_MODIFIED], &raw->i_mtime,
                     fine ? &raw->i_mtime_extra : NULL))
        mr_ext_report_loss(target, "its modification time, which is outside this volume's range");
    encode_time(info->times[MR_TIME_ACCESSED], &raw->i_atime, fine ? &raw->i_atime_extra : NULL);
    encode_time(info->times[MR_TIME_CHANGED], &raw->i_ctime, fine ? &raw->i_ctime_extra : NULL);
    if (fine && info->flags & MR_NODE_HAS_BIRTH)
        encode_time(info->times[MR_TIME_BORN], &raw->i_crtime, &raw->i_crtime_extra);
}

static void set_owner(struct mr_ext_target *target, struct ext2_inode_large *raw,
                      const struct mr_node_info *info)
{
    struct ext2_super_block *super = target->volume.super;

    raw->i_mode = (uint16_t)((raw->i_mode & LINUX_S_IFMT) | (info->mode & 07777));
    raw->i_uid = (uint16_t)info->uid;
    raw->i_gid = (uint16_t)info->gid;
    raw->osd2.linux2.l_i_uid_high = (uint16_t)(info->uid >> 16);
    raw->osd2.linux2.l_i_gid_high = (uint16_t)(info->gid >> 16);
    if (!info->project)
        return;
    if (MR_EXT_HAS(&target->volume, raw, i_projid) &&
        (mr_ext_is_ext4(target) || ext2fs_has_feature_project(super))) {
        mr_ext_enable_feature(target, &super->s_feature_ro_compat, EXT4_FEATURE_RO_COMPAT_PROJECT);
        raw->i_projid = info->project;
    } else {
        mr_ext_report_loss(target, "its project id");
    }
}

static bool enable_casefold(struct mr_ext_target *target, const struct mr_snapshot *snapshot)
{
    struct ext2_super_block *super = target->volume.super;
    struct ext2_super_block old;

    if (ext2fs_has_feature_casefold(super) || !mr_ext_is_ext4(target))
        return ext2fs_has_feature_casefold(super);
    mr_ext_saved_super(&snapshot->header.volume, &old);
    super->s_encoding = EXT4_ENC_UTF8_12_1;
    super->s_encoding_flags = old.s_encoding_flags & EXT4_ENC_STRICT_MODE_FL;
    target->volume.fs->encoding = ext2fs_load_nls_table(super->s_encoding);
    mr_ext_enable_feature(target, &super->s_feature_incompat, EXT4_FEATURE_INCOMPAT_CASEFOLD);
    return true;
}

static void set_flags(struct mr_ext_target *target, struct ext2_inode_large *raw,
                      const struct mr_snapshot *snapshot, const struct mr_node_info *info)
{
    if (!mr_ext_is_ext_snapshot(snapshot))
        return;
    raw->i_flags |= info->native_flags & KEPT_FLAGS;
    if (info->native_flags & EXT4_VERITY_FL)
        mr_ext_report_loss(target, "its fs-verity seal");
    if (info->flags & MR_NODE_ENCRYPTED) {
        raw->i_flags |= EXT4_ENCRYPT_FL;
        mr_ext_enable_feature(target, &target->volume.super->s_feature_incompat,
                              EXT4_FEATURE_INCOMPAT_ENCRYPT);
    }
    if (!(info->native_flags & EXT4_CASEFOLD_FL) || info->type != MR_TYPE_DIRECTORY)
        return;
    if (enable_casefold(target, snapshot))
        raw->i_flags |= EXT4_CASEFOLD_FL;
    else
        mr_ext_report_loss(target, "its insensitivity to case");
}

void mr_ext_set_metadata(struct mr_ext_target *target, struct ext2_inode_large *raw,
                         const struct mr_snapshot *snapshot, const struct mr_node_info *info)
{
    raw->i_generation = info->generation;
    set_owner(target, raw, info);
    set_times(target, raw, info);
    set_flags(target, raw, snapshot, info);
}

void mr_ext_update_metadata(struct mr_ext_target *target, struct ext2_inode_large *raw,
                            const struct mr_snapshot *snapshot, const struct mr_node_info *info)
{
    if (info->flags & MR_NODE_HAS_OWNER)
        set_owner(target, raw, info);
    set_times(target, raw, info);
    if (!mr_ext_is_ext_snapshot(snapshot))
        return;
    raw->i_flags |= info->native_flags & KEPT_FLAGS;
    if (info->native_flags & ~raw->i_flags & EXT4_CASEFOLD_FL)
        mr_ext_report_loss(target, "its insensitivity to case");
}
