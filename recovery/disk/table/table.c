/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/table/table.h"

#include <string.h>

void mr_table_release(struct mr_table *table)
{
    free(table->partitions.items);
    free(table->sectors.items);
    memset(table, 0, sizeof *table);
}

int mr_table_copy(struct mr_table *to, const struct mr_table *from, struct mr_error *error)
{
    *to = (struct mr_table){.kind = from->kind, .sector_bytes = from->sector_bytes};
    memcpy(to->id, from->id, sizeof to->id);
    for (size_t i = 0; i < from->partitions.count; i++) {
        if (MR_PUSH(&to->partitions, from->partitions.items[i], error))
            return -1;
    }
    if (!from->sectors.count)
        return 0;
    if (MR_RESERVE(&to->sectors, from->sectors.count, error))
        return -1;
    memcpy(to->sectors.items, from->sectors.items, from->sectors.count);
    to->sectors.count = from->sectors.count;
    return 0;
}

bool mr_table_same_partitions(const struct mr_table *a, const struct mr_table *b)
{
    if (a->partitions.count != b->partitions.count)
        return false;
    for (size_t i = 0; i < a->partitions.count; i++) {
        const struct mr_partition *mine = &a->partitions.items[i];
        const struct mr_partition *theirs = &b->partitions.items[i];

        if (mine->number != theirs->number || mine->role != theirs->role ||
            mine->offset_bytes != theirs->offset_bytes || mine->size_bytes != theirs->size_bytes)
            return false;
    }
    return true;
}
