/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Making files on NTFS, with libntfs-3g. */
#ifndef MR_FS_NTFS_WRITE_WRITER_H
#define MR_FS_NTFS_WRITE_WRITER_H

#include "fs/writer.h"

extern const struct mr_writer_ops mr_ntfs_writer;

#endif
