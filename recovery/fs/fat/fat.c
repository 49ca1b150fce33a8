/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The table of operations for FAT and exFAT. */
#include "fs/fat/fat.h"

#include "fs/fat/read/read.h"
#include "fs/fat/read/tree.h"
#include "fs/fat/read/usage.h"
#include "fs/fat/salvage/salvage.h"
#include "fs/ntfs/ntfs.h"

/* Windows compares names in the same way on all its file systems. */
static size_t fold_name(uint32_t directory_flags, struct mr_bytes name, uint8_t *folded)
{
    (void)directory_flags;
    return mr_ntfs.fold_name(0, name, folded);
}

const struct mr_fs mr_fat = {
    .family = MR_FAMILY_FAT,
    .types = (const char *const[]){"vfat", "exfat", NULL},
    .root_id = MR_FAT_ROOT_ID,
    .lacks_records = true,
    .describe = mr_fat_describe,
    .read = mr_fat_read,
    .usage = mr_fat_usage,
    .extent_bytes = mr_fat_extent_bytes,
    .fold_name = fold_name,
    .salvager = &mr_fat_salvager_ops,
    .abilities = {.utf16_names = true, .windows_names = true},
};
