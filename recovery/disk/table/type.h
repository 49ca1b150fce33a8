/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A partition's type, by which Windows decides whether to look into it. */
#ifndef MR_DISK_TABLE_TYPE_H
#define MR_DISK_TABLE_TYPE_H

#include "disk/table/layout.h"

#define MR_CODE_WINDOWS 0x07U
#define MR_GUID_BASIC_DATA "ebd0a0a2-b9e5-4433-87c0-68b6b72699c7"
#define MR_GUID_LINUX_DATA "0fc63daf-8483-4772-8e79-3d69d8477de4"

/*
 * Whether the partition of `now` that starts there should get another type for the file system that
 * comes back; if so, gives its entry with that type. That is the one in `saved`, which may be
 * empty. Without one, NTFS gets the usual type if it would be left in a partition that is marked
 * for Linux or FAT.
 */
bool mr_table_choose_type(const struct mr_table *now, const struct mr_table *saved,
                          uint64_t offset_bytes, bool for_ntfs, struct mr_layout_entry *entry);

#endif
