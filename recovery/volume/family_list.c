/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The file systems that are linked in. */
#include "fs/ext/ext.h"
#include "fs/fat/fat.h"
#include "fs/ntfs/ntfs.h"
#include "volume/families.h"

const struct mr_fs *const mr_families[MR_MAX_FAMILIES + 1] = {&mr_ntfs, &mr_ext, &mr_fat};
