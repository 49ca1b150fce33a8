/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/header.h"

#include <string.h>

void mr_header_release(struct mr_header *header)
{
    mr_table_release(&header->table);
    free(header->tables.items);
    mr_ranges_release(&header->unread);
    mr_ranges_release(&header->overwritten);
    memset(header, 0, sizeof *header);
}

int mr_header_copy(struct mr_header *to, const struct mr_header *from, struct mr_error *error)
{
    *to = *from;
    memset(&to->tables, 0, sizeof to->tables);
    to->unread = to->overwritten = (struct mr_ranges){0};
    if (mr_table_copy(&to->table, &from->table, error) ||
        mr_ranges_unite(&to->unread, &from->unread, error) ||
        mr_ranges_unite(&to->overwritten, &from->overwritten, error))
        return -1;
    for (size_t i = 0; i < from->tables.count; i++) {
        if (MR_PUSH(&to->tables, from->tables.items[i], error))
            return -1;
    }
    return 0;
}

int mr_header_add_table(struct mr_header *header, struct mr_run run, struct mr_error *error)
{
    if (header->tables.count) {
        struct mr_run *last = &header->tables.items[header->tables.count - 1];

        if (last->logical_bytes + last->length_bytes == run.logical_bytes &&
            last->offset_bytes + last->length_bytes == run.offset_bytes) {
            last->length_bytes += run.length_bytes;
            return 0;
        }
    }
    return header->tables.count < MR_MAX_HEADER_RANGES ? MR_PUSH(&header->tables, run, error) : 0;
}

bool mr_header_tells_of_harm(const struct mr_header *header)
{
    return header->unread.count || header->overwritten.count || header->halves.distance_bytes;
}

uint16_t mr_header_version(const struct mr_header *header)
{
    if (header->volume.family == MR_FAMILY_FAT)
        return 3;
    return mr_header_tells_of_harm(header) ? 2 : 1;
}
