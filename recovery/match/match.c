/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "match/match.h"

#include "fs/ntfs/compression/wof.h"
#include "match/compare_file.h"

/* Who has a folded name in the directory in hand. Neither, for a live file's short name. */
struct holder {
    uint32_t live; /* a name of the host */
    uint32_t own;  /* a name of the source that keeps its spelling */
};

struct matching {
    const struct mr_source *source;
    const struct mr_host *host;
    struct mr_match *match;
    struct mr_comparer comparer;
    uint8_t *claimed; /* for each name of the host, whether it has been found to be one of ours */
    struct mr_meter meter;
    struct mr_error *error;

    uint32_t home; /* the host's node for the directory in hand, or MR_NONE */
    uint32_t home_flags;
    uint32_t old_flags;
    struct mr_blobs keys;
    MR_ARRAY(struct holder) holders; /* by key, from 1 */
};

bool mr_match_spell(const struct mr_source *source, const struct mr_host *host,
                    const struct mr_entry_plan *entry, struct mr_name_buffer *text)
{
    const struct mr_snapshot *snapshot = source->snapshot;
    const struct mr_name *name = &snapshot->names.items[entry->name];
    const struct mr_bytes old = mr_name_text(snapshot, entry->name);
    const bool is_own = entry->stream == MR_NONE;

    if (is_own && !entry->attempt &&
        (mr_source_is_native(source, host) || name->space == MR_NAME_ENCRYPTED)) {
        text->length = old.length;
        memcpy(text->bytes, old.data, old.length);
        text->bytes[old.length] = 0;
        return true;
    }
    mr_name_fit(&host->fs->abilities, old,
                is_own ? mr_bytes_of("") : mr_stream_name(snapshot, entry->stream),
                is_own && snapshot->nodes.items[name->node].type == MR_TYPE_DIRECTORY,
                entry->attempt, text);
    return is_own && mr_bytes_equal(old, (struct mr_bytes){text->bytes, text->length});
}

static struct mr_bytes fold(const struct matching *work, uint32_t flags, struct mr_bytes text,
                            uint8_t *folded)
{
    return (struct mr_bytes){folded, work->host->fs->fold_name(flags, text, folded)};
}

static int hold(struct matching *work, struct mr_bytes text, struct holder holder)
{
    uint8_t folded[MR_FOLDED_BYTES];
    uint32_t number;

    if (mr_blobs_add(&work->keys, fold(work, work->home_flags, text, folded), &number, work->error))
        return -1;
    return number > work->holders.count ? MR_PUSH(&work->holders, holder, work->error) : 0;
}

static const struct holder *holder_of(const struct matching *work, struct mr_bytes text)
{
    uint8_t folded[MR_FOLDED_BYTES];
    const uint32_t number = mr_blobs_find(&work->keys, fold(work, work->home_flags, text, folded));

    return number ? &work->holders.items[number - 1] : NULL;
}

static int hold_live_names(struct matching *work)
{
    const struct mr_snapshot *files = &work->host->files;
    const struct mr_children children = mr_node_children(files, work->home);

    for (uint32_t name = children.first; name < children.end; name++) {
        if (hold(work, mr_name_text(files, name), (struct holder){name, MR_NONE}))
            return -1;
    }
    for (uint32_t name = children.first; name < children.end; name++) {
        if (files->names.items[name].short_length &&
            hold(work, mr_name_short_text(files, name), (struct holder){MR_NONE, MR_NONE}))
            return -1;
    }
    return 0;
}

/* Names that clashed in their old directory too, as NTFS allows, may do so again. */
static bool clashed_before(const struct matching *work, uint32_t name, uint32_t other)
{
    const struct mr_snapshot *snapshot = work->source->snapshot;
    uint8_t folded[2][MR_FOLDED_BYTES];

    return other != MR_NONE && mr_source_is_native(work->source, work->host) &&
           mr_bytes_equal(fold(work, work->old_flags, mr_name_text(snapshot, name), folded[0]),
                          fold(work, work->old_flags, mr_name_text(snapshot, other), folded[1]));
}

static int try_live(struct matching *work, const struct mr_entry_plan *entry, uint32_t live,
                    enum mr_fate *fate)
{
    const struct mr_snapshot *files = &work->host->files;
    const uint32_t node = work->source->snapshot->names.items[entry->name].node;
    const uint32_t live_node = files->names.items[live].node;
    const struct mr_node *held = &files->nodes.items[live_node];
    bool alike = false;

    if (work->claimed[live])
        return 0;
    if (entry->stream == MR_NONE
            ? mr_compare_nodes(&work->comparer, node, live_node, &alike, work->error)
            : held->type == MR_TYPE_FILE &&
                  mr_compare_streams(&work->comparer, entry->stream, held->first_stream, &alike,
                                     work->error))
        return -1;
    if (!alike)
        return 0;
    work->claimed[live] = 1;
    if (entry->stream == MR_NONE && work->match->ids[node] == MR_NONE)
        work->match->ids[node] = held->id;
    *fate = MR_FATE_PRESENT;
    return 0;
}

/* Leaves the fate MR_FATE_NONE if this attempt's name is taken. `exactly`: its old spelling only.
 */
static int try_name(struct matching *work, const struct mr_entry_plan *entry, bool exactly,
                    enum mr_fate *fate)
{
    const struct mr_snapshot *files = &work->host->files;
    struct mr_name_buffer buffer;
    const bool unchanged = mr_match_spell(work->source, work->host, entry, &buffer);
    const struct mr_bytes text = {buffer.bytes, buffer.length};

    *fate = MR_FATE_NONE;
    if ((exactly && !unchanged) || (work->home == files->root && work->host->fs->reserves_name &&
                                    work->host->fs->reserves_name(text)))
        return 0;
    const uint32_t live = work->home == MR_NONE ? MR_NONE : mr_node_child(files, work->home, text);
    if (live != MR_NONE)
        return try_live(work, entry, live, fate);
    const struct holder *holder = holder_of(work, text);
    if (holder && holder->live != MR_NONE)
        return exactly ? 0 : try_live(work, entry, holder->live, fate);
    if (holder && !(unchanged && clashed_before(work, entry->name, holder->own)))
        return 0;
    *fate = MR_FATE_NEW;
    return hold(work, text, (struct holder){MR_NONE, unchanged ? entry->name : MR_NONE});
}

static int find_name(struct matching *work, struct mr_entry_plan *entry, enum mr_fate *fate)
{
    for (;; entry->attempt++) {
        if (try_name(work, entry, false, fate) || mr_meter_add(&work->meter, 0, work->error))
            return -1;
        if (*fate == MR_FATE_NONE &&
            work->source->snapshot->names.items[entry->name].space == MR_NAME_ENCRYPTED)
            *fate = MR_FATE_BLOCKED;
        if (*fate != MR_FATE_NONE)
            return 0;
    }
}

static bool is_first_selected(const struct mr_source *source, uint32_t name)
{
    const struct mr_snapshot *snapshot = source->snapshot;
    uint32_t first = snapshot->nodes.items[snapshot->names.items[name].node].first_name;

    while (!source->selected[first])
        first = snapshot->names.items[first].next_link;
    return first == name;
}

static int match_stand_ins(struct matching *work, uint32_t name)
{
    const struct mr_snapshot *snapshot = work->source->snapshot;
    const uint32_t node = snapshot->names.items[name].node;
    const struct mr_node *held = &snapshot->nodes.items[node];

    for (uint32_t i = held->first_stream; i < held->first_stream + held->stream_count; i++) {
        struct mr_entry_plan entry = {name, i, 0};
        enum mr_fate fate;

        if (!snapshot->streams.items[i].name ||
            i == mr_wof_packed_stream(snapshot, held->first_stream) ||
            mr_source_stream_is_damaged(work->source, i) ||
            mr_source_node_is_damaged(work->source, node) || !is_first_selected(work->source, name))
            continue;
        if (find_name(work, &entry, &fate) ||
            (fate == MR_FATE_NEW && MR_PUSH(&work->match->stand_ins, entry, work->error)))
            return -1;
    }
    return 0;
}

/* Names that can keep their spelling go first, so that no changed one takes theirs. */
static int match_names(struct matching *work, struct mr_children children)
{
    struct mr_match *match = work->match;

    for (int round = 0; round < 2; round++) {
        for (uint32_t name = children.first; name < children.end; name++) {
            struct mr_entry_plan entry = {name, MR_NONE, 0};
            enum mr_fate fate;

            if (!work->source->selected[name] || match->fates[name] != MR_FATE_NONE)
                continue;
            if ((round ? find_name(work, &entry, &fate) : try_name(work, &entry, true, &fate)) ||
                mr_meter_add(&work->meter, fate != MR_FATE_NONE, work->error))
                return -1;
            match->fates[name] = (uint8_t)fate;
            if (entry.attempt)
                match->attempts[name] = entry.attempt;
        }
    }
    for (uint32_t name = children.first;
         name < children.end && !work->host->fs->abilities.named_streams; name++) {
        if (work->source->selected[name] && match_stand_ins(work, name))
            return -1;
    }
    return 0;
}

static uint32_t native_flags(const struct mr_snapshot *snapshot, uint32_t node)
{
    struct mr_node_info info;

    mr_node_describe(snapshot, node, &info);
    return info.native_flags;
}

static int match_directory(struct matching *work, uint32_t node)
{
    const struct mr_source *source = work->source;
    const struct mr_children children = mr_node_children(source->snapshot, node);
    const uint32_t id = work->match->ids[node];

    if (id == MR_NONE && mr_source_is_native(source, work->host)) {
        for (uint32_t name = children.first; name < children.end; name++)
            work->match->fates[name] = source->selected[name] ? MR_FATE_NEW : MR_FATE_NONE;
        return mr_meter_add(&work->meter, children.end - children.first, work->error);
    }
    work->home = id == MR_NONE ? MR_NONE : mr_node_find(&work->host->files, id);
    work->home_flags = id == MR_NONE ? 0 : native_flags(&work->host->files, work->home);
    work->old_flags = native_flags(source->snapshot, node);
    work->holders.count = 0;
    const bool failed = (id != MR_NONE && hold_live_names(work)) || match_names(work, children);
    mr_blobs_release(&work->keys);
    return failed ? -1 : 0;
}

static int compare_entries(const void *left, const void *right)
{
    const struct mr_entry_plan *a = left;
    const struct mr_entry_plan *b = right;

    return a->name != b->name ? MR_COMPARE(a->name, b->name) : MR_COMPARE(a->stream, b->stream);
}

static int match_tree(struct matching *work)
{
    const struct mr_snapshot *snapshot = work->source->snapshot;
    const struct mr_snapshot *files = &work->host->files;
    const uint8_t *selected = work->source->selected;

    memset(work->match->ids, 0xff, snapshot->nodes.count * sizeof *work->match->ids);
    work->match->ids[snapshot->root] = files->nodes.items[files->root].id;
    if (match_directory(work, snapshot->root))
        return -1;
    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(snapshot, name, selected[name])) {
        const uint32_t node = snapshot->names.items[name].node;

        if (selected[name] && snapshot->nodes.items[node].type == MR_TYPE_DIRECTORY &&
            match_directory(work, node))
            return -1;
    }
    MR_SORT(&work->match->stand_ins, compare_entries);
    return 0;
}

int mr_match_run(const struct mr_source *source, const struct mr_host *host,
                 const struct mr_observer *observer, struct mr_match *match, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = source->snapshot;
    struct matching work = {.source = source,
                            .host = host,
                            .match = match,
                            .error = error,
                            .comparer = {.source = source, .host = host, .observer = observer},
                            .claimed = calloc(host->files.names.count + 1, 1)};

    match->fates = calloc(snapshot->names.count + 1, 1);
    match->attempts = calloc(snapshot->names.count + 1, sizeof *match->attempts);
    match->ids = malloc(snapshot->nodes.count * sizeof *match->ids);
    mr_meter_start(&work.meter, observer, "Comparing with the present files", MR_UNIT_ITEMS,
                   snapshot->names.count);
    const int result = work.claimed && match->fates && match->attempts && match->ids
                           ? match_tree(&work)
                           : mr_fail_memory(error);
    mr_meter_finish(&work.meter);
    mr_comparer_release(&work.comparer);
    free(work.claimed);
    free(work.holders.items);
    return result;
}

void mr_match_release(struct mr_match *match)
{
    free(match->fates);
    free(match->attempts);
    free(match->ids);
    free(match->stand_ins.items);
    memset(match, 0, sizeof *match);
}

bool mr_match_makes(const struct mr_match *match, const struct mr_source *source, uint32_t name)
{
    const uint32_t node = source->snapshot->names.items[name].node;

    return match->fates[name] == MR_FATE_NEW &&
           (match->ids[node] != MR_NONE || !mr_source_node_is_damaged(source, node));
}

static int report_new(const struct mr_match *match, const struct mr_source *source, uint32_t name,
                      struct mr_report *report, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = source->snapshot;
    const uint32_t node = snapshot->names.items[name].node;

    /* A hurt file may live on under another of its names, to which this one is linked. */
    if (source->survey && (match->ids[node] == MR_NONE || !mr_source_node_is_damaged(source, node)))
        return mr_survey_report_name(source->survey, snapshot, name, report, error);
    mr_report_state(report, snapshot, name, source->survey ? MR_PRESENT : MR_UNCHECKED);
    return 0;
}

int mr_match_report(const struct mr_match *match, const struct mr_source *source,
                    struct mr_report *report, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = source->snapshot;
    int result = 0;

    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE && !result;
         name = mr_name_next(snapshot, name, source->selected[name])) {
        if (match->fates[name] == MR_FATE_PRESENT)
            mr_report_state(report, snapshot, name, MR_PRESENT);
        else if (match->fates[name] == MR_FATE_NEW)
            result = report_new(match, source, name, report, error);
        else if (match->fates[name] == MR_FATE_BLOCKED)
            result = mr_report_problem(
                report, snapshot, name, MR_LOST,
                "another file has its encrypted name, which cannot be changed", NULL, error);
    }
    return result;
}
