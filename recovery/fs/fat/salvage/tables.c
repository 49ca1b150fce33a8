/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/tables.h"

#define READ_BYTES (64 * MR_KIB)
#define MAX_SEARCHED_BYTES (512 * MR_MIB)
#define MAX_PLACES 64U
#define SAMPLE_FILES 256U
#define SAMPLE_STEPS 4000000U
#define COUNTING_ENTRIES 4U

struct place {
    uint64_t start_bytes;
    unsigned entry_bits;
    uint32_t fit_count;
};

struct finding {
    struct mr_fat_tree *tree;
    struct place places[MAX_PLACES];
    size_t place_count;
    size_t chained_count; /* of the items that need a table */
};

static bool needs_table(const struct mr_fat_tree *tree, const struct mr_fat_facts *facts)
{
    return !facts->is_contiguous && facts->size_bytes > tree->layout.cluster_bytes;
}

static void add_place(struct finding *work, uint64_t start_bytes, unsigned entry_bits)
{
    if (start_bytes % MR_FAT_SECTOR_BYTES || (work->tree->layout.is_exfat && entry_bits != 32))
        return;
    for (size_t i = 0; i < work->place_count; i++) {
        if (work->places[i].start_bytes == start_bytes && work->places[i].entry_bits == entry_bits)
            return;
    }
    if (work->place_count < MAX_PLACES)
        work->places[work->place_count++] = (struct place){start_bytes, entry_bits, 0};
}

/* In an unbroken chain each entry holds its own index plus one, which tells the table's start. */
static void look_for_counting(struct finding *work, const uint8_t *sector, uint64_t offset_bytes,
                              unsigned entry_bytes)
{
    uint64_t before = 0;
    unsigned count = 0;

    for (size_t at = 0; at < MR_FAT_SECTOR_BYTES; at += entry_bytes) {
        const uint64_t entry = entry_bytes == 4 ? mr_le32(sector + at) : mr_le16(sector + at);

        count = entry == before + 1 ? count + 1 : 1;
        before = entry;
        if (count == COUNTING_ENTRIES && (entry - 1) * entry_bytes <= offset_bytes + at)
            add_place(work, offset_bytes + at - (entry - 1) * entry_bytes, 8 * entry_bytes);
    }
}

static void look_at_sector(struct finding *work, const uint8_t *sector, uint64_t offset_bytes)
{
    if ((sector[0] == 0xf0 || (sector[0] >= 0xf8 && sector[0] < 0xff)) &&
        mr_le16(sector + 1) == 0xffff) {
        add_place(work, offset_bytes, 32);
        add_place(work, offset_bytes, 16);
        add_place(work, offset_bytes, 12);
    }
    look_for_counting(work, sector, offset_bytes, 4);
    look_for_counting(work, sector, offset_bytes, 2);
}

/* Backwards, so that the nearest are kept if there are too many. */
static int find_places(const struct mr_fat_search *search, struct finding *work)
{
    const struct mr_fat_layout *layout = &work->tree->layout;
    const uint64_t span = MR_MIN(mr_round_up(mr_fat_max_lead_bytes(layout), MR_MIB),
                                 MR_MIN(layout->heap_start, MAX_SEARCHED_BYTES));
    uint8_t data[READ_BYTES];
    struct mr_error ignored;

    for (uint64_t done = 0; done < span && work->place_count < MAX_PLACES; done += sizeof data) {
        const size_t length = (size_t)MR_MIN(span - done, sizeof data);
        const uint64_t start = layout->heap_start - done - length;

        if (mr_io_read(search->device, start, data, length, &ignored))
            mr_io_read_around(search->device, start, data, length);
        for (size_t at = 0; at < length; at += MR_FAT_SECTOR_BYTES)
            look_at_sector(work, data + at, start + at);
        if (mr_check_cancel(search->options->observer, search->error))
            return -1;
    }
    return 0;
}

static void open_table(const struct mr_fat_tree *tree, const struct place *place,
                       struct mr_fat_table *table)
{
    struct mr_fat_layout layout = tree->layout;

    layout.entry_bits = place->entry_bits;
    layout.table_start = place->start_bytes;
    layout.table_bytes = layout.heap_start - place->start_bytes;
    mr_fat_table_open(table, tree->volume, &layout, 0);
}

/* In another volume's table a few short chains fit by chance, and more are plainly others'. */
static uint32_t count_fits(const struct finding *work, const struct place *place)
{
    const struct mr_fat_tree *tree = work->tree;
    const size_t stride = mr_divide_up(work->chained_count, SAMPLE_FILES);
    struct mr_fat_table table;
    uint64_t steps_left = SAMPLE_STEPS;
    uint32_t fit_count = 0;
    uint32_t misfit_count = 0;

    open_table(tree, place, &table);
    for (size_t i = 0, seen = 0; i < tree->items.count && steps_left; i++) {
        const struct mr_fat_facts *facts = &tree->items.items[i].facts;

        if (!needs_table(tree, facts) || seen++ % stride)
            continue;
        const uint32_t next = mr_fat_table_next(&table, facts->cluster);

        if (mr_fat_chain_fits(&table, &tree->layout, facts->cluster,
                              mr_fat_clusters_for(tree, facts->size_bytes), &steps_left))
            fit_count++;
        else if (!facts->is_deleted && (next == facts->cluster + 1 || next == MR_FAT_CHAIN_END))
            misfit_count++;
    }
    return fit_count > 2 * misfit_count ? fit_count : 0;
}

static int compare_places(const void *left, const void *right)
{
    const struct place *a = left;
    const struct place *b = right;

    return a->fit_count != b->fit_count ? MR_COMPARE(b->fit_count, a->fit_count)
                                        : MR_COMPARE(a->start_bytes, b->start_bytes);
}

int mr_fat_find_tables(struct mr_fat_search *search, struct mr_fat_tree *tree)
{
    struct finding work = {.tree = tree};

    for (size_t i = 0; i < tree->items.count; i++)
        work.chained_count += needs_table(tree, &tree->items.items[i].facts);
    if (!work.chained_count)
        return 0;
    if (find_places(search, &work))
        return -1;
    for (size_t i = 0; i < work.place_count; i++) {
        if (work.places[i].start_bytes < tree->layout.heap_start)
            work.places[i].fit_count = count_fits(&work, &work.places[i]);
    }
    mr_sort(work.places, work.place_count, sizeof *work.places, compare_places);
    for (size_t i = 0; i < MR_MIN(work.place_count, MR_FAT_MAX_TABLES); i++) {
        if (work.places[i].fit_count)
            open_table(tree, &work.places[i], &tree->tables[tree->table_count++]);
    }
    return 0;
}
