/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a partition table says, in bytes and apart from its sectors; and making sectors of that. */
#ifndef MR_DISK_TABLE_LAYOUT_H
#define MR_DISK_TABLE_LAYOUT_H

#include "disk/table/table.h"

struct mr_layout_entry {
    struct mr_partition partition; /* the number is 0 until it has one */
    uint64_t record_bytes;         /* where a logical partition's boot record lies; 0 if unknown */
    uint8_t code;                  /* its type in an MBR; 0 if unknown */
    bool is_active;
    /* As in a GPT; empty if unknown. */
    char type[40];
    char uuid[40];
    char name[112];
    uint64_t attributes;
};

/* A zeroed layout is empty. */
struct mr_layout {
    enum mr_table_kind kind;
    uint32_t sector_bytes;
    char id[40]; /* as in a table; empty if unknown */
    MR_ARRAY(struct mr_layout_entry) entries;
};

#endif
