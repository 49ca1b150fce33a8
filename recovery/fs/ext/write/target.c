/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/target.h"

#include <stdarg.h>

int mr_ext_target_open(struct mr_ext_target *target, struct mr_io *overlay,
                       const struct mr_loss_listener *listener, struct mr_error *error)
{
    if (listener)
        target->listener = *listener;
    if (mr_ext_open(&target->volume, overlay, true, error) ||
        mr_ext_space_init(&target->space, &target->volume, error))
        return -1;
    return mr_ext_quotas_load(&target->quotas, &target->volume, error);
}

void mr_ext_target_close(struct mr_ext_target *target)
{
    mr_ext_quotas_release(&target->quotas);
    mr_ext_space_release(&target->space);
    mr_ext_close(&target->volume);
}

void mr_ext_report_loss(const struct mr_ext_target *target, const char *format, ...)
{
    char text[512];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (target->listener.lost)
        target->listener.lost(target->listener.context, text);
}

void mr_ext_touch_superblocks(struct mr_ext_target *target)
{
    ext2fs_mark_super_dirty(target->volume.fs);
    target->volume.fs->flags &= ~EXT2_FLAG_MASTER_SB_ONLY;
}

void mr_ext_enable_feature(struct mr_ext_target *target, __u32 *features, uint32_t bits)
{
    ext2_filsys fs = target->volume.fs;

    if ((*features & bits) == bits)
        return;
    *features |= bits;
    ext2fs_update_dynamic_rev(fs);
    ext2fs_init_csum_seed(fs);
    mr_ext_touch_superblocks(target);
}

int mr_ext_new_inode(struct mr_ext_target *target, uint16_t mode, struct mr_ext_inode *inode,
                     struct mr_error *error)
{
    memset(inode->raw, 0, target->volume.inode_bytes);
    inode->raw->i_mode = mode;
    inode->raw->i_links_count = LINUX_S_ISDIR(mode) ? 2 : 1;
    if (target->volume.inode_bytes > EXT2_GOOD_OLD_INODE_SIZE)
        inode->raw->i_extra_isize = sizeof *inode->raw - EXT2_GOOD_OLD_INODE_SIZE;
    return mr_ext_space_take_inode(&target->space, LINUX_S_ISDIR(mode), &inode->number, error);
}

void mr_ext_charge_inode(const struct mr_ext_volume *volume, struct ext2_inode_large *raw,
                         int64_t bytes)
{
    const uint64_t sectors = (mr_ext_inode_charged_bytes(volume, raw) + (uint64_t)bytes) / 512;

    raw->i_flags &= ~(uint32_t)EXT4_HUGE_FILE_FL;
    raw->i_blocks = (uint32_t)sectors;
    raw->osd2.linux2.l_i_blocks_hi = (uint16_t)(sectors >> 32);
}
