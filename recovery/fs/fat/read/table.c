/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/table.h"

void mr_fat_table_open(struct mr_fat_table *table, struct mr_io *volume,
                       const struct mr_fat_layout *layout, unsigned copy)
{
    *table = (struct mr_fat_table){.volume = volume,
                                   .start_bytes = layout->table_start + copy * layout->table_bytes,
                                   .length_bytes = layout->table_bytes,
                                   .entry_bits = layout->entry_bits,
                                   .is_exfat = layout->is_exfat};
}

static void load_window(struct mr_fat_table *table, uint64_t index)
{
    const uint64_t skipped = index * MR_FAT_WINDOW_BYTES;
    const size_t length = (size_t)MR_MIN(MR_FAT_WINDOW_BYTES, table->length_bytes - skipped);
    const uint64_t start = table->start_bytes + skipped;
    struct mr_error ignored;

    memset(table->window + length, 0, MR_FAT_WINDOW_BYTES - length);
    if (mr_io_read(table->volume, start, table->window, length, &ignored) &&
        mr_io_read_around(table->volume, start, table->window, length))
        table->is_unreadable = true;
    table->window_number = index + 1;
}

static uint32_t entry_mask(const struct mr_fat_table *table)
{
    if (table->entry_bits < 32)
        return (1U << table->entry_bits) - 1;
    return table->is_exfat ? UINT32_MAX : 0x0fffffffU;
}

static uint32_t read_entry(struct mr_fat_table *table, uint64_t cluster)
{
    const unsigned bits = table->entry_bits;
    const uint64_t place = cluster * bits / 8;

    if (place >= table->length_bytes)
        return 0;
    if (table->window_number != place / MR_FAT_WINDOW_BYTES + 1)
        load_window(table, place / MR_FAT_WINDOW_BYTES);
    const uint8_t *at = table->window + place % MR_FAT_WINDOW_BYTES;

    if (bits == 12 && cluster % 2)
        return mr_le16(at) >> 4;
    return (bits == 32 ? mr_le32(at) : mr_le16(at)) & entry_mask(table);
}

bool mr_fat_table_is_marked(struct mr_fat_table *table)
{
    const uint32_t media = read_entry(table, 0);

    return (media | 0x0f) == entry_mask(table) && ((media & 0x0f) == 0 || media & 0x08);
}

unsigned mr_fat_best_table(struct mr_io *volume, const struct mr_fat_layout *layout)
{
    struct mr_fat_table table;

    for (unsigned i = 0; i < MR_MIN(layout->table_count, 2); i++) {
        const unsigned copy = (layout->active_table + i) % layout->table_count;

        mr_fat_table_open(&table, volume, layout, copy);
        if (mr_fat_table_is_marked(&table))
            return copy;
    }
    return layout->active_table;
}

bool mr_fat_has_table(struct mr_io *disk, uint64_t start_bytes, const struct mr_fat_layout *layout)
{
    struct mr_window window;
    struct mr_io *volume =
        mr_window_init(&window, disk, (int64_t)start_bytes, disk->size_bytes - start_bytes);
    struct mr_fat_table table;

    mr_fat_table_open(&table, volume, layout, mr_fat_best_table(volume, layout));
    return mr_fat_table_is_marked(&table);
}

uint32_t mr_fat_table_next(struct mr_fat_table *table, uint64_t cluster)
{
    const uint32_t entry = read_entry(table, cluster);
    const uint32_t bad = entry_mask(table) - 8;

    return entry < bad ? entry : entry == bad ? MR_FAT_BAD_CLUSTER : MR_FAT_CHAIN_END;
}

bool mr_fat_chain_fits(struct mr_fat_table *table, const struct mr_fat_layout *layout,
                       uint32_t first, uint64_t count, uint64_t *steps_left)
{
    uint32_t cluster = first;

    if (count > layout->cluster_count)
        return false;
    for (; count && *steps_left && mr_fat_is_cluster(layout, cluster); count--, --*steps_left)
        cluster = mr_fat_table_next(table, cluster);
    return !count && cluster == MR_FAT_CHAIN_END;
}
