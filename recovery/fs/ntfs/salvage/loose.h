/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The entries in any index block, or in the index root of any record, and in their slack. */
#ifndef MR_FS_NTFS_SALVAGE_LOOSE_H
#define MR_FS_NTFS_SALVAGE_LOOSE_H

#include "fs/loose.h"

mr_loose_finder mr_ntfs_find_loose_entries;

#endif
