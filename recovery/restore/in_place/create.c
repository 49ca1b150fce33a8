/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/create.h"

#include <stdio.h>

#include "base/sort.h"
#include "base/text.h"
#include "restore/in_place/streams.h"
#include "snapshot/chunks.h"

/* Generous room for a name's metadata, used only to decide whether neighbours can be spared. */
#define ROOM_A_NAME_BYTES (4 * MR_KIB)
#define ROOM_BASE_BYTES (8 * MR_MIB)

struct mr_placing {
    struct mr_placing_request request;
    struct mr_space space;
    struct mr_ranges shielded;
    struct mr_writer *writer;
    struct mr_gatherer gatherer;
    struct mr_loss_listener listener;
    uint32_t name_in_hand;
    bool remark_failed;
    uint64_t name_count; /* planned */
    uint64_t names_created;
};

static const struct mr_writer_ops *writer_of(const struct mr_placing *placing)
{
    return placing->request.host->fs->writer;
}

static void remark(void *context, const char *text)
{
    struct mr_placing *placing = context;
    struct mr_error ignored;

    if (mr_report_remark(placing->request.report, placing->name_in_hand, text, &ignored))
        placing->remark_failed = true;
}

/* `selected` has a byte for each name, or is NULL for all. */
static bool has_encrypted(const struct mr_snapshot *snapshot, const uint8_t *selected)
{
    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        if ((!selected || selected[name]) &&
            mr_node_flags(snapshot, snapshot->names.items[name].node) & MR_NODE_ENCRYPTED)
            return true;
    }
    return false;
}

static int inherit(struct mr_placing *placing, struct mr_error *error)
{
    const struct mr_source *source = placing->request.source;
    const struct mr_host *host = placing->request.host;
    struct mr_space *space = &placing->space;
    struct mr_ranges bad = {0};

    if (!writer_of(placing)->inherit || !mr_source_is_native(source, host))
        return 0;
    const struct mr_heritage heritage = {
        .volume = &source->snapshot->header.volume,
        .origin = source->snapshot->header.origin,
        .shift_bytes = source->shift_bytes,
        .used = &host->usage.used,
        .present_files = &host->files,
        .takes_over = placing->request.takes_over,
        .brings_encrypted = has_encrypted(source->snapshot, source->selected),
        .meets_encrypted = host->files.skipped_count || has_encrypted(&host->files, NULL)};
    const bool failed = writer_of(placing)->inherit(placing->writer, &heritage, &bad, error) ||
                        mr_ranges_subtract(&space->adoptable, &bad, error) ||
                        mr_ranges_subtract(&space->unclaimed, &bad, error) ||
                        mr_ranges_subtract(&space->fence, &bad, error);

    mr_ranges_release(&bad);
    return failed ? -1 : 0;
}

int mr_placing_start(const struct mr_placing_request *request, struct mr_placing **result,
                     struct mr_error *error)
{
    struct mr_placing *placing = calloc(1, sizeof *placing);

    *result = placing;
    if (!placing)
        return mr_fail_memory(error);
    placing->request = *request;
    placing->listener = (struct mr_loss_listener){placing, remark};
    placing->name_in_hand = MR_NONE;
    if (mr_ranges_unite(&placing->space.spared, request->spared, error) ||
        mr_space_find_stale(&placing->space, request->source, request->replayed, error) ||
        mr_space_survey(&placing->space, request->source, request->host, error) ||
        writer_of(placing)->open(request->overlay, &placing->listener, &placing->writer, error) ||
        inherit(placing, error))
        return -1;
    placing->gatherer = (struct mr_gatherer){.source = request->source,
                                             .host = request->host,
                                             .writer = placing->writer,
                                             .overlay = request->overlay,
                                             .space = &placing->space,
                                             .observer = request->observer};
    return mr_gatherer_start(&placing->gatherer, error);
}

int mr_placing_fence(struct mr_placing *placing, struct mr_error *error)
{
    const struct mr_space *space = &placing->space;

    if (mr_ranges_unite(&placing->shielded, &space->named, error) ||
        mr_ranges_unite(&placing->shielded, &space->spared, error) ||
        writer_of(placing)->shield_records(placing->writer, &placing->shielded, error))
        return -1;
    return writer_of(placing)->mark(placing->writer, &space->fence, true, error);
}

static const struct mr_entry_plan root_entry = {MR_NONE, MR_NONE, 0};

static bool restores_root_streams(const struct mr_placing *placing)
{
    const struct mr_snapshot *files = &placing->request.host->files;

    return placing->request.takes_over && !files->nodes.items[files->root].stream_count &&
           !mr_streams_obstacle(&placing->gatherer, &root_entry);
}

static int measure(struct mr_placing *placing, uint64_t *node_count, uint64_t *pool_bytes,
                   struct mr_error *error)
{
    const struct mr_snapshot *snapshot = placing->request.source->snapshot;
    const struct mr_match *match = placing->request.match;

    for (uint32_t node = 0; node < snapshot->nodes.count; node++) {
        struct mr_entry_plan entry = {MR_NONE, MR_NONE, 0};

        for (uint32_t name = snapshot->nodes.items[node].first_name; name != MR_NONE;
             name = snapshot->names.items[name].next_link) {
            if (mr_match_makes(match, placing->request.source, name)) {
                entry.name = name;
                placing->name_count++;
            }
        }
        if (entry.name == MR_NONE || match->ids[node] != MR_NONE ||
            mr_streams_obstacle(&placing->gatherer, &entry))
            continue;
        ++*node_count;
        if (mr_streams_measure(&placing->gatherer, &entry, pool_bytes, error))
            return -1;
    }
    for (size_t i = 0; i < match->stand_ins.count; i++) {
        if (mr_streams_measure(&placing->gatherer, &match->stand_ins.items[i], pool_bytes, error))
            return -1;
    }
    *node_count += match->stand_ins.count;
    placing->name_count += match->stand_ins.count;
    return restores_root_streams(placing)
               ? mr_streams_measure(&placing->gatherer, &root_entry, pool_bytes, error)
               : 0;
}

static int claim(struct mr_placing *placing, const struct mr_ranges *clusters,
                 struct mr_error *error)
{
    if (!clusters->count)
        return 0;
    if (mr_space_claim(&placing->space, clusters, error))
        return -1;
    return writer_of(placing)->mark(placing->writer, clusters, true, error);
}

static int spare_neighbours(struct mr_placing *placing, uint64_t needed_bytes,
                            struct mr_error *error)
{
    struct mr_space *space = &placing->space;
    struct mr_ranges theirs = {0};

    if (!placing->request.neighbours->count)
        return 0;
    int result = mr_ranges_unite(&theirs, placing->request.neighbours, error);
    mr_ranges_widen(&theirs, space->cluster_bytes);
    result = result ? -1 : mr_ranges_intersect(&theirs, &space->unclaimed, error);
    if (!result && mr_ranges_total(&space->unclaimed) - mr_ranges_total(&theirs) >= needed_bytes)
        result = claim(placing, &theirs, error);
    else if (!result && theirs.count)
        mr_notice(placing->request.observer,
                  "This volume lies over other old partitions, and the restore needs some of "
                  "their space. If they hold files that you want, copy those out first.");
    mr_ranges_release(&theirs);
    return result;
}

int mr_placing_plan(struct mr_placing *placing, struct mr_error *error)
{
    struct mr_space *space = &placing->space;
    const uint64_t room_bytes = mr_ranges_total(&space->unclaimed);
    uint64_t node_count = 0;
    uint64_t pool_bytes = 0;

    if (measure(placing, &node_count, &pool_bytes, error))
        return -1;
    if (pool_bytes > room_bytes)
        return mr_fail(error, MR_E_NO_SPACE,
                       "%s (%s bytes) must be moved, and only %s (%s bytes) is free in both the "
                       "old and the new file system",
                       mr_size_text(pool_bytes).text, mr_count_text(pool_bytes).text,
                       mr_size_text(room_bytes).text, mr_count_text(room_bytes).text);
    if (spare_neighbours(placing,
                         pool_bytes + ROOM_BASE_BYTES + placing->name_count * ROOM_A_NAME_BYTES,
                         error) ||
        mr_space_choose_pool(space, pool_bytes, error) || claim(placing, &space->pool, error))
        return -1;
    return writer_of(placing)->reserve(placing->writer, node_count, error);
}

static int give_up(struct mr_placing *placing, const struct mr_entry_plan *entry,
                   enum mr_state state, const char *reason, struct mr_error *error)
{
    if (entry->stream != MR_NONE)
        return mr_report_stream_problem(placing->request.report, entry->name, entry->stream, state,
                                        reason, NULL, error);
    return mr_report_problem(placing->request.report, placing->request.source->snapshot,
                             entry->name, state, reason, NULL, error);
}

static uint32_t count_children(const struct mr_placing *placing, uint32_t node)
{
    const struct mr_children children = mr_node_children(placing->request.source->snapshot, node);
    uint32_t count = 0;

    for (uint32_t name = children.first; name < children.end; name++)
        count += mr_match_makes(placing->request.match, placing->request.source, name);
    return count;
}

static int keep_runs(struct mr_placing *placing, const struct mr_gathered *gathered,
                     struct mr_error *error)
{
    for (size_t i = 0; i < gathered->run_count; i++) {
        if (mr_space_keep(&placing->space, &gathered->runs[i], error))
            return -1;
    }
    placing->request.report->bytes_adopted += gathered->adopted_bytes;
    placing->request.report->bytes_moved += gathered->moved_bytes;
    return 0;
}

static int create(struct mr_placing *placing, const struct mr_entry_plan *entry,
                  const struct mr_new_name *name, struct mr_gathered *gathered,
                  struct mr_error *error)
{
    const struct mr_snapshot *snapshot = placing->request.source->snapshot;
    const uint32_t node = snapshot->names.items[entry->name].node;
    const bool stand_in = entry->stream != MR_NONE;
    const char *obstacle = mr_streams_obstacle(&placing->gatherer, entry);
    uint32_t id;

    if (obstacle)
        return mr_fail(error, MR_E_UNSUPPORTED, "%s", obstacle);
    if (mr_streams_gather(&placing->gatherer, entry, gathered, error))
        return -1;
    const struct mr_new_node new_node = {snapshot,
                                         node,
                                         stand_in,
                                         gathered->streams,
                                         gathered->stream_count,
                                         stand_in ? 0 : count_children(placing, node)};
    if (writer_of(placing)->create(placing->writer, name, &new_node, &id, error))
        return -1;
    if (!stand_in)
        placing->request.match->ids[node] = id;
    if (!stand_in && mr_node_flags(snapshot, node) & MR_NODE_NO_DATA &&
        snapshot->nodes.items[node].type == MR_TYPE_FILE)
        remark(placing, "it is a placeholder or deduplicated: its data is not on this volume");
    return keep_runs(placing, gathered, error);
}

static int make(struct mr_placing *placing, const struct mr_entry_plan *entry,
                struct mr_error *error)
{
    const struct mr_snapshot *snapshot = placing->request.source->snapshot;
    const struct mr_name *old = &snapshot->names.items[entry->name];
    const uint32_t id = entry->stream == MR_NONE ? placing->request.match->ids[old->node] : MR_NONE;
    struct mr_name_buffer text;
    const bool unchanged =
        mr_match_spell(placing->request.source, placing->request.host, entry, &text);
    const bool as_it_was =
        unchanged && mr_source_is_native(placing->request.source, placing->request.host);
    const struct mr_new_name name = {placing->request.match->ids[old->parent],
                                     {text.bytes, text.length},
                                     as_it_was ? mr_name_short_text(snapshot, entry->name)
                                               : mr_bytes_of(""),
                                     as_it_was ? old->space : MR_NAME_POSIX};
    struct mr_gathered gathered = {0};

    placing->name_in_hand = entry->name;
    if (name.parent_id == MR_NONE)
        return give_up(placing, entry, MR_LOST, "its directory cannot be made on this volume",
                       error);
    if (id != MR_NONE ? writer_of(placing)->link(placing->writer, &name, id, error)
                      : create(placing, entry, &name, &gathered, error)) {
        if (!gathered.unreadable && error->cause != MR_E_UNSUPPORTED)
            return -1;
        const struct mr_error why = *error;
        return give_up(placing, entry, gathered.unreadable ? MR_DAMAGED : MR_LOST, why.what, error);
    }
    placing->names_created++;
    if (!unchanged) {
        char note[MR_MAX_NAME_BYTES + 64];

        snprintf(note, sizeof note, "%srestored as %s",
                 entry->stream == MR_NONE ? "" : "a stream is ", text.bytes);
        remark(placing, note);
    }
    return 0;
}

static int fill_directory(struct mr_placing *placing, uint32_t node, struct mr_meter *meter,
                          struct mr_error *error)
{
    const struct mr_match *match = placing->request.match;
    const struct mr_children children = mr_node_children(placing->request.source->snapshot, node);

    for (uint32_t name = children.first; name < children.end; name++) {
        const struct mr_entry_plan entry = {name, MR_NONE, match->attempts[name]};

        if (mr_match_makes(match, placing->request.source, name) &&
            (make(placing, &entry, error) || mr_meter_add(meter, 1, error)))
            return -1;
    }
    for (size_t i = MR_SEEK_BY(&match->stand_ins, struct mr_entry_plan, name, children.first);
         i < match->stand_ins.count && match->stand_ins.items[i].name < children.end; i++) {
        if (make(placing, &match->stand_ins.items[i], error) || mr_meter_add(meter, 1, error))
            return -1;
    }
    return 0;
}

static int fill_tree(struct mr_placing *placing, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = placing->request.source->snapshot;
    const uint8_t *selected = placing->request.source->selected;
    struct mr_meter meter;

    mr_meter_start(&meter, placing->request.observer, "Making files", MR_UNIT_ITEMS,
                   placing->name_count);
    int result = fill_directory(placing, snapshot->root, &meter, error);
    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE && !result;
         name = mr_name_next(snapshot, name, selected[name])) {
        const uint32_t node = snapshot->names.items[name].node;

        if (selected[name] && snapshot->nodes.items[node].type == MR_TYPE_DIRECTORY)
            result = fill_directory(placing, node, &meter, error);
    }
    mr_meter_finish(&meter);
    return result;
}

/* `existing` has the streams for a directory that a format made; it is NULL for any other. */
static int settle(struct mr_placing *placing, uint32_t node, const struct mr_gathered *existing,
                  struct mr_error *error)
{
    const struct mr_new_node directory = {.snapshot = placing->request.source->snapshot,
                                          .node = node,
                                          .streams = existing ? existing->streams : NULL,
                                          .stream_count = existing ? existing->stream_count : 0};

    placing->name_in_hand = directory.snapshot->nodes.items[node].first_name;
    return writer_of(placing)->settle(placing->writer, placing->request.match->ids[node],
                                      &directory, existing != NULL, error);
}

static int take_over(struct mr_placing *placing, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = placing->request.source->snapshot;
    struct mr_gathered root = {0};

    if (restores_root_streams(placing) &&
        (mr_streams_gather(&placing->gatherer, &root_entry, &root, error) ||
         keep_runs(placing, &root, error)))
        return -1;
    if (settle(placing, snapshot->root, &root, error))
        return -1;
    if (root.stream_count < snapshot->nodes.items[snapshot->root].stream_count)
        remark(placing, "not all streams of the root directory are restored");
    /* Salvage may have found nothing of the identity. */
    if (!snapshot->header.volume.uuid[0] && !snapshot->header.volume.label[0])
        return 0;
    return writer_of(placing)->set_identity(placing->writer, &snapshot->header.volume, error);
}

int mr_placing_create(struct mr_placing *placing, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = placing->request.source->snapshot;

    if (fill_tree(placing, error))
        return -1;
    for (uint32_t node = 0; node < snapshot->nodes.count; node++) {
        const struct mr_node *held = &snapshot->nodes.items[node];

        if (held->type == MR_TYPE_DIRECTORY && node != snapshot->root &&
            placing->request.match->ids[node] != MR_NONE &&
            placing->request.match->fates[held->first_name] == MR_FATE_NEW &&
            settle(placing, node, NULL, error))
            return -1;
    }
    if (placing->request.takes_over && take_over(placing, error))
        return -1;
    return placing->remark_failed ? mr_fail_memory(error) : 0;
}

int mr_placing_lift(struct mr_placing *placing, struct mr_error *error)
{
    struct mr_space *space = &placing->space;
    struct mr_writer *writer = placing->writer;

    mr_ranges_tidy(&space->kept);
    if (mr_ranges_subtract(&space->fence, &space->kept, error) ||
        writer_of(placing)->mark(writer, &space->fence, false, error))
        return -1;
    placing->writer = NULL;
    return writer_of(placing)->close(writer, error);
}

uint64_t mr_placing_names_created(const struct mr_placing *placing)
{
    return placing->names_created;
}

void mr_placing_free(struct mr_placing *placing)
{
    struct mr_error ignored;

    if (!placing)
        return;
    if (placing->writer)
        writer_of(placing)->close(placing->writer, &ignored);
    mr_gatherer_release(&placing->gatherer);
    mr_space_release(&placing->space);
    mr_ranges_release(&placing->shielded);
    free(placing);
}
