/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Where a table's volume started. A directory's record gives the cluster of its first index block;
 * finding that block on the device gives the start. Failing that, boot sectors or convention may.
 */
#include "fs/ntfs/salvage/state.h"

#define MAX_LANDMARKS 32U
#define MAX_VOTES 256U
#define MKNTFS_MFT_BYTES (16 * MR_KIB)
#define DEFAULT_CLUSTER_BYTES 4096U

struct landmark {
    uint64_t reference;
    uint64_t block_bytes; /* from the volume's start */
};

struct landmarks {
    struct landmark items[MAX_LANDMARKS];
    size_t count;
};

static bool may_start_at(const struct mr_ntfs_table *table, uint64_t start)
{
    for (size_t i = 0; i < table->runs.count; i++) {
        const struct mr_run *run = &table->runs.items[i];

        if (start > run->offset_bytes ||
            (mr_ntfs_origin(run) - start) % MR_MAX(table->cluster_bytes, 512) != 0)
            return false;
    }
    return true;
}

int mr_ntfs_first_index_block(const struct mr_ntfs_search *search,
                              const struct mr_ntfs_trace *trace,
                              const struct mr_ntfs_geometry *geometry, struct mr_ntfs_runs *runs,
                              uint64_t *offset_bytes)
{
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_attribute blocks;
    struct mr_ntfs_record record;

    *offset_bytes = MR_NTFS_NOWHERE;
    runs->count = 0;
    if (!(trace->flags & MR_NTFS_TRACE_HAS_BLOCKS) ||
        !mr_ntfs_read_trace(search, trace, block, &record) ||
        !mr_ntfs_attribute_find(&record, MR_NTFS_AT_INDEX_BLOCKS, "$I30", &blocks))
        return 0;
    if (mr_ntfs_runs_decode(&blocks, geometry, runs, search->error))
        return search->error->cause == MR_E_NO_MEMORY ? -1 : 0;
    if (runs->count && runs->items[0].logical_bytes == 0 && blocks.valid_bytes)
        *offset_bytes = runs->items[0].offset_bytes;
    return 0;
}

static int find_landmarks(const struct mr_ntfs_search *search, uint32_t index,
                          struct landmarks *found)
{
    const uint32_t cluster_bytes = search->tables.items[index].cluster_bytes;
    const struct mr_ntfs_geometry geometry = {.cluster_bytes = cluster_bytes,
                                              .cluster_count =
                                                  search->device->size_bytes / cluster_bytes};
    const uint64_t spacing = search->tables.items[index].file_count / (4 * MAX_LANDMARKS);
    struct mr_ntfs_trace_cursor cursor = {0};
    struct mr_ntfs_runs runs = {0};
    const struct mr_ntfs_trace *trace;
    uint64_t next_number = 0;
    int result = 0;

    /* The later ones are spread out, as a format tends to hit neighbouring blocks together. */
    while (!result && found->count < MAX_LANDMARKS &&
           (trace = mr_ntfs_next_trace(search, index, &cursor))) {
        uint64_t offset = MR_NTFS_NOWHERE;

        if (trace->number >= next_number)
            result = mr_ntfs_first_index_block(search, trace, &geometry, &runs, &offset);
        if (offset == MR_NTFS_NOWHERE)
            continue;
        found->items[found->count++] =
            (struct landmark){(uint64_t)trace->sequence << 48 | trace->number, offset};
        next_number = found->count < MAX_LANDMARKS / 2 ? 0 : trace->number + spacing;
    }
    MR_RELEASE(&runs);
    return result;
}

/* Without a sweep, the blocks are looked for where each likely start would put them. */
static int look_for_landmarks(struct mr_ntfs_search *search, uint32_t index)
{
    const struct mr_salvage_options *options = search->options;
    struct landmarks landmarks = {0};

    if (find_landmarks(search, index, &landmarks))
        return -1;
    for (size_t s = 0; s < options->start_count; s++) {
        for (size_t i = 0; i < landmarks.count; i++) {
            const uint64_t offset = options->starts_bytes[s] + landmarks.items[i].block_bytes;

            if (may_start_at(&search->tables.items[index], options->starts_bytes[s]) &&
                !mr_ranges_cover(&search->scanned, offset, 1) && mr_ntfs_scan_block(search, offset))
                return -1;
        }
    }
    return 0;
}

/* The commonest start; between equals, as with a volume and its clone, the nearest. */
static uint64_t elect(const uint64_t *votes, size_t count)
{
    uint64_t best = MR_NTFS_NOWHERE;
    size_t best_support = 0;

    for (size_t i = 0; i < count; i++) {
        size_t support = 0;

        for (size_t other = 0; other < count; other++)
            support += votes[other] == votes[i];
        if (support > best_support || (support == best_support && votes[i] > best)) {
            best = votes[i];
            best_support = support;
        }
    }
    return best;
}

/* Every volume has a directory of each low number, so a block must also name one of our files. */
static int place_by_landmarks(struct mr_ntfs_search *search, uint32_t index)
{
    struct mr_ntfs_table *table = &search->tables.items[index];
    struct landmarks landmarks = {0};
    uint64_t votes[MAX_VOTES];
    size_t count = 0;

    if (find_landmarks(search, index, &landmarks))
        return -1;
    for (size_t i = 0; i < landmarks.count; i++) {
        const struct landmark *landmark = &landmarks.items[i];

        for (size_t at = MR_NTFS_SEEK(&search->blocks, landmark->reference);
             at < search->blocks.count && count < MAX_VOTES &&
             search->blocks.items[at].owner_reference == landmark->reference;
             at++) {
            const struct mr_ntfs_block_trace *block = &search->blocks.items[at];
            const struct mr_ntfs_trace *child =
                block->is_first ? mr_ntfs_find_trace(search, index, block->child_number) : NULL;

            if (child && child->key == block->child_key &&
                may_start_at(table, block->offset_bytes - landmark->block_bytes))
                votes[count++] = block->offset_bytes - landmark->block_bytes;
        }
    }
    table->start_bytes = elect(votes, count);
    return 0;
}

static bool is_likely_start(const struct mr_ntfs_search *search, uint64_t start)
{
    for (size_t i = 0; i < search->options->start_count; i++) {
        if (search->options->starts_bytes[i] == start)
            return true;
    }
    return start % MR_MIB == 0;
}

/* Where record 0 lay. With no word from a mirror, no earlier fragment is taken to be lost. */
static uint64_t head_offset(const struct mr_ntfs_table *table)
{
    return table->head_offset_bytes ? table->head_offset_bytes
                                    : mr_ntfs_origin(&table->runs.items[0]);
}

/* The start that a boot sector implies, if it points at this table's head. */
static uint64_t start_by_boot(const struct mr_ntfs_boot_trace *boot,
                              const struct mr_ntfs_table *table)
{
    const struct mr_ntfs_geometry *geometry = &boot->geometry;
    const uint64_t start = head_offset(table) - geometry->mft_cluster * geometry->cluster_bytes;

    if (geometry->record_bytes != table->record_bytes || start > boot->offset_bytes ||
        (table->cluster_bytes && geometry->cluster_bytes != table->cluster_bytes))
        return MR_NTFS_NOWHERE;
    return boot->offset_bytes == start ||
                   boot->offset_bytes == start + geometry->sector_count * geometry->sector_bytes
               ? start
               : MR_NTFS_NOWHERE;
}

static uint64_t start_by_convention(const struct mr_ntfs_search *search,
                                    const struct mr_ntfs_table *table)
{
    const uint64_t origin = head_offset(table);
    const uint64_t places[] = {MR_MAX(MKNTFS_MFT_BYTES, 2 * (uint64_t)table->cluster_bytes),
                               3 * MR_GIB};

    for (size_t i = 0; i < search->boots.count; i++) {
        const uint64_t start = start_by_boot(&search->boots.items[i], table);

        if (may_start_at(table, start))
            return start;
    }
    for (size_t i = 0; i < MR_COUNT(places); i++) {
        if (may_start_at(table, origin - places[i]) && is_likely_start(search, origin - places[i]))
            return origin - places[i];
    }
    return MR_NTFS_NOWHERE;
}

static bool needs_place(const struct mr_ntfs_table *table)
{
    return mr_ntfs_table_stands(table) && table->start_bytes == MR_NTFS_NOWHERE;
}

int mr_ntfs_place_tables(struct mr_ntfs_search *search)
{
    for (uint32_t i = 0; i < search->tables.count; i++) {
        if (needs_place(&search->tables.items[i]) && search->tables.items[i].cluster_bytes &&
            look_for_landmarks(search, i))
            return -1;
    }
    MR_SORT(&search->blocks, mr_ntfs_compare_keys);
    for (uint32_t i = 0; i < search->tables.count; i++) {
        struct mr_ntfs_table *table = &search->tables.items[i];

        if (needs_place(table) && table->cluster_bytes && place_by_landmarks(search, i))
            return -1;
        if (needs_place(table))
            table->start_bytes = start_by_convention(search, table);
    }
    return 0;
}

void mr_ntfs_guess_start(const struct mr_ntfs_search *search, struct mr_ntfs_table *table)
{
    if (table->start_bytes == MR_NTFS_NOWHERE) {
        table->guessed = true;
        table->start_bytes = 0;
        for (size_t i = 0; i < search->options->start_count; i++) {
            if (may_start_at(table, search->options->starts_bytes[i]))
                table->start_bytes = MR_MAX(table->start_bytes, search->options->starts_bytes[i]);
        }
    }
    /* No record shows a cluster size only if no file has clusters, and then any will do. */
    if (!table->cluster_bytes)
        table->cluster_bytes = DEFAULT_CLUSTER_BYTES;
}

/* The serial number of a later format that has put its own MFT in this table's place, or 0. */
static uint64_t later_format_serial(const struct mr_ntfs_search *search, uint32_t index)
{
    const struct mr_ntfs_table *table = &search->tables.items[index];
    const size_t at = MR_NTFS_SEEK(&search->traces, head_offset(table));

    if (at == search->traces.count || search->traces.items[at].number != MR_NTFS_MFT ||
        search->traces.items[at].offset_bytes != head_offset(table) ||
        mr_ntfs_table_of(search, search->traces.items[at].table) == index)
        return 0;
    for (size_t i = 0; i < search->boots.count; i++) {
        if (search->boots.items[i].offset_bytes == table->start_bytes)
            return search->boots.items[i].geometry.serial;
    }
    return 0;
}

const struct mr_ntfs_boot_trace *mr_ntfs_find_boot(const struct mr_ntfs_search *search,
                                                   uint32_t table)
{
    const struct mr_ntfs_table *subject = &search->tables.items[table];
    const uint64_t foreign = later_format_serial(search, table);
    const struct mr_ntfs_boot_trace *best = NULL;

    for (size_t i = 0; i < search->boots.count; i++) {
        const struct mr_ntfs_boot_trace *boot = &search->boots.items[i];

        if (start_by_boot(boot, subject) == subject->start_bytes &&
            (!foreign || boot->geometry.serial != foreign) &&
            (!best || boot->offset_bytes < best->offset_bytes))
            best = boot;
    }
    return best;
}
