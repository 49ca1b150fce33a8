/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Making files on ext2, ext3 and ext4. Every structure is built whole and written once: a map from
 * all its runs, a directory from all its names. libext2fs would insert them one by one, in
 * quadratic time.
 */
#ifndef MR_FS_EXT_WRITE_WRITE_H
#define MR_FS_EXT_WRITE_WRITE_H

#include "fs/writer.h"

extern const struct mr_writer_ops mr_ext_writer_ops;

#endif
