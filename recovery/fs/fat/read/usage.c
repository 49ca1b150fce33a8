/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/usage.h"

#include "fs/fat/read/table.h"

#define BITMAP_STEP_BYTES (16 * MR_KIB)
#define MAX_WITNESS_BYTES MR_MIB
#define MAX_SEARCHED_BYTES (64 * MR_KIB)

int mr_fat_find_in_root(struct mr_io *volume, const struct mr_fat_layout *layout,
                        enum mr_fat_kind kind, struct mr_fat_entry *entry, struct mr_error *error)
{
    const bool is_cluster = mr_fat_is_cluster(layout, layout->root_cluster);
    const uint64_t start = is_cluster ? mr_fat_cluster_start(layout, layout->root_cluster)
                                      : layout->tables_end - layout->root_bytes;
    const uint64_t length = is_cluster ? layout->cluster_bytes : layout->root_bytes;
    struct mr_fat_parser parser = mr_fat_parser_for(layout);
    uint8_t sector[MR_FAT_SECTOR_BYTES];
    enum mr_fat_kind found = MR_FAT_NO_ENTRY;

    for (uint64_t at = 0; at < MR_MIN(length, MAX_SEARCHED_BYTES) && found != MR_FAT_END;
         at += MR_FAT_SLOT_BYTES) {
        if (at % sizeof sector == 0 && mr_io_read(volume, start + at, sector, sizeof sector, error))
            return -1;
        found = mr_fat_parse_slot(&parser, sector + at % sizeof sector, entry);
        if (found == kind)
            return 0;
    }
    return mr_fail(error, MR_E_NOT_FOUND, "the root directory on %s lacks an entry", volume->name);
}

static int add_cluster(const struct mr_fat_layout *layout, uint64_t cluster, struct mr_ranges *set,
                       struct mr_error *error)
{
    return mr_fat_is_cluster(layout, cluster)
               ? mr_ranges_add(set, mr_fat_cluster_start(layout, cluster), layout->cluster_bytes,
                               error)
               : 0;
}

static int add_from_table(struct mr_fat_table *table, const struct mr_fat_layout *layout,
                          struct mr_ranges *used, struct mr_error *error)
{
    for (uint64_t cluster = MR_FAT_FIRST_CLUSTER; mr_fat_is_cluster(layout, cluster); cluster++) {
        if (mr_fat_table_next(table, cluster) && add_cluster(layout, cluster, used, error))
            return -1;
    }
    return table->is_unreadable ? mr_fail(error, MR_E_IO, "part of the FAT on %s cannot be read",
                                          table->volume->name)
                                : 0;
}

static int add_from_bits(struct mr_io *volume, const struct mr_fat_layout *layout,
                         uint64_t offset_bytes, uint64_t first_bit, struct mr_ranges *used,
                         struct mr_error *error)
{
    uint8_t bits[BITMAP_STEP_BYTES];
    const uint64_t bytes =
        MR_MIN(layout->cluster_bytes, mr_divide_up(layout->cluster_count - first_bit, 8));

    for (uint64_t done = 0; done < bytes; done += sizeof bits) {
        const size_t length = (size_t)MR_MIN(sizeof bits, bytes - done);

        if (mr_io_read(volume, offset_bytes + done, bits, length, error))
            return -1;
        for (size_t i = 0; i < length * 8; i++) {
            if ((bits[i / 8] >> i % 8 & 1) &&
                add_cluster(layout, MR_FAT_FIRST_CLUSTER + first_bit + done * 8 + i, used, error))
                return -1;
        }
    }
    return 0;
}

/* exFAT keeps no chain for a contiguous file, so only its bitmap knows what is in use. */
static int add_from_bitmap(struct mr_fat_table *table, const struct mr_fat_layout *layout,
                           struct mr_usage *usage, struct mr_error *error)
{
    struct mr_io *volume = table->volume;
    struct mr_fat_entry entry;
    const bool failed = mr_fat_find_in_root(volume, layout, MR_FAT_BITMAP, &entry, error);

    if (failed && error->cause != MR_E_NOT_FOUND)
        return -1;
    uint32_t cluster = failed ? 0 : entry.facts.cluster;

    for (uint64_t bit = 0; bit < layout->cluster_count; bit += layout->cluster_bytes * 8) {
        if (!mr_fat_is_cluster(layout, cluster))
            return mr_fail(error, MR_E_CORRUPT, "the exFAT on %s has no allocation bitmap",
                           volume->name);
        if (add_from_bits(volume, layout, mr_fat_cluster_start(layout, cluster), bit, &usage->used,
                          error) ||
            add_cluster(layout, cluster, &usage->witness, error))
            return -1;
        const uint32_t next = mr_fat_table_next(table, cluster);

        cluster = mr_fat_is_cluster(layout, next) ? next : cluster + 1;
    }
    return 0;
}

int mr_fat_add_allocated(struct mr_io *volume, const struct mr_fat_layout *layout,
                         struct mr_usage *usage, struct mr_error *error)
{
    struct mr_fat_table table;

    mr_fat_table_open(&table, volume, layout, mr_fat_best_table(volume, layout));
    return layout->is_exfat ? add_from_bitmap(&table, layout, usage, error)
                            : add_from_table(&table, layout, &usage->used, error);
}

static int add_fixed_parts(const struct mr_fat_layout *layout, struct mr_usage *usage,
                           struct mr_error *error)
{
    const uint64_t tail = MR_MIN(layout->tables_end, MAX_WITNESS_BYTES);

    /* The start of the table changes with the first file made, and FAT16's root with any there. */
    if (mr_ranges_add(&usage->used, 0, layout->heap_start, error) ||
        mr_ranges_add(&usage->witness, 0, MR_MIN(layout->table_start, MAX_WITNESS_BYTES), error) ||
        mr_ranges_add(&usage->witness, layout->table_start,
                      MR_MIN(layout->table_bytes, MAX_WITNESS_BYTES), error))
        return -1;
    if (layout->root_cluster)
        return add_cluster(layout, layout->root_cluster, &usage->witness, error);
    return mr_ranges_add(&usage->witness, layout->tables_end - tail, tail, error);
}

int mr_fat_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error)
{
    struct mr_fat_layout layout;

    if (mr_fat_read_layout(volume, &layout, error))
        return -1;
    const uint64_t end = mr_fat_heap_end(&layout);

    if (add_fixed_parts(&layout, usage, error) ||
        mr_fat_add_allocated(volume, &layout, usage, error) ||
        mr_ranges_add(&usage->used, end, volume->size_bytes - end, error))
        return -1;
    mr_ranges_tidy(&usage->used);
    mr_ranges_tidy(&usage->witness);
    return 0;
}
