/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/carry.h"

#include "match/names.h"
#include "snapshot/compare.h"
#include "snapshot/select/select.h"

#define DAMAGED_PREFIX "(damaged) "

struct carrying {
    struct mr_snapshot *files;
    const struct mr_source *old;
    enum mr_carrying how;
    uint8_t *selected;
    uint32_t
        *counterparts; /* for each present directory, the old one of the same path, or MR_NONE */
    uint8_t *orphaned; /* for each present directory, whether it has lost its way to the root */
};

/* Whether the old snapshot brings this very file back, in the same directory unless that is lost.
 */
static bool is_superseded(const struct carrying *work, uint32_t name)
{
    const struct mr_snapshot *old = work->old->snapshot;
    const struct mr_name *held = &work->files->names.items[name];
    const uint32_t node = mr_node_find(old, work->files->nodes.items[held->node].id);

    if (node == MR_NONE || !mr_node_unchanged(old, node, work->files, held->node) ||
        mr_source_node_is_damaged(work->old, node))
        return false;
    for (uint32_t link = old->nodes.items[node].first_name; link != MR_NONE;
         link = old->names.items[link].next_link) {
        if (work->old->selected[link] &&
            (work->orphaned[held->parent] ||
             old->names.items[link].parent == work->counterparts[held->parent]))
            return true;
    }
    return false;
}

/* A directory counts even if it has changed: it is kept if anything in it is. */
static bool is_in_snapshot(const struct carrying *work, uint32_t live)
{
    const struct mr_snapshot *old = work->old->snapshot;
    const struct mr_node *held = &work->files->nodes.items[live];
    const uint32_t node = mr_node_find(old, held->id);

    if (node == MR_NONE)
        return false;
    return held->type == MR_TYPE_DIRECTORY
               ? old->nodes.items[node].type == MR_TYPE_DIRECTORY &&
                     old->nodes.items[node].generation == held->generation
               : mr_node_unchanged(old, node, work->files, live);
}

static bool is_in_doubt(const struct mr_snapshot *files, uint32_t node)
{
    const struct mr_node *held = &files->nodes.items[node];

    return held->type == MR_TYPE_FILE && held->stream_count &&
           files->streams.items[held->first_stream].flags &
               (MR_STREAM_INCOMPLETE | MR_STREAM_CONTESTED | MR_STREAM_GUESSED);
}

static bool is_proven_hurt(const struct carrying *work, uint32_t live)
{
    const struct mr_snapshot *old = work->old->snapshot;
    const struct mr_node *held = &work->files->nodes.items[live];
    const uint32_t node = mr_node_find(old, held->id);

    if (node == MR_NONE || held->type != MR_TYPE_FILE ||
        !mr_node_unchanged(old, node, work->files, live) ||
        !mr_source_node_is_damaged(work->old, node))
        return false;
    const uint32_t stream = old->nodes.items[node].first_stream;
    return old->streams.items[stream].first_hash != MR_NONE &&
           old->streams.items[stream].place == MR_PLACE_EXTENTS &&
           !(old->streams.items[stream].flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE)) &&
           mr_streams_coincide(old, stream, work->files, held->first_stream, 0);
}

/* The directory's names are out of order afterwards, which placing them does not mind. */
static int mark_damaged(struct mr_snapshot *files, uint32_t name, struct mr_error *error)
{
    const size_t prefix_length = sizeof DAMAGED_PREFIX - 1;
    const struct mr_bytes old = mr_name_text(files, name);
    struct mr_name *held = &files->names.items[name];
    uint8_t longer[sizeof DAMAGED_PREFIX + MR_MAX_NAME_BYTES] = DAMAGED_PREFIX;
    struct mr_name_buffer fitted;

    if (held->space == MR_NAME_ENCRYPTED ||
        (old.length > prefix_length && !memcmp(old.data, longer, prefix_length)))
        return 0;
    memcpy(longer + prefix_length, old.data, old.length);
    mr_name_fit(&mr_fs_of(files->header.volume.family)->abilities,
                (struct mr_bytes){longer, MR_MIN(prefix_length + old.length, MR_MAX_NAME_BYTES)},
                mr_bytes_of(""), false, 0, &fitted);
    if (MR_RESERVE(&files->text, files->text.count + fitted.length, error))
        return -1;
    memcpy(files->text.items + files->text.count, fitted.bytes, fitted.length);
    held->text = (uint32_t)files->text.count;
    held->length = (uint16_t)fitted.length;
    held->short_length = 0;
    held->space = MR_NAME_POSIX;
    files->text.count += fitted.length;
    return 0;
}

static void place_directory(const struct carrying *work, uint32_t name)
{
    const struct mr_snapshot *old = work->old->snapshot;
    const struct mr_name *held = &work->files->names.items[name];
    const struct mr_bytes text = mr_name_text(work->files, name);
    const uint32_t parent = work->counterparts[held->parent];
    const uint32_t twin = parent == MR_NONE ? MR_NONE : mr_node_child(old, parent, text);

    work->counterparts[held->node] = twin == MR_NONE ? MR_NONE : old->names.items[twin].node;
    work->orphaned[held->node] =
        work->orphaned[held->parent] ||
        (held->parent == work->files->root && mr_bytes_equal(text, mr_bytes_of(MR_ORPHANS_NAME)));
}

static void leave_out_superseded(const struct carrying *work)
{
    const struct mr_snapshot *files = work->files;

    work->counterparts[files->root] = work->old->snapshot->root;
    for (uint32_t name = mr_name_next(files, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(files, name, true)) {
        const uint32_t node = files->names.items[name].node;
        const bool is_directory = files->nodes.items[node].type == MR_TYPE_DIRECTORY;

        if (is_directory)
            place_directory(work, name);
        if ((is_directory && work->orphaned[node]) ||
            (work->how == MR_CARRY_NEWER ? is_in_snapshot(work, node)
                                         : is_superseded(work, name))) {
            work->selected[name] = 0;
            continue;
        }
        /* A directory that was left out is needed after all if anything in it stays. */
        for (uint32_t above = mr_name_parent(files, name);
             work->selected[name] && above != MR_NONE && !work->selected[above];
             above = mr_name_parent(files, above))
            work->selected[above] = 1;
    }
}

int mr_carry_select(struct mr_snapshot *files, const struct mr_source *old, enum mr_carrying how,
                    uint8_t **selected, struct mr_error *error)
{
    if (mr_select(files, NULL, NULL, selected, error))
        return -1;
    if (how == MR_CARRY_ALL)
        return 0;
    const struct carrying work = {files,
                                  old,
                                  how,
                                  *selected,
                                  calloc(files->nodes.count, sizeof *work.counterparts),
                                  calloc(files->nodes.count, 1)};
    int result = work.counterparts && work.orphaned ? 0 : mr_fail_memory(error);

    if (!result)
        leave_out_superseded(&work);
    for (uint32_t name = 0; name < files->names.count && !result; name++) {
        const uint32_t node = files->names.items[name].node;

        if (is_in_doubt(files, node) || (how == MR_CARRY_DAMAGED && is_proven_hurt(&work, node)))
            result = mark_damaged(files, name, error);
    }
    free(work.counterparts);
    free(work.orphaned);
    return result;
}
