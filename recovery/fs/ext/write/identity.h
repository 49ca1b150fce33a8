/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Giving a volume its old label and UUID. With metadata_csum the UUID seeds every checksum. The
 * metadata_csum_seed feature would spare rewriting them, but GRUB 2.06 cannot read such a volume,
 * and being found by the boot loader is the point.
 */
#ifndef MR_FS_EXT_WRITE_IDENTITY_H
#define MR_FS_EXT_WRITE_IDENTITY_H

#include "fs/ext/write/target.h"

/*
 * All else has been written; the caller then flushes the superblock and the descriptors. A UUID
 * that cannot be changed is reported as lost.
 */
int mr_ext_take_identity(struct mr_ext_target *target, const struct ext2_super_block *old,
                         struct mr_error *error);

#endif
