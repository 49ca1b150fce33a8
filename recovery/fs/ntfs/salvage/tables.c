/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Sorting traces into tables: by what a record 0 says, and otherwise by how they lie. */
#include "fs/ntfs/salvage/state.h"

#define MIRRORED_RECORDS 4U

/* What a record 0 says, whether it is the MFT's own or the mirror's copy. */
struct head {
    uint64_t offset_bytes;
    uint64_t mirror_bytes;      /* from the volume's start; MR_NTFS_NOWHERE if unknown */
    struct mr_ntfs_table table; /* its runs count from the volume's start at first */
};

struct heads {
    struct head *items;
    size_t count;
    size_t capacity;
};

int mr_ntfs_compare_keys(const void *left, const void *right)
{
    return MR_COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

static struct mr_ntfs_trace *trace_at(const struct mr_ntfs_search *search, uint64_t offset_bytes,
                                      uint64_t number)
{
    const size_t at = MR_NTFS_SEEK(&search->traces, offset_bytes);

    if (at == search->traces.count)
        return NULL;
    struct mr_ntfs_trace *trace = &search->traces.items[at];

    return trace->offset_bytes == offset_bytes && trace->number == number ? trace : NULL;
}

uint32_t mr_ntfs_table_of(const struct mr_ntfs_search *search, uint32_t table)
{
    while (table != MR_NONE && search->tables.items[table].joined_to != MR_NONE)
        table = search->tables.items[table].joined_to;
    return table;
}

static uint64_t offset_of(const struct mr_ntfs_table *table, uint64_t number)
{
    const uint64_t logical_bytes = number * table->record_bytes;
    const size_t at = mr_ntfs_runs_seek(&table->runs, logical_bytes);

    if (at == table->runs.count || table->runs.items[at].logical_bytes > logical_bytes)
        return MR_NTFS_NOWHERE;
    return mr_ntfs_origin(&table->runs.items[at]) + logical_bytes;
}

struct mr_ntfs_trace *mr_ntfs_find_trace(const struct mr_ntfs_search *search, uint32_t table,
                                         uint64_t number)
{
    struct mr_ntfs_trace *trace =
        trace_at(search, offset_of(&search->tables.items[table], number), number);

    return trace && mr_ntfs_table_of(search, trace->table) == table ? trace : NULL;
}

struct mr_ntfs_trace *mr_ntfs_next_trace(const struct mr_ntfs_search *search, uint32_t table,
                                         struct mr_ntfs_trace_cursor *cursor)
{
    const struct mr_ntfs_runs *runs = &search->tables.items[table].runs;

    for (; cursor->run < runs->count; cursor->run++, cursor->next = 0) {
        const struct mr_run *run = &runs->items[cursor->run];

        if (!cursor->next)
            cursor->next = MR_NTFS_SEEK(&search->traces, run->offset_bytes);
        while (cursor->next < search->traces.count) {
            struct mr_ntfs_trace *trace = &search->traces.items[cursor->next++];

            if (trace->offset_bytes >= run->offset_bytes + run->length_bytes)
                break;
            if (mr_ntfs_table_of(search, trace->table) == table)
                return trace;
        }
    }
    return NULL;
}

bool mr_ntfs_read_trace(const struct mr_ntfs_search *search, const struct mr_ntfs_trace *trace,
                        uint8_t *block, struct mr_ntfs_record *record)
{
    struct mr_error ignored;

    return mr_io_read(search->device, trace->offset_bytes, block, trace->record_bytes, &ignored) ==
               0 &&
           mr_ntfs_record_parse(block, trace->record_bytes, record);
}

static struct mr_ntfs_geometry geometry_of(const struct mr_ntfs_table *table, uint64_t size_bytes)
{
    return (struct mr_ntfs_geometry){
        .sector_bytes = table->record_bytes == 4096 && table->cluster_bytes >= 4096 ? 4096 : 512,
        .cluster_bytes = table->cluster_bytes,
        .record_bytes = table->record_bytes,
        .cluster_count = size_bytes / table->cluster_bytes,
    };
}

int mr_ntfs_view_table(const struct mr_ntfs_search *search, uint32_t table,
                       struct mr_ntfs_table_view *view)
{
    const struct mr_ntfs_table *source = &search->tables.items[table];
    const struct mr_run *last = &source->runs.items[source->runs.count - 1];
    const uint64_t size_bytes = search->device->size_bytes - source->start_bytes;

    view->mft = (struct mr_ntfs_mft){
        .volume =
            mr_window_init(&view->window, search->device, (int64_t)source->start_bytes, size_bytes),
        .geometry = geometry_of(source, size_bytes),
        .record_count =
            (uint32_t)((last->logical_bytes + last->length_bytes) / source->record_bytes),
    };
    if (mr_ntfs_runs_cut(&source->runs, 0, MR_MAX_SIZE_BYTES, &view->mft.runs, search->error))
        return -1;
    for (size_t i = 0; i < view->mft.runs.count; i++)
        view->mft.runs.items[i].offset_bytes -= source->start_bytes;
    return 0;
}

static struct mr_ntfs_table empty_table(const struct mr_ntfs_trace *first)
{
    return (struct mr_ntfs_table){.joined_to = MR_NONE,
                                  .start_bytes = MR_NTFS_NOWHERE,
                                  .record_bytes = first->record_bytes,
                                  .first_birth = UINT64_MAX};
}

static void take_trace(struct mr_ntfs_search *search, uint32_t index, struct mr_ntfs_trace *trace)
{
    struct mr_ntfs_table *table = &search->tables.items[index];

    trace->table = index;
    if (!table->cluster_bytes)
        table->cluster_bytes = trace->cluster_bytes;
    if (trace->number == MR_NTFS_VOLUME)
        table->label_offset_bytes = trace->offset_bytes;
    if (trace->flags & MR_NTFS_TRACE_NAMED)
        table->first_birth = MR_MIN(table->first_birth, trace->born);
    table->last_change = MR_MAX(table->last_change, trace->changed);
    table->file_count += trace->number >= MR_NTFS_SYSTEM_FILES &&
                         (trace->flags & (MR_NTFS_TRACE_NAMED | MR_NTFS_TRACE_EXTENDED)) &&
                         mr_ntfs_reference_number(trace->parent_reference) != MR_NTFS_EXTEND;
}

/* The runs of a record's content, up to its valid length; none if they cannot be read. */
static int read_runs(const struct mr_ntfs_search *search, const struct mr_ntfs_trace *trace,
                     const struct mr_ntfs_table *table, struct mr_ntfs_runs *runs)
{
    const struct mr_ntfs_geometry geometry = geometry_of(table, search->device->size_bytes);
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_runs all = {0};
    struct mr_ntfs_attribute data;
    struct mr_ntfs_record record;

    if (!mr_ntfs_read_trace(search, trace, block, &record) ||
        !mr_ntfs_attribute_find(&record, MR_NTFS_AT_DATA, "", &data))
        return 0;
    const bool failed =
        mr_ntfs_runs_decode(&data, &geometry, &all, search->error) ||
        mr_ntfs_runs_cut(&all, 0, MR_MIN(data.valid_bytes, MR_MAX_SIZE_BYTES), runs, search->error);

    MR_RELEASE(&all);
    return failed && search->error->cause == MR_E_NO_MEMORY ? -1 : 0;
}

/* Leaves the head's table without runs if this is no usable record 0. */
static int read_head(const struct mr_ntfs_search *search, const struct mr_ntfs_trace *trace,
                     struct head *head)
{
    const struct mr_ntfs_trace *next =
        trace_at(search, trace->offset_bytes + trace->record_bytes, MR_NTFS_MIRROR);
    struct mr_ntfs_runs mirror = {0};

    *head = (struct head){trace->offset_bytes, MR_NTFS_NOWHERE, empty_table(trace)};
    head->table.cluster_bytes =
        next && next->cluster_bytes ? next->cluster_bytes : trace->cluster_bytes;
    head->table.last_change = trace->changed;
    if (!head->table.cluster_bytes)
        return 0;
    const bool failed = read_runs(search, trace, &head->table, &head->table.runs) ||
                        (next && read_runs(search, next, &head->table, &mirror));

    if (mirror.count)
        head->mirror_bytes = mirror.items[0].offset_bytes;
    if (head->table.runs.count && head->table.runs.items[0].logical_bytes != 0)
        head->table.runs.count = 0;
    MR_RELEASE(&mirror);
    return failed ? -1 : 0;
}

static uint64_t mirror_length(const struct mr_ntfs_table *table)
{
    return MR_MAX(table->cluster_bytes, MIRRORED_RECORDS * table->record_bytes);
}

/* Whether the head is the MFT's own, not the mirror's: more follows it, or the rest agrees. */
static bool is_original(const struct mr_ntfs_search *search, const struct head *head)
{
    const struct mr_ntfs_table *table = &head->table;
    const uint64_t start = head->offset_bytes - table->runs.items[0].offset_bytes;
    const uint64_t beyond = mirror_length(table);

    if (head->offset_bytes < table->runs.items[0].offset_bytes)
        return false;
    if (trace_at(search, head->offset_bytes + beyond, beyond / table->record_bytes))
        return true;
    if (head->mirror_bytes == MR_NTFS_NOWHERE)
        return false;
    for (size_t i = 0; i < search->boots.count; i++) {
        if (search->boots.items[i].offset_bytes == start)
            return true;
    }
    return head->offset_bytes < head->mirror_bytes ||
           trace_at(search, start + head->mirror_bytes, MR_NTFS_MFT);
}

/* Turns the runs into offsets on the device, and asks for them to be scanned. */
static int settle_runs(struct mr_ntfs_search *search, struct mr_ntfs_table *table)
{
    for (size_t i = 0; i < table->runs.count; i++) {
        struct mr_run *run = &table->runs.items[i];

        run->offset_bytes += table->start_bytes;
        if (mr_ranges_add(&search->wanted, run->offset_bytes, run->length_bytes, search->error))
            return -1;
    }
    return 0;
}

/* Record 0 alone has only the first runs of an MFT that needs extension records. */
static int complete_runs(struct mr_ntfs_search *search, struct mr_ntfs_table *table)
{
    const uint64_t size_bytes = search->device->size_bytes - table->start_bytes;
    struct mr_ntfs_geometry geometry = geometry_of(table, size_bytes);
    struct mr_window window;
    struct mr_ntfs_mft mft;

    geometry.mft_cluster = table->runs.items[0].offset_bytes / table->cluster_bytes;
    geometry.mirror_cluster = geometry.mft_cluster;
    mr_window_init(&window, search->device, (int64_t)table->start_bytes, size_bytes);
    table->described =
        mr_ntfs_mft_open_with(&mft, &window.io, &geometry, search->error) == 0 && !mft.damaged;
    const bool failed =
        table->described && mft.record_count &&
        mr_ntfs_runs_cut(&mft.runs, 0, (uint64_t)mft.record_count * table->record_bytes,
                         &table->runs, search->error);

    mr_ntfs_mft_release(&mft);
    return failed ? -1 : 0;
}

/* Takes over the head's runs. */
static int add_described(struct mr_ntfs_search *search, struct head *head)
{
    const uint32_t index = (uint32_t)search->tables.count;
    struct mr_ntfs_table *table = &head->table;

    table->start_bytes = head->offset_bytes - table->runs.items[0].offset_bytes;
    if (complete_runs(search, table) || settle_runs(search, table) ||
        MR_PUSH(&search->tables, *table, search->error))
        return -1;
    for (size_t i = 0; i < table->runs.count; i++) {
        const struct mr_run *run = &table->runs.items[i];

        for (size_t at = MR_NTFS_SEEK(&search->traces, run->offset_bytes);
             at < search->traces.count &&
             search->traces.items[at].offset_bytes < run->offset_bytes + run->length_bytes;
             at++) {
            struct mr_ntfs_trace *trace = &search->traces.items[at];

            if (trace->table == MR_NONE && trace->offset_bytes == offset_of(table, trace->number))
                take_trace(search, index, trace);
        }
    }
    table->runs = (struct mr_ntfs_runs){0};
    return 0;
}

/* A mirror's records are copies: they go into a table that never stands. */
static int add_mirror(struct mr_ntfs_search *search, struct head *head)
{
    const uint64_t end = head->offset_bytes + mirror_length(&head->table);
    const uint32_t index = (uint32_t)search->tables.count;
    struct mr_ntfs_table copies = head->table;

    copies.runs = (struct mr_ntfs_runs){0};
    for (size_t at = MR_NTFS_SEEK(&search->traces, head->offset_bytes);
         at < search->traces.count && search->traces.items[at].offset_bytes < end; at++)
        search->traces.items[at].table = index;
    head->table.start_bytes = head->offset_bytes - head->mirror_bytes;
    head->table.label_offset_bytes = head->offset_bytes + MR_NTFS_VOLUME * copies.record_bytes;
    return settle_runs(search, &head->table) || MR_PUSH(&search->tables, copies, search->error) ? -1
                                                                                                : 0;
}

/* Afterwards only the heads of mirrors have runs. */
static int follow_heads(struct mr_ntfs_search *search, struct heads *heads)
{
    for (size_t i = 0; i < search->traces.count; i++) {
        const struct mr_ntfs_trace *trace = &search->traces.items[i];

        if (trace->number != MR_NTFS_MFT || !(trace->flags & MR_NTFS_TRACE_NAMED))
            continue;
        if (MR_PUSH(heads, (struct head){0}, search->error))
            return -1;
        struct head *head = &heads->items[heads->count - 1];
        int result = read_head(search, trace, head);

        if (result == 0 && head->table.runs.count && is_original(search, head))
            result = add_described(search, head);
        else if (result == 0 && head->table.runs.count && head->offset_bytes >= head->mirror_bytes)
            result = add_mirror(search, head);
        else
            MR_RELEASE(&head->table.runs);
        if (result)
            return -1;
    }
    return 0;
}

static int add_fragment(struct mr_ntfs_search *search, size_t first, size_t end,
                        uint64_t not_before)
{
    struct mr_ntfs_trace *traces = search->traces.items;
    const uint32_t index = (uint32_t)search->tables.count;
    const struct mr_run run = {
        .logical_bytes = (uint64_t)traces[first].number * traces[first].record_bytes,
        .offset_bytes = traces[first].offset_bytes,
        .length_bytes =
            traces[end - 1].offset_bytes + traces[first].record_bytes - traces[first].offset_bytes,
    };

    if (MR_PUSH(&search->tables, empty_table(&traces[first]), search->error))
        return -1;
    search->tables.items[index].not_before = not_before;
    for (size_t i = first; i < end; i++)
        take_trace(search, index, &traces[i]);
    /* An array's usual first allocation would dwarf a fragment of one stray record. */
    struct mr_run *only = malloc(sizeof *only);

    if (!only)
        return mr_fail_memory(search->error);
    *only = run;
    search->tables.items[index].runs = (struct mr_ntfs_runs){only, 1, 1};
    return 0;
}

/*
 * Formats put the MFT in the same place, so a short one is followed by the tail of an older, longer
 * one. An MFT hands out new records in order: where all that follows was last touched before a
 * record in its first use was born, and before all others so far, an older MFT begins.
 */
static int split_generations(struct mr_ntfs_search *search, size_t first, size_t end)
{
    const struct mr_ntfs_trace *traces = search->traces.items;
    uint64_t *latest = malloc((end - first) * sizeof *latest); /* change, from here on */
    uint64_t earliest = UINT64_MAX;
    uint32_t cluster_bytes = 0;
    bool first_use = false;
    size_t from = first;
    int result = latest ? 0 : mr_fail_memory(search->error);

    for (size_t i = end; !result && i-- > first;)
        latest[i - first] = MR_MAX(traces[i].changed, i + 1 < end ? latest[i + 1 - first] : 0);
    for (size_t i = first; i < end && !result; i++) {
        const bool older = first_use && traces[i].changed && latest[i - first] < earliest;

        if (older || (cluster_bytes && traces[i].cluster_bytes &&
                      traces[i].cluster_bytes != cluster_bytes)) {
            result = add_fragment(search, from, i, older ? latest[i - first] : 0);
            from = i;
            earliest = UINT64_MAX;
            first_use = false;
            cluster_bytes = 0;
        }
        cluster_bytes = cluster_bytes ? cluster_bytes : traces[i].cluster_bytes;
        if (traces[i].flags & MR_NTFS_TRACE_NAMED) {
            earliest = MR_MIN(earliest, traces[i].born);
            first_use |= traces[i].sequence == 1;
        }
    }
    free(latest);
    return result ? -1 : add_fragment(search, from, end, 0);
}

/* A gap ends a fragment even if the line goes on: the records of the gap may lie elsewhere. */
static bool is_next(const struct mr_ntfs_trace *a, const struct mr_ntfs_trace *b)
{
    return b->table == MR_NONE && b->record_bytes == a->record_bytes &&
           b->number == a->number + 1 && b->offset_bytes == a->offset_bytes + a->record_bytes;
}

static int add_fragments(struct mr_ntfs_search *search)
{
    const struct mr_ntfs_trace *traces = search->traces.items;

    for (size_t first = 0, end; first < search->traces.count; first = end) {
        end = first + 1;
        if (traces[first].table != MR_NONE)
            continue;
        while (end < search->traces.count && is_next(&traces[end - 1], &traces[end]))
            end++;
        if (split_generations(search, first, end))
            return -1;
    }
    return 0;
}

/* A mirror that outlived its MFT's head places the fragments that lie where it says. */
static void apply_mirror(struct mr_ntfs_search *search, const struct mr_ntfs_table *mirror)
{
    for (size_t i = 0; i < search->tables.count; i++) {
        struct mr_ntfs_table *table = &search->tables.items[i];

        if (!table->runs.count || table->start_bytes != MR_NTFS_NOWHERE ||
            table->record_bytes != mirror->record_bytes ||
            (table->cluster_bytes && table->cluster_bytes != mirror->cluster_bytes) ||
            table->last_change < mirror->last_change || table->not_before > mirror->last_change ||
            offset_of(mirror, table->runs.items[0].logical_bytes / table->record_bytes) !=
                table->runs.items[0].offset_bytes)
            continue;
        table->start_bytes = mirror->start_bytes;
        table->cluster_bytes = mirror->cluster_bytes;
        table->label_offset_bytes = mirror->label_offset_bytes;
        table->head_offset_bytes = mirror->runs.items[0].offset_bytes;
        table->mirrored = true;
    }
}

void mr_ntfs_release_tables(struct mr_ntfs_search *search)
{
    for (size_t i = 0; i < search->tables.count; i++)
        MR_RELEASE(&search->tables.items[i].runs);
    MR_RELEASE(&search->tables);
    mr_ranges_release(&search->wanted);
}

int mr_ntfs_make_tables(struct mr_ntfs_search *search)
{
    struct heads heads = {0};

    mr_ntfs_release_tables(search);
    MR_SORT(&search->traces, mr_ntfs_compare_keys);
    for (size_t i = 0; i < search->traces.count; i++) {
        search->traces.items[i].table = MR_NONE;
        search->traces.items[i].flags &= (uint8_t)~MR_NTFS_TRACE_WALKED;
    }
    const bool failed = follow_heads(search, &heads) || add_fragments(search);

    for (size_t i = 0; i < heads.count; i++) {
        if (!failed && heads.items[i].table.runs.count)
            apply_mirror(search, &heads.items[i].table);
        MR_RELEASE(&heads.items[i].table.runs);
    }
    free(heads.items);
    mr_ranges_tidy(&search->wanted);
    return failed ? -1 : 0;
}
