/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Turning nodes and names, added in any order and known by id, into a sorted tree. */
#include <inttypes.h>
#include <stdio.h>

#include "base/sort.h"
#include "snapshot/build.h"
#include "snapshot/overlaps.h"

/* The id of the directory for orphans, or the nearest free one below it. */
#define ORPHANS_ID (MR_NONE - 1)

struct finishing {
    struct mr_snapshot *snapshot;
    bool strict;
    uint32_t orphans; /* a node; MR_NONE when strict */
    struct mr_error *error;
};

static int refuse(const struct finishing *work, const char *fault)
{
    return mr_fail(work->error, MR_E_CORRUPT, "it has %s", fault);
}

/* While nodes are sorted, first_name holds the order in which they were added. */
static int compare_nodes(const void *left, const void *right)
{
    const struct mr_node *a = left;
    const struct mr_node *b = right;

    return MR_COMPARE(a->first_name, b->first_name);
}

static bool lacks_content(const struct mr_snapshot *snapshot, const struct mr_node *node)
{
    return node->type == MR_TYPE_FILE &&
           (!node->stream_count || snapshot->streams.items[node->first_stream].name);
}

static int sort_nodes(const struct finishing *work, uint32_t root_id)
{
    struct mr_snapshot *snapshot = work->snapshot;
    struct mr_node *nodes = snapshot->nodes.items;
    const size_t count = snapshot->nodes.count;
    size_t kept = 0;

    for (size_t i = 0; i < count; i++)
        nodes[i].first_name = (uint32_t)i;
    MR_SORT_BY(&snapshot->nodes, struct mr_node, id, compare_nodes);
    for (size_t i = 0; i < count; i++) {
        if ((i + 1 < count && nodes[i + 1].id == nodes[i].id) ||
            lacks_content(snapshot, &nodes[i]) ||
            (nodes[i].id == root_id && nodes[i].type != MR_TYPE_DIRECTORY))
            continue;
        nodes[kept] = nodes[i];
        nodes[kept++].first_name = MR_NONE;
    }
    snapshot->nodes.count = kept;
    return work->strict && kept < count ? refuse(work, "a repeated or malformed record") : 0;
}

static int compare_ids(const void *left, const void *right)
{
    return MR_COMPARE(*(const uint32_t *)left, *(const uint32_t *)right);
}

static int add_directory(struct mr_snapshot *snapshot, uint32_t id, struct mr_error *error)
{
    struct mr_node_info info = {.id = id, .type = MR_TYPE_DIRECTORY, .mode = 0755};

    for (size_t kind = 0; kind < MR_TIME_KINDS; kind++)
        info.times[kind].seconds = snapshot->header.taken_ns / 1000000000;
    return mr_snapshot_add_node(snapshot, &info, NULL, 0, error);
}

/* Makes a directory for each id that is wanted as one and missing, so siblings stay together. */
static int add_missing_directories(struct finishing *work, uint32_t root_id)
{
    struct mr_snapshot *snapshot = work->snapshot;
    MR_ARRAY(uint32_t) missing = {0};
    uint32_t orphans_id = ORPHANS_ID;
    uint32_t previous = root_id;
    int result = 0;

    while (mr_node_find(snapshot, orphans_id) != MR_NONE || orphans_id == root_id)
        orphans_id--;
    if (mr_node_find(snapshot, root_id) == MR_NONE)
        result = MR_PUSH(&missing, root_id, work->error);
    for (size_t i = 0; i < snapshot->names.count && !result; i++) {
        const uint32_t parent = snapshot->names.items[i].parent;

        if (parent != previous && mr_node_find(snapshot, parent) == MR_NONE)
            result = MR_PUSH(&missing, parent, work->error);
        previous = parent;
    }
    result = result || MR_PUSH(&missing, orphans_id, work->error);
    MR_SORT(&missing, compare_ids);
    for (size_t i = 0; i < missing.count && !result; i++) {
        if (i == 0 || missing.items[i] != missing.items[i - 1])
            result = add_directory(snapshot, missing.items[i], work->error);
    }
    free(missing.items);
    if (result || sort_nodes(work, root_id))
        return -1;
    work->orphans = mr_node_find(snapshot, orphans_id);
    return 0;
}

/* Names mostly come in the order of their nodes, and siblings together. */
static uint32_t find_near(const struct mr_snapshot *snapshot, uint32_t id, uint32_t near)
{
    for (size_t i = near; i < snapshot->nodes.count && i < (size_t)near + 2; i++) {
        if (snapshot->nodes.items[i].id == id)
            return (uint32_t)i;
    }
    return mr_node_find(snapshot, id);
}

/* Turns ids into nodes, and leaves in first_name one of each node's names. */
static int resolve_names(const struct finishing *work)
{
    struct mr_snapshot *snapshot = work->snapshot;
    struct mr_node *nodes = snapshot->nodes.items;
    struct mr_name name = {0};
    size_t kept = 0;

    for (size_t i = 0; i < snapshot->names.count; i++) {
        const struct mr_name before = name;

        name = snapshot->names.items[i];
        name.node = find_near(snapshot, name.node, before.node);
        name.parent = find_near(snapshot, name.parent, before.parent);
        if (name.node == MR_NONE || name.node == snapshot->root || name.node == work->orphans ||
            (nodes[name.node].type == MR_TYPE_DIRECTORY &&
             nodes[name.node].first_name != MR_NONE)) {
            if (work->strict)
                return refuse(work, "a name for no file, or a directory in two places");
            continue;
        }
        if (name.parent == MR_NONE || nodes[name.parent].type != MR_TYPE_DIRECTORY) {
            if (work->strict)
                return refuse(work, "a file in no directory");
            name.parent = work->orphans;
        }
        nodes[name.node].first_name = (uint32_t)kept;
        snapshot->names.items[kept++] = name;
    }
    snapshot->names.count = kept;
    return 0;
}

static int name_orphan(const struct finishing *work, uint32_t node)
{
    struct mr_snapshot *snapshot = work->snapshot;
    const bool is_top = node == work->orphans;
    char text[32] = MR_ORPHANS_NAME;

    if (work->strict)
        return refuse(work, "a directory with no name");
    if (!is_top)
        snprintf(text, sizeof text, "Folder %" PRIu32, snapshot->nodes.items[node].id);
    const struct mr_name_info info = {.node_id = node,
                                      .parent_id = is_top ? snapshot->root : work->orphans,
                                      .text = mr_bytes_of(text)};
    snapshot->nodes.items[node].first_name = (uint32_t)snapshot->names.count;
    return mr_snapshot_add_name(snapshot, &info, work->error);
}

#define ON_PATH UINT16_MAX

/* Gives `start` and the directories above it their depth, cutting a cycle or too long a way. */
static int anchor(const struct finishing *work, uint32_t start, uint16_t *depths, uint32_t *path)
{
    struct mr_snapshot *snapshot = work->snapshot;
    const struct mr_node *nodes = snapshot->nodes.items;
    uint32_t length = 0;
    uint32_t at = start;

    while (!depths[at] && length < MR_MAX_DEPTH) {
        if (nodes[at].first_name == MR_NONE && name_orphan(work, at))
            return -1;
        depths[at] = ON_PATH;
        path[length++] = at;
        at = snapshot->names.items[nodes[at].first_name].parent;
    }
    while (length) {
        const uint32_t node = path[--length];

        if (!depths[at] || depths[at] > MR_MAX_DEPTH) {
            if (work->strict)
                return refuse(work, "a directory inside itself, or nested too deep");
            at = work->orphans;
            snapshot->names.items[nodes[node].first_name].parent = at;
        }
        depths[node] = (uint16_t)(depths[at] + 1);
        at = node;
    }
    return 0;
}

static int anchor_directories(const struct finishing *work)
{
    struct mr_snapshot *snapshot = work->snapshot;
    uint16_t *depths = calloc(snapshot->nodes.count + 1, sizeof *depths);
    uint32_t *path = malloc(MR_MAX_DEPTH * sizeof *path);
    int result = depths && path ? 0 : mr_fail_memory(work->error);

    if (!result) {
        depths[snapshot->root] = 1;
        if (!work->strict)
            depths[work->orphans] = 2;
    }
    for (size_t i = 0; i < snapshot->names.count && !result; i++)
        result = anchor(work, snapshot->names.items[i].parent, depths, path);
    free(depths);
    free(path);
    for (size_t i = 0; i < snapshot->names.count && !result; i++) {
        if (snapshot->names.items[i].parent == work->orphans)
            return name_orphan(work, work->orphans);
    }
    return result;
}

/* `moved` gets each node's new index. */
static void drop_nameless_nodes(struct mr_snapshot *snapshot, uint32_t *moved)
{
    struct mr_node *nodes = snapshot->nodes.items;
    struct mr_stream *streams = snapshot->streams.items;
    uint32_t kept = 0;

    for (size_t i = 0; i < snapshot->streams.count; i++)
        streams[i].node = MR_NONE;
    for (uint32_t i = 0; i < snapshot->nodes.count; i++) {
        if (nodes[i].first_name == MR_NONE && i != snapshot->root)
            continue;
        for (uint32_t s = 0; s < nodes[i].stream_count; s++)
            streams[nodes[i].first_stream + s].node = kept;
        moved[i] = kept;
        nodes[kept] = nodes[i];
        nodes[kept++].first_stream = 0;
    }
    snapshot->nodes.count = kept;
    kept = 0;
    for (size_t i = 0; i < snapshot->streams.count; i++) {
        if (streams[i].node == MR_NONE)
            continue;
        if (!kept || streams[kept - 1].node != streams[i].node)
            nodes[streams[i].node].first_stream = kept;
        streams[kept++] = streams[i];
    }
    snapshot->streams.count = kept;
}

static int compact(const struct finishing *work)
{
    struct mr_snapshot *snapshot = work->snapshot;
    const size_t count = snapshot->nodes.count;
    uint32_t *moved = calloc(count + 1, sizeof *moved);

    if (!moved)
        return mr_fail_memory(work->error);
    drop_nameless_nodes(snapshot, moved);
    for (size_t i = 0; i < snapshot->names.count; i++) {
        snapshot->names.items[i].node = moved[snapshot->names.items[i].node];
        snapshot->names.items[i].parent = moved[snapshot->names.items[i].parent];
    }
    snapshot->root = moved[snapshot->root];
    free(moved);
    return work->strict && snapshot->nodes.count < count ? refuse(work, "a file with no name") : 0;
}

/* qsort takes no context, and qsort_r is not on every system that this file is built for. */
static _Thread_local const uint8_t *sorted_text;

static int compare_places(const struct mr_name *a, const struct mr_name *b)
{
    if (a->parent != b->parent)
        return MR_COMPARE(a->parent, b->parent);
    return mr_bytes_compare((struct mr_bytes){sorted_text + a->text, a->length},
                            (struct mr_bytes){sorted_text + b->text, b->length});
}

static int compare_names(const void *left, const void *right)
{
    const struct mr_name *a = left;
    const struct mr_name *b = right;
    const int order = compare_places(a, b);

    return order ? order : MR_COMPARE(a->node, b->node);
}

/* Puts the node's id after a repeated name, cut at a character so that the whole still fits. */
static int add_suffix(struct mr_snapshot *snapshot, uint32_t index, unsigned round,
                      struct mr_error *error)
{
    struct mr_name *name = &snapshot->names.items[index];
    const struct mr_bytes old = mr_name_text(snapshot, index);
    size_t length = MR_MIN(old.length, 220);
    char text[256];

    while (length && length < old.length && (old.data[length] & 0xc0) == 0x80)
        length--;
    memcpy(text, old.data, length);
    length += (size_t)snprintf(text + length, sizeof text - length,
                               round ? " (%" PRIu32 "-%u)" : " (%" PRIu32 ")",
                               snapshot->nodes.items[name->node].id, round);
    if (snapshot->text.count + length > UINT32_MAX)
        return mr_fail_memory(error);
    if (MR_RESERVE(&snapshot->text, snapshot->text.count + length, error))
        return -1;
    memcpy(snapshot->text.items + snapshot->text.count, text, length);
    name->text = (uint32_t)snapshot->text.count;
    name->length = (uint16_t)length;
    name->short_length = 0;
    if (name->space != MR_NAME_ENCRYPTED)
        name->space = MR_NAME_POSIX;
    snapshot->text.count += length;
    return 0;
}

static int sort_names(const struct finishing *work)
{
    struct mr_snapshot *snapshot = work->snapshot;
    bool renamed = true;

    for (unsigned round = 0; renamed; round++) {
        struct mr_name previous = {.parent = MR_NONE};
        uint32_t kept = 0;

        sorted_text = snapshot->text.items;
        MR_SORT_BY(&snapshot->names, struct mr_name, parent, compare_names);
        renamed = false;
        for (size_t i = 0; i < snapshot->names.count; i++) {
            const struct mr_name name = snapshot->names.items[i];
            const bool repeated = compare_places(&previous, &name) == 0;

            if (repeated && (work->strict || round > 8))
                return refuse(work, "two files of one name in a directory");
            if (repeated && previous.node == name.node)
                continue;
            previous = name;
            snapshot->names.items[kept++] = name;
            if (repeated && add_suffix(snapshot, kept - 1, round, work->error))
                return -1;
            sorted_text = snapshot->text.items;
            renamed |= repeated;
        }
        snapshot->names.count = kept;
    }
    return 0;
}

static void link_names(struct mr_snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->nodes.count; i++)
        snapshot->nodes.items[i].first_name = MR_NONE;
    for (size_t i = snapshot->names.count; i > 0; i--) {
        struct mr_name *name = &snapshot->names.items[i - 1];

        name->next_link = snapshot->nodes.items[name->node].first_name;
        snapshot->nodes.items[name->node].first_name = (uint32_t)(i - 1);
    }
}

static void add_up(struct mr_snapshot *snapshot)
{
    struct mr_totals totals = {0};
    uint32_t counted = MR_NONE;

    for (size_t i = 0; i < snapshot->names.count; i++) {
        const uint8_t type = snapshot->nodes.items[snapshot->names.items[i].node].type;

        totals.files += type == MR_TYPE_FILE;
        totals.directories += type == MR_TYPE_DIRECTORY;
    }
    totals.others = snapshot->names.count - totals.files - totals.directories;
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        totals.data_bytes += mr_stream_stored_bytes(snapshot, i);
        if (stream->place != MR_PLACE_EXTENTS && stream->size_bytes && stream->node != counted) {
            totals.small_files += snapshot->nodes.items[stream->node].type == MR_TYPE_FILE;
            counted = stream->node;
        }
    }
    snapshot->header.totals = totals;
}

int mr_snapshot_finish(struct mr_snapshot *snapshot, uint32_t root_id, enum mr_finish how,
                       struct mr_error *error)
{
    struct finishing work = {snapshot, how == MR_FINISH_STRICT, MR_NONE, error};

    if (sort_nodes(&work, root_id) || (!work.strict && add_missing_directories(&work, root_id)))
        return -1;
    snapshot->root = mr_node_find(snapshot, root_id);
    if (snapshot->root == MR_NONE)
        return refuse(&work, "no root directory");
    if (resolve_names(&work) || anchor_directories(&work) || compact(&work) || sort_names(&work))
        return -1;
    link_names(snapshot);
    add_up(snapshot);
    return mr_find_overlaps(snapshot, how, error);
}

int mr_snapshot_keep(struct mr_snapshot *snapshot, const uint8_t *selected, struct mr_error *error)
{
    size_t kept = 0;

    if (!snapshot->names.count || !memchr(selected, 0, snapshot->names.count))
        return 0;
    for (size_t i = 0; i < snapshot->names.count; i++) {
        struct mr_name name = snapshot->names.items[i];

        name.node = snapshot->nodes.items[name.node].id;
        name.parent = snapshot->nodes.items[name.parent].id;
        if (selected[i])
            snapshot->names.items[kept++] = name;
    }
    snapshot->names.count = kept;
    return mr_snapshot_finish(snapshot, snapshot->nodes.items[snapshot->root].id, MR_FINISH_MEND,
                              error);
}
