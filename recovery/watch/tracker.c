/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "watch/tracker.h"

#include "volume/families.h"

struct draft {
    struct mr_snapshot changed;
    MR_ARRAY(uint32_t) removed;
};

static uint32_t root_id(const struct mr_tracker *tracker)
{
    return mr_fs_of(tracker->tree.scanned.header.volume.family)->root_id;
}

int mr_tracker_reset(struct mr_tracker *tracker, struct mr_snapshot *scanned,
                     struct mr_error *error)
{
    const struct mr_snapshot *held = &tracker->tree.scanned;

    mr_tree_state_reset(&tracker->tree, scanned);
    mr_changes_release(&tracker->changes);
    mr_changes_release(&tracker->by_id);
    tracker->touches.count = 0;
    tracker->unpublished.count = 0;
    for (size_t i = 0; i < held->streams.count; i++) {
        const struct mr_stream *stream = &held->streams.items[i];
        const struct mr_touch touch = {.id = held->nodes.items[stream->node].id,
                                       .written = true,
                                       .since_ns = held->header.taken_ns};

        if (stream->flags & MR_STREAM_UNSTABLE && MR_PUSH(&tracker->touches, touch, error))
            return -1;
    }
    return 0;
}

void mr_tracker_release(struct mr_tracker *tracker)
{
    mr_tree_state_release(&tracker->tree);
    mr_changes_release(&tracker->changes);
    mr_changes_release(&tracker->by_id);
    MR_RELEASE(&tracker->touches);
    MR_RELEASE(&tracker->unpublished);
}

struct mr_backlog mr_tracker_backlog(const struct mr_tracker *tracker)
{
    struct mr_backlog backlog = {tracker->unpublished.count, tracker->unpublished_since_ns};

    for (size_t i = 0; i < tracker->touches.count; i++)
        mr_backlog_add(&backlog, tracker->touches.items[i].since_ns);
    mr_backlog_add_changes(&backlog, &tracker->changes);
    mr_monitor_backlog(tracker->monitor, &backlog);
    mr_backlog_add_ids(&backlog, &tracker->by_id);
    return backlog;
}

/* Built from its end; a cycle, which moves that are half resolved can make, runs out of room. */
bool mr_tracker_path(const struct mr_tracker *tracker, uint32_t id, char *path, size_t size)
{
    size_t start = size - 1;

    path[start] = '\0';
    while (id != root_id(tracker)) {
        struct mr_name_cursor cursor = {0};
        struct mr_name_info name;

        if (!mr_tree_state_next_name(&tracker->tree, id, &cursor, &name) ||
            name.text.length >= start)
            return false;
        if (start != size - 1)
            path[--start] = '/';
        start -= name.text.length;
        memcpy(path + start, name.text.data, name.text.length);
        id = name.parent_id;
    }
    memmove(path, path + start, size - start);
    return true;
}

static int draft_node(const struct mr_tracker *tracker, uint32_t id, struct draft *draft,
                      struct mr_error *error)
{
    const struct mr_tree_state *tree = &tracker->tree;
    const size_t names_before = draft->changed.names.count;
    struct mr_name_cursor cursor = {0};
    struct mr_name_info name;
    uint32_t node;
    const struct mr_snapshot *holder = mr_tree_state_node(tree, id, &node);

    while (holder && mr_tree_state_next_name(tree, id, &cursor, &name)) {
        if (!mr_tree_state_is_directory(tree, name.parent_id))
            continue;
        if (mr_snapshot_add_name(&draft->changed, &name, error))
            return -1;
        if (holder->nodes.items[node].type == MR_TYPE_DIRECTORY)
            break; /* caught in a move, it may have two; the newer comes first */
    }
    if (holder && (draft->changed.names.count > names_before || id == root_id(tracker)))
        return mr_snapshot_copy_node(&draft->changed, holder, node, error);
    return MR_PUSH(&draft->removed, id, error);
}

int mr_tracker_publish(struct mr_tracker *tracker, int64_t taken_ns,
                       int (*send)(void *context, struct mr_update *update, struct mr_error *error),
                       void *context, struct mr_error *error)
{
    struct draft draft = {.changed.header.volume = tracker->tree.scanned.header.volume};
    uint32_t *ids = tracker->unpublished.items;
    size_t count = 0;
    int result = 0;

    MR_SORT(&tracker->unpublished, mr_compare_ids);
    for (size_t i = 0; i < tracker->unpublished.count; i++)
        if (count == 0 || ids[count - 1] != ids[i])
            ids[count++] = ids[i];
    tracker->unpublished.count = count;
    for (size_t i = 0; i < count && result == 0; i++)
        result = draft_node(tracker, ids[i], &draft, error);

    struct mr_update update = {taken_ns, 0, &draft.changed, draft.removed.items,
                               draft.removed.count};

    if (result == 0 && count)
        result = send(context, &update, error);
    if (result == 0)
        tracker->unpublished.count = 0;
    mr_snapshot_release(&draft.changed);
    MR_RELEASE(&draft.removed);
    return result;
}
