/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding what is left of old MFTs on a device, and making snapshots of it. */
#ifndef MR_FS_NTFS_SALVAGE_SALVAGE_H
#define MR_FS_NTFS_SALVAGE_SALVAGE_H

#include "fs/salvage.h"

/* See docs/salvage.md. */
extern const struct mr_salvager_ops mr_ntfs_salvager_ops;

#endif
