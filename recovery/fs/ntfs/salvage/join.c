/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Which tables are parts of one MFT. Two can be only if their geometry agrees and no record number
 * is in both. They are when a directory of one lists a record of the other by name; weaker signs
 * are used only once that has gone as far as it can.
 */
#include "fs/ntfs/salvage/state.h"

#define SAMPLED_RECORDS 32U

/*
 * Tables, to be taken largest first: a few records' stale copy must not keep their whole fragment
 * from joining. Each item has what it lacks in size in its upper half, and its index in the lower.
 */
struct queue {
    uint64_t *items;
    size_t count;
    size_t capacity;
};

struct joiner {
    struct mr_ntfs_search *search;
    uint64_t *by_number; /* of each trace: its number in the upper half, its index in the lower */
    uint32_t walking;    /* the table whose directory is being read */
    struct queue referenced; /* the tables that its entries have named */
    bool joined;
    int status;
};

static int enqueue(const struct mr_ntfs_search *search, struct queue *queue, uint32_t table)
{
    const uint64_t item = (UINT32_MAX - search->tables.items[table].file_count) << 32 | table;

    if (queue->count && queue->items[queue->count - 1] == item)
        return 0;
    return MR_PUSH(queue, item, search->error);
}

/* Walks the traces, of any table, that have a number. `*at` starts at SIZE_MAX. */
static const struct mr_ntfs_trace *next_numbered(const struct joiner *joiner, uint64_t number,
                                                 size_t *at)
{
    const size_t count = joiner->search->traces.count;

    if (*at == SIZE_MAX)
        *at = mr_seek_key(joiner->by_number, count,
                          (struct mr_sort_key){sizeof *joiner->by_number, 0, sizeof(uint64_t)},
                          number << 32);
    if (*at == count || joiner->by_number[*at] >> 32 != number)
        return NULL;
    return &joiner->search->traces.items[(uint32_t)joiner->by_number[(*at)++]];
}

static bool is_open(const struct mr_ntfs_table *table)
{
    return mr_ntfs_table_stands(table) && !table->described;
}

static bool is_placed(const struct mr_ntfs_table *table)
{
    return table->start_bytes != MR_NTFS_NOWHERE;
}

/* Whether every run of `part` could belong to `whole`. */
static bool has_room_for(const struct mr_ntfs_table *whole, const struct mr_ntfs_table *part)
{
    for (size_t i = 0; i < part->runs.count; i++) {
        const struct mr_run *run = &part->runs.items[i];
        const size_t at = mr_ntfs_runs_seek(&whole->runs, run->logical_bytes);

        if (at < whole->runs.count &&
            whole->runs.items[at].logical_bytes < run->logical_bytes + run->length_bytes)
            return false;
        if (is_placed(whole) &&
            (run->offset_bytes < whole->start_bytes ||
             (mr_ntfs_origin(run) - whole->start_bytes) % MR_MAX(whole->cluster_bytes, 512) != 0))
            return false;
    }
    return true;
}

static bool may_join(const struct mr_ntfs_table *a, const struct mr_ntfs_table *b)
{
    return a != b && is_open(a) && is_open(b) && a->record_bytes == b->record_bytes &&
           (!a->cluster_bytes || !b->cluster_bytes || a->cluster_bytes == b->cluster_bytes) &&
           (!is_placed(a) || !is_placed(b) || a->start_bytes == b->start_bytes) &&
           has_room_for(a, b) && has_room_for(b, a);
}

static int join(struct joiner *joiner, uint32_t into, uint32_t from)
{
    struct mr_ntfs_table *whole = &joiner->search->tables.items[into];
    struct mr_ntfs_table *part = &joiner->search->tables.items[from];

    for (size_t i = 0; i < part->runs.count; i++) {
        if (MR_PUSH(&whole->runs, part->runs.items[i], joiner->search->error))
            return -1;
    }
    (void)mr_ntfs_runs_sort(&whole->runs);
    MR_RELEASE(&part->runs);
    part->joined_to = into;
    whole->start_bytes = MR_MIN(whole->start_bytes, part->start_bytes);
    whole->cluster_bytes = MR_MAX(whole->cluster_bytes, part->cluster_bytes);
    whole->label_offset_bytes = MR_MAX(whole->label_offset_bytes, part->label_offset_bytes);
    whole->head_offset_bytes = MR_MAX(whole->head_offset_bytes, part->head_offset_bytes);
    whole->first_birth = MR_MIN(whole->first_birth, part->first_birth);
    whole->last_change = MR_MAX(whole->last_change, part->last_change);
    whole->not_before = MR_MAX(whole->not_before, part->not_before);
    if (whole->not_before >= whole->first_birth)
        whole->not_before = 0;
    whole->file_count += part->file_count;
    whole->mirrored |= part->mirrored;
    whole->lacks_records |= part->lacks_records;
    joiner->joined = true;
    return 0;
}

static int note_entry(void *context, uint64_t reference, const struct mr_ntfs_file_name *name)
{
    struct joiner *joiner = context;
    struct mr_ntfs_table *table = &joiner->search->tables.items[joiner->walking];
    const uint64_t number = mr_ntfs_reference_number(reference);
    const uint64_t logical_bytes = number * table->record_bytes;
    const size_t run = mr_ntfs_runs_seek(&table->runs, logical_bytes);
    const struct mr_ntfs_trace *trace;
    size_t at = SIZE_MAX;

    if (run < table->runs.count && table->runs.items[run].logical_bytes <= logical_bytes)
        return 0;
    const uint32_t key = mr_ntfs_name_key(reference, name);
    bool seen = false;

    while ((trace = next_numbered(joiner, number, &at))) {
        seen |= trace->sequence == mr_ntfs_reference_sequence(reference);
        if (trace->key == key)
            joiner->status |= enqueue(joiner->search, &joiner->referenced,
                                      mr_ntfs_table_of(joiner->search, trace->table));
    }
    /* Records below the first that was found are those that the format overwrote. */
    table->lacks_records |= !seen && run > 0;
    return 0;
}

static int walk_directories(struct joiner *joiner, uint32_t index)
{
    struct mr_ntfs_search *search = joiner->search;
    const unsigned due = MR_NTFS_TRACE_IN_USE | MR_NTFS_TRACE_DIRECTORY;
    struct mr_ntfs_trace_cursor cursor = {0};
    struct mr_ntfs_table_view view;
    struct mr_ntfs_trace *trace;

    joiner->walking = index;
    joiner->referenced.count = 0;
    joiner->status = mr_ntfs_view_table(search, index, &view);
    while (!joiner->status && (trace = mr_ntfs_next_trace(search, index, &cursor))) {
        struct mr_error error;

        if ((trace->flags & (due | MR_NTFS_TRACE_WALKED)) != due)
            continue;
        trace->flags |= MR_NTFS_TRACE_WALKED;
        if (mr_ntfs_directory_walk(&view.mft, trace->number, note_entry, joiner, &error) &&
            error.cause == MR_E_NO_MEMORY)
            joiner->status = mr_fail_memory(search->error);
        joiner->status |= mr_check_cancel(search->options->observer, search->error);
    }
    mr_ntfs_mft_release(&view.mft);
    return joiner->status;
}

static int join_referenced(struct joiner *joiner, uint32_t index)
{
    const struct mr_ntfs_table *tables = joiner->search->tables.items;

    if (!is_open(&tables[index]) || !is_placed(&tables[index]) || !tables[index].cluster_bytes)
        return 0;
    if (walk_directories(joiner, index))
        return -1;
    MR_SORT(&joiner->referenced, mr_ntfs_compare_keys);
    for (size_t i = 0; i < joiner->referenced.count; i++) {
        const uint32_t other =
            mr_ntfs_table_of(joiner->search, (uint32_t)joiner->referenced.items[i]);

        if (may_join(&tables[index], &tables[other]) && join(joiner, index, other))
            return -1;
    }
    return 0;
}

/* Whether the higher records were all done with before the lower ones began: another format's. */
static bool are_generations(const struct mr_ntfs_table *a, const struct mr_ntfs_table *b)
{
    const bool a_is_lower = a->runs.items[0].logical_bytes < b->runs.items[0].logical_bytes;
    const struct mr_ntfs_table *lower = a_is_lower ? a : b;
    const struct mr_ntfs_table *higher = a_is_lower ? b : a;

    return (higher->last_change && lower->first_birth != UINT64_MAX &&
            higher->last_change < lower->first_birth) ||
           (a->not_before && b->first_birth <= a->not_before) ||
           (b->not_before && a->first_birth <= b->not_before);
}

/* Whether `part` goes on where a run of `whole` stops, or lies in line with one. */
static bool continues(const struct mr_ntfs_table *whole, const struct mr_ntfs_table *part)
{
    const struct mr_run *first = &part->runs.items[0];
    const size_t after = mr_ntfs_runs_seek(&whole->runs, first->logical_bytes);
    const struct mr_run *before = after ? &whole->runs.items[after - 1] : NULL;

    return before && (before->logical_bytes + before->length_bytes == first->logical_bytes ||
                      mr_ntfs_origin(before) == mr_ntfs_origin(first));
}

/* Whether some of the part's files name a directory of the whole as theirs, and none a file. */
static bool has_parents_in(const struct mr_ntfs_search *search, uint32_t whole, uint32_t part)
{
    struct mr_ntfs_trace_cursor cursor = {0};
    const struct mr_ntfs_trace *trace;
    bool found = false;

    for (unsigned n = 0; n < SAMPLED_RECORDS && (trace = mr_ntfs_next_trace(search, part, &cursor));
         n++) {
        const uint64_t number = mr_ntfs_reference_number(trace->parent_reference);
        const struct mr_ntfs_trace *parent = mr_ntfs_find_trace(search, whole, number);

        if (!parent || number < MR_NTFS_SYSTEM_FILES || !(trace->flags & MR_NTFS_TRACE_IN_USE))
            continue;
        if (!(parent->flags & (trace->flags & MR_NTFS_TRACE_EXTENSION ? MR_NTFS_TRACE_EXTENDED
                                                                      : MR_NTFS_TRACE_DIRECTORY)) ||
            parent->sequence != mr_ntfs_reference_sequence(trace->parent_reference))
            return false;
        found = true;
    }
    return found;
}

/* 0 for no sign that they belong together; more for a better one. */
static unsigned join_score(const struct mr_ntfs_search *search, uint32_t whole, uint32_t part)
{
    const struct mr_ntfs_table *a = &search->tables.items[whole];
    const struct mr_ntfs_table *b = &search->tables.items[part];

    if (!may_join(a, b) || are_generations(a, b))
        return 0;
    return (continues(a, b) || continues(b, a) ? 4U : 0) + (is_placed(b) ? 2U : 0) +
           (has_parents_in(search, whole, part) ? 1U : 0);
}

/* `hosts` are the placed tables: without a start there is no volume to join. */
static int join_best_host(struct joiner *joiner, uint32_t part, const uint32_t *hosts, size_t count)
{
    uint32_t best = MR_NONE;
    unsigned best_kinship = 0;

    for (size_t i = 0; i < count && is_open(&joiner->search->tables.items[part]); i++) {
        const unsigned found = join_score(joiner->search, hosts[i], part);

        if (found > best_kinship) {
            best = hosts[i];
            best_kinship = found;
        }
    }
    return best == MR_NONE ? 0 : join(joiner, best, part);
}

static int join_by_weaker_signs(struct joiner *joiner)
{
    struct mr_ntfs_search *search = joiner->search;
    MR_ARRAY(uint32_t) hosts = {0};
    struct queue parts = {0};
    int result = 0;

    for (uint32_t i = 0; i < search->tables.count && !result; i++) {
        if (is_open(&search->tables.items[i]))
            result = enqueue(search, &parts, i) ||
                     (is_placed(&search->tables.items[i]) && MR_PUSH(&hosts, i, search->error));
    }
    MR_SORT(&parts, mr_ntfs_compare_keys);
    for (size_t i = 0; i < parts.count && !result; i++)
        result = join_best_host(joiner, (uint32_t)parts.items[i], hosts.items, hosts.count) ||
                 mr_check_cancel(search->options->observer, search->error);
    free(hosts.items);
    free(parts.items);
    return result ? -1 : 0;
}

/* The page file, the log and a defragmenter leave copies of records that a volume still has. */
static bool is_stray_copy(const struct joiner *joiner, uint32_t index)
{
    const struct mr_ntfs_search *search = joiner->search;
    const struct mr_ntfs_table *table = &search->tables.items[index];
    struct mr_ntfs_trace_cursor cursor = {0};
    const struct mr_ntfs_trace *trace;
    uint64_t copies = 0;

    while ((trace = mr_ntfs_next_trace(search, index, &cursor))) {
        const struct mr_ntfs_trace *twin;
        size_t at = SIZE_MAX;

        while ((trace->flags & MR_NTFS_TRACE_NAMED) &&
               (twin = next_numbered(joiner, trace->number, &at))) {
            const struct mr_ntfs_table *other =
                &search->tables.items[mr_ntfs_table_of(search, twin->table)];

            if (twin != trace && twin->key == trace->key && twin->born == trace->born &&
                other->file_count > table->file_count &&
                (!is_placed(table) || table->start_bytes == other->start_bytes)) {
                copies++;
                break;
            }
        }
    }
    return 2 * copies > table->file_count;
}

static int join_all(struct joiner *joiner)
{
    struct mr_ntfs_search *search = joiner->search;

    do {
        joiner->joined = false;
        for (uint32_t i = 0; i < search->tables.count; i++) {
            if (join_referenced(joiner, i))
                return -1;
        }
        if (!joiner->joined && join_by_weaker_signs(joiner))
            return -1;
    } while (joiner->joined);
    for (uint32_t i = 0; i < search->tables.count; i++) {
        struct mr_ntfs_table *table = &search->tables.items[i];

        if (is_open(table) && is_stray_copy(joiner, i))
            table->file_count = 0;
        if (mr_ntfs_table_stands(table))
            mr_ntfs_guess_start(search, table);
    }
    return 0;
}

int mr_ntfs_join_tables(struct mr_ntfs_search *search)
{
    const size_t count = search->traces.count;
    struct joiner joiner = {.search = search};

    if (count >= MR_NONE)
        return mr_fail(search->error, MR_E_UNSUPPORTED, "more records than can be told apart");
    joiner.by_number = malloc((count + 1) * sizeof *joiner.by_number);
    if (!joiner.by_number)
        return mr_fail_memory(search->error);
    for (size_t i = 0; i < count; i++)
        joiner.by_number[i] = (uint64_t)search->traces.items[i].number << 32 | i;
    mr_sort(joiner.by_number, count, sizeof *joiner.by_number, mr_ntfs_compare_keys);
    const int result = join_all(&joiner);

    free(joiner.by_number);
    free(joiner.referenced.items);
    return result;
}
