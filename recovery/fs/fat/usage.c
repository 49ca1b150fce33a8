/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/usage.h"

#include "fs/fat/layout.h"

#define EXFAT_BITMAP_ENTRY 0x81
/* A whole number of 12-, 16- and 32-bit entries. */
#define TABLE_STEP_BYTES (12 * 1024U)
#define MAX_WITNESS_BYTES MR_MIB

static int add_cluster(const struct mr_fat_layout *layout, uint64_t cluster, struct mr_ranges *set,
                       struct mr_error *error)
{
    return mr_fat_is_cluster(layout, cluster)
               ? mr_ranges_add(set, mr_fat_cluster_start(layout, cluster), layout->cluster_bytes,
                               error)
               : 0;
}

static int add_from_table(struct mr_io *volume, const struct mr_fat_layout *layout,
                          struct mr_ranges *used, struct mr_error *error)
{
    const unsigned bits = layout->entry_bits;
    uint8_t entries[TABLE_STEP_BYTES];

    for (uint64_t done = 0; done < layout->table_bytes; done += sizeof entries) {
        const size_t length = (size_t)MR_MIN(sizeof entries, layout->table_bytes - done);

        if (mr_io_read(volume, layout->table_start + done, entries, length, error))
            return -1;
        if (mr_is_zero(entries, length))
            continue;
        for (size_t i = 0; i < length * 8 / bits; i++) {
            if (mr_fat_table_entry(entries, i, bits) &&
                add_cluster(layout, done * 8 / bits + i, used, error))
                return -1;
        }
    }
    return 0;
}

/* Formatters put the bitmap's entry among the first of the root directory. */
static int find_bitmap(struct mr_io *volume, const struct mr_fat_layout *layout, uint32_t *cluster,
                       struct mr_error *error)
{
    uint8_t entries[MR_FAT_SECTOR_BYTES];

    if (mr_fat_is_cluster(layout, layout->root_cluster)) {
        if (mr_io_read(volume, mr_fat_cluster_start(layout, layout->root_cluster), entries,
                       sizeof entries, error))
            return -1;
        for (size_t at = 0; at < sizeof entries; at += MR_FAT_ENTRY_BYTES) {
            *cluster = mr_le32(entries + at + 20);
            if (entries[at] == EXFAT_BITMAP_ENTRY && mr_fat_is_cluster(layout, *cluster))
                return 0;
        }
    }
    return mr_fail(error, MR_E_CORRUPT, "the exFAT on %s has no allocation bitmap", volume->name);
}

static int add_from_bits(struct mr_io *volume, const struct mr_fat_layout *layout,
                         uint64_t offset_bytes, uint64_t first_bit, struct mr_ranges *used,
                         struct mr_error *error)
{
    uint8_t bits[TABLE_STEP_BYTES];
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
static int add_from_bitmap(struct mr_io *volume, const struct mr_fat_layout *layout,
                           struct mr_usage *usage, struct mr_error *error)
{
    uint32_t cluster = 0;
    uint8_t next[4];

    if (find_bitmap(volume, layout, &cluster, error))
        return -1;
    for (uint64_t bit = 0; bit < layout->cluster_count; bit += layout->cluster_bytes * 8) {
        if (add_from_bits(volume, layout, mr_fat_cluster_start(layout, cluster), bit, &usage->used,
                          error) ||
            add_cluster(layout, cluster, &usage->witness, error) ||
            mr_io_read(volume, layout->table_start + cluster * UINT64_C(4), next, 4, error))
            return -1;
        cluster = mr_fat_is_cluster(layout, mr_le32(next)) ? mr_le32(next) : cluster + 1;
    }
    return 0;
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

uint64_t mr_fat_size(struct mr_io *volume)
{
    struct mr_fat_layout layout = {0};
    struct mr_error ignored;

    return mr_fat_read_layout(volume, &layout, &ignored)
               ? 0
               : mr_fat_cluster_start(&layout, MR_FAT_FIRST_CLUSTER + layout.cluster_count);
}

int mr_fat_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error)
{
    struct mr_fat_layout layout = {0};

    if (mr_fat_read_layout(volume, &layout, error))
        return -1;
    if (layout.tables_end > layout.heap_start || layout.heap_start > volume->size_bytes)
        return mr_fail(error, MR_E_CORRUPT, "the FAT on %s does not fit its volume", volume->name);
    layout.cluster_count = MR_MIN(layout.cluster_count,
                                  (volume->size_bytes - layout.heap_start) / layout.cluster_bytes);

    const uint64_t end = mr_fat_cluster_start(&layout, MR_FAT_FIRST_CLUSTER + layout.cluster_count);
    if (add_fixed_parts(&layout, usage, error) ||
        (layout.is_exfat ? add_from_bitmap(volume, &layout, usage, error)
                         : add_from_table(volume, &layout, &usage->used, error)) ||
        mr_ranges_add(&usage->used, end, volume->size_bytes - end, error))
        return -1;
    mr_ranges_tidy(&usage->used);
    mr_ranges_tidy(&usage->witness);
    return 0;
}
