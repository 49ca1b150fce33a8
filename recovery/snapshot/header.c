/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/header.h"

#include <string.h>

void mr_header_release(struct mr_header *header)
{
    mr_table_release(&header->table);
    memset(header, 0, sizeof *header);
}

int mr_header_copy(struct mr_header *to, const struct mr_header *from, struct mr_error *error)
{
    *to = *from;
    return mr_table_copy(&to->table, &from->table, error);
}
