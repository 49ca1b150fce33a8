/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/salvage/salvage.h"

#include "fs/ntfs/salvage/loose.h"
#include "fs/ntfs/salvage/state.h"

#define TAIL_BYTES 4096U
/* A disk that has been in use for years has thousands of stray records. */
#define MAX_GUESSED_CANDIDATES 20U

static int assemble(struct mr_ntfs_search *search)
{
    const size_t known = search->traces.count;

    if (mr_ntfs_make_tables(search) ||
        mr_ntfs_scan_ranges(search, &search->wanted, "Following old file tables") ||
        (search->traces.count > known && mr_ntfs_make_tables(search)))
        return -1;
    return mr_ntfs_place_tables(search) || mr_ntfs_join_tables(search) ? -1 : 0;
}

/* An MFT moves on to another place only when it runs into something. */
static bool ends_in_free_space(const struct mr_ntfs_search *search,
                               const struct mr_ntfs_table *table)
{
    const struct mr_run *last = &table->runs.items[table->runs.count - 1];
    const uint64_t end = last->offset_bytes + last->length_bytes;
    const size_t next = MR_NTFS_SEEK(&search->traces, end);
    uint8_t tail[TAIL_BYTES];
    struct mr_error ignored;

    /* The tail of an older MFT is free space too, and has its own end looked at. */
    if (next < search->traces.count && search->traces.items[next].offset_bytes == end &&
        (uint64_t)search->traces.items[next].number * table->record_bytes ==
            last->logical_bytes + last->length_bytes)
        return true;
    return mr_io_read(search->device,
                      table->start_bytes +
                          mr_round_up(end - table->start_bytes, table->cluster_bytes),
                      tail, sizeof tail, &ignored) == 0 &&
           mr_is_zero(tail, sizeof tail);
}

/* The names of lost directories are in index blocks that only a sweep can find. */
static bool has_every_parent(const struct mr_ntfs_search *search, uint32_t table)
{
    struct mr_ntfs_trace_cursor cursor = {0};
    const struct mr_ntfs_trace *trace;

    while ((trace = mr_ntfs_next_trace(search, table, &cursor))) {
        const uint64_t parent = mr_ntfs_reference_number(trace->parent_reference);

        if ((trace->flags & MR_NTFS_TRACE_IN_USE) && parent >= MR_NTFS_SYSTEM_FILES &&
            !mr_ntfs_find_trace(search, table, parent))
            return false;
    }
    return true;
}

static bool all_complete(const struct mr_ntfs_search *search)
{
    for (uint32_t i = 0; i < search->tables.count; i++) {
        const struct mr_ntfs_table *table = &search->tables.items[i];

        if (!mr_ntfs_table_stands(table))
            continue;
        if (table->guessed || table->lacks_records || !has_every_parent(search, i) ||
            !(table->described || table->mirrored || ends_in_free_space(search, table)))
            return false;
    }
    return true;
}

static int look(void *search, const struct mr_stretch *stretch, struct mr_error *error)
{
    (void)error;
    return mr_ntfs_scan_stretch(search, stretch);
}

static int find_tables(struct mr_ntfs_search *search)
{
    const struct mr_scan sweep = {search->device, "Sweeping for NTFS records",
                                  search->options->observer, search, look};

    if (!search->options->sweep) {
        if (mr_ntfs_scan_likely_places(search) || assemble(search))
            return -1;
        if (all_complete(search))
            return 0;
        if (search->options->wants_sweep) {
            *search->options->wants_sweep = true;
            return 0;
        }
        if (mr_scan_run(&sweep, &search->unreadable_bytes, search->error))
            return -1;
    }
    search->scanned.count = 0;
    if (mr_ranges_add(&search->scanned, 0, mr_round_up(search->device->size_bytes, TAIL_BYTES),
                      search->error))
        return -1;
    return assemble(search);
}

static bool is_worth_listing(const struct mr_ntfs_search *search, uint32_t index)
{
    const struct mr_ntfs_table *table = &search->tables.items[index];
    unsigned ahead = 0;

    for (uint32_t i = 0;
         table->guessed && i < search->tables.count && ahead < MAX_GUESSED_CANDIDATES; i++) {
        const struct mr_ntfs_table *other = &search->tables.items[i];

        ahead += other->guessed && other->file_count + (i < index) > table->file_count;
    }
    return mr_ntfs_table_stands(table) && ahead < MAX_GUESSED_CANDIDATES;
}

static int add_candidates(const struct mr_ntfs_search *search, struct mr_candidates *candidates)
{
    for (uint32_t i = 0; i < search->tables.count; i++) {
        struct mr_snapshot snapshot = {0};

        if (!is_worth_listing(search, i))
            continue;
        if (mr_ntfs_build_tree(search, i, &snapshot) ||
            MR_PUSH(candidates, snapshot, search->error)) {
            mr_snapshot_release(&snapshot);
            return -1;
        }
    }
    return 0;
}

static int begin(struct mr_io *device, const struct mr_salvage_options *options, void **result,
                 struct mr_error *error)
{
    struct mr_ntfs_search *search = *result = malloc(sizeof *search);

    if (!search)
        return mr_fail_memory(error);
    *search = (struct mr_ntfs_search){.device = device, .options = options, .error = error};
    return 0;
}

static int finish(void *context, struct mr_candidates *candidates)
{
    struct mr_ntfs_search *search = context;

    if (find_tables(search) || add_candidates(search, candidates))
        return -1;
    mr_salvage_tell_unreadable(search->options->observer, search->device, search->unreadable_bytes);
    return 0;
}

static void release(void *context)
{
    struct mr_ntfs_search *search = context;

    mr_ntfs_release_tables(search);
    mr_ranges_release(&search->scanned);
    free(search->traces.items);
    free(search->blocks.items);
    free(search->boots.items);
    free(search);
}

static size_t count_traces(const void *context)
{
    const struct mr_ntfs_search *search = context;

    return search->traces.count + search->blocks.count + search->boots.count;
}

const struct mr_salvager_ops mr_ntfs_salvager_ops = {
    .begin = begin,
    .look = look,
    .finish = finish,
    .release = release,
    .visit_remnants = mr_ntfs_visit_remnants,
    .reread = mr_ntfs_reread,
    .count_traces = count_traces,
    .find_loose_entries = mr_ntfs_find_loose_entries,
};
