/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A partition's type, by which Windows decides whether to look into it. */
#ifndef MR_DISK_TABLE_TYPE_H
#define MR_DISK_TABLE_TYPE_H

#include "disk/table/table.h"

/* A GUID as a GPT stores it; for an MBR, the code in the first byte and then zeros. */
struct mr_partition_type {
    uint8_t bytes[16];
};

/* Of the partition that starts at this byte. False if there is none. */
bool mr_table_get_type(const struct mr_table *table, uint64_t offset_bytes,
                       struct mr_partition_type *type);
/* Changes it in the table's sectors, in both copies of a GPT. */
void mr_table_set_type(struct mr_table *table, uint64_t offset_bytes,
                       const struct mr_partition_type *type);

/*
 * Whether the partition of `now` that starts there should get another type for the file system that
 * comes back, and which. That is the one in `saved`, which may be empty. Without one, NTFS gets the
 * usual type if it would be left in a partition that is marked for Linux or FAT.
 */
bool mr_table_choose_type(const struct mr_table *now, const struct mr_table *saved,
                          uint64_t offset_bytes, bool for_ntfs, struct mr_partition_type *type);

#endif
