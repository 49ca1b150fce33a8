/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A partition table, as read from a disk or kept in a snapshot. */
#ifndef MR_DISK_TABLE_TABLE_H
#define MR_DISK_TABLE_TABLE_H

#include <stdbool.h>
#include <stdint.h>

#include "base/array.h"

/* The numbers of both enums are part of the snapshot format. */
enum mr_table_kind {
    MR_TABLE_NONE,
    MR_TABLE_MBR,
    MR_TABLE_GPT,
};

enum mr_partition_role {
    MR_PARTITION_PRIMARY,
    MR_PARTITION_EXTENDED,
    MR_PARTITION_LOGICAL,
};

struct mr_partition {
    uint32_t number; /* as Linux counts: logical partitions from 5 */
    enum mr_partition_role role;
    uint64_t offset_bytes;
    uint64_t size_bytes;
};

struct mr_table {
    enum mr_table_kind kind;
    uint32_t sector_bytes; /* the size that the table was written for */
    char id[40];           /* the disk signature or GUID, as blkid spells it */
    MR_ARRAY(struct mr_partition) partitions;
    /* The table's own sectors, as records of: le64 offset, le32 length, that many bytes. */
    MR_ARRAY(uint8_t) sectors;
};

void mr_table_release(struct mr_table *table);
/* `to` holds nothing beforehand; release it after a failure too. */
int mr_table_copy(struct mr_table *to, const struct mr_table *from, struct mr_error *error);
bool mr_table_same_partitions(const struct mr_table *a, const struct mr_table *b);

#endif
