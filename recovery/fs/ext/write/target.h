/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The volume being written, which all of the writer's parts share: its free space, its quotas, its
 * features, and who hears of what it cannot hold.
 */
#ifndef MR_FS_EXT_WRITE_TARGET_H
#define MR_FS_EXT_WRITE_TARGET_H

#include "fs/ext/read/quota.h"
#include "fs/ext/write/space.h"

/* It must not move while it is open. */
struct mr_ext_target {
    struct mr_ext_volume volume;
    struct mr_ext_space space;
    struct mr_ext_quotas quotas;
    struct mr_loss_listener listener;
};

/* `target` starts zeroed, and `listener` may be NULL. Close it after a failure too. */
int mr_ext_target_open(struct mr_ext_target *target, struct mr_io *overlay,
                       const struct mr_loss_listener *listener, struct mr_error *error);
/* Writes nothing. */
void mr_ext_target_close(struct mr_ext_target *target);

/* Tells the listener of something that the volume cannot hold. */
void mr_ext_report_loss(const struct mr_ext_target *target, const char *format, ...)
    MR_PRINTF(2, 3);
/* Has the superblock written at the close, its backups too. */
void mr_ext_touch_superblocks(struct mr_ext_target *target);
/* Turns on bits of one of the superblock's feature fields, in its backups too. */
void mr_ext_enable_feature(struct mr_ext_target *target, __u32 *features, uint32_t bits);

/* Features that only ext4 knows are never turned on for a volume that is still ext2 or ext3. */
static inline bool mr_ext_is_ext4(const struct mr_ext_target *target)
{
    return ext2fs_has_feature_extents(target->volume.super);
}

/* Only then do a node's native flags and attributes mean anything here. */
static inline bool mr_ext_is_ext_snapshot(const struct mr_snapshot *snapshot)
{
    return snapshot->header.volume.family == MR_FAMILY_EXT;
}

/* Allocates an inode and blanks `inode->raw` for it. The caller must store it. */
int mr_ext_new_inode(struct mr_ext_target *target, uint16_t mode, struct mr_ext_inode *inode,
                     struct mr_error *error);
/* Adds to i_blocks, in memory; `bytes` may be negative. */
void mr_ext_charge_inode(const struct mr_ext_volume *volume, struct ext2_inode_large *raw,
                         int64_t bytes);

#endif
