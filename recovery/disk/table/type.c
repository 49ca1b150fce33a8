/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/table/type.h"

#include <stdio.h>
#include <string.h>

#define CODE_DYNAMIC 0x42U
#define GUID_DYNAMIC_DATA "af9b60a0-1431-4f62-bc68-3311714a69ad"
#define CODES_OF_FAT_AND_LINUX "\x01\x04\x06\x0b\x0c\x0e\x82\x83\x8e"

/* That of a dynamic disk does not count: it goes with a database that we do not write. */
static bool find_entry(const struct mr_table *table, uint64_t offset_bytes,
                       struct mr_layout_entry *entry)
{
    struct mr_layout layout = {0};
    struct mr_error ignored;
    bool is_found = false;

    if (table->kind != MR_TABLE_NONE && !mr_layout_read(table, &layout, &ignored)) {
        for (size_t i = 0; !is_found && i < layout.entries.count; i++) {
            *entry = layout.entries.items[i];
            is_found = entry->partition.offset_bytes == offset_bytes &&
                       entry->partition.role != MR_PARTITION_EXTENDED;
        }
    }
    MR_RELEASE(&layout.entries);
    return is_found && (entry->code || entry->type[0]) && entry->code != CODE_DYNAMIC &&
           strcmp(entry->type, GUID_DYNAMIC_DATA) != 0;
}

bool mr_table_choose_type(const struct mr_table *now, const struct mr_table *saved,
                          uint64_t offset_bytes, bool for_ntfs, struct mr_layout_entry *entry)
{
    struct mr_layout_entry wanted = {.code = MR_CODE_WINDOWS, .type = MR_GUID_BASIC_DATA};
    struct mr_layout_entry old;
    bool changes = false;

    if (!find_entry(now, offset_bytes, entry))
        return false;
    if (saved->kind == now->kind && find_entry(saved, offset_bytes, &old)) {
        wanted = old;
        changes = old.code != entry->code || strcmp(old.type, entry->type) != 0;
    } else if (for_ntfs) {
        changes = entry->code ? strchr(CODES_OF_FAT_AND_LINUX, entry->code) != NULL
                              : !strcmp(entry->type, MR_GUID_LINUX_DATA);
    }
    entry->code = wanted.code;
    snprintf(entry->type, sizeof entry->type, "%s", wanted.type);
    return changes;
}
