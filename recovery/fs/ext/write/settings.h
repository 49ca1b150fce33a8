/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The fields of an old superblock that say how a volume is to be treated, not how it is laid out.
 * All of these work in memory. docs/ext.md goes through every field.
 */
#ifndef MR_FS_EXT_WRITE_SETTINGS_H
#define MR_FS_EXT_WRITE_SETTINGS_H

#include "fs/ext/write/target.h"

#define MR_EXT_SALT_BYTES 16U

/* What tune2fs sets, and the volume's age. Reports what would not work on this volume. */
void mr_ext_take_settings(struct mr_ext_target *target, const struct ext2_super_block *old);
/* How names are hashed. The volume has no hashed directory. */
void mr_ext_take_hashing(struct ext2_super_block *super, const struct ext2_super_block *old);
/*
 * The salt from which e4crypt derives keys, unless present files may depend on another. Then the
 * old one is reported, with the way to use it.
 */
void mr_ext_take_salt(struct mr_ext_target *target, const struct mr_heritage *heritage);

#endif
