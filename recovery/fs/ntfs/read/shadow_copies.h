/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Whether Windows keeps earlier versions of a volume inside it. */
#ifndef MR_FS_NTFS_READ_SHADOW_COPIES_H
#define MR_FS_NTFS_READ_SHADOW_COPIES_H

#include "base/io.h"

bool mr_ntfs_has_shadow_copies(struct mr_io *volume);

#endif
