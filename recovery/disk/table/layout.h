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

/* Fills an empty layout from a table's sectors, in the order of the numbers. Fails as a parse does.
 */
int mr_layout_read(const struct mr_table *table, struct mr_layout *layout, struct mr_error *error);
/*
 * Has libfdisk make a parsed table of a layout whose entries are numbered, and sorted by offset.
 * With a `base`, that table is changed only as far as need be. MR_E_REFUSED if it cannot be done.
 * Release the table after a failure too.
 */
int mr_layout_make(const struct mr_layout *layout, const struct mr_table *base, uint64_t disk_bytes,
                   struct mr_table *table, struct mr_error *error);
/* Has libfdisk give a partition the entry's type, in the sectors that the table has and no others.
 */
int mr_table_set_type(struct mr_table *table, const struct mr_layout_entry *entry,
                      struct mr_error *error);

#endif
