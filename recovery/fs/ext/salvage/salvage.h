/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding what is left of old ext volumes on a device, and making snapshots of it. */
#ifndef MR_FS_EXT_SALVAGE_SALVAGE_H
#define MR_FS_EXT_SALVAGE_SALVAGE_H

#include "fs/salvage.h"

extern const struct mr_salvager_ops mr_ext_salvager_ops;

#endif
