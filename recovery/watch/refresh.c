/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading touched nodes from the device, and deciding what the tree state may say of each. */
#include "snapshot/chunks.h"
#include "snapshot/compare.h"
#include "watch/tracker.h"

#define FAILURES_BEFORE_REPORT 6
#define FIRST_WAIT_SECONDS 0.05
#define MAX_DOUBLINGS 10

struct refreshing {
    struct mr_tracker *tracker;
    struct mr_mounted *mounted;
    double started_seconds;
    struct mr_snapshot fresh;
    uint8_t *doubted; /* for each fresh node */
};

static int by_id(const void *a, const void *b)
{
    return MR_COMPARE(((const struct mr_touch *)a)->id, ((const struct mr_touch *)b)->id);
}

static void merge_touches(struct mr_tracker *tracker)
{
    struct mr_touch *touches = tracker->touches.items;
    size_t count = 0;

    MR_SORT(&tracker->touches, by_id);
    for (size_t i = 0; i < tracker->touches.count; i++) {
        const struct mr_touch next = touches[i];

        if (count == 0 || touches[count - 1].id != next.id)
            touches[count++] = next;

        struct mr_touch *last = &touches[count - 1];

        last->written |= next.written;
        last->relinked |= next.relinked;
        last->seen_as_directory |= next.seen_as_directory;
        last->failures = MR_MAX(last->failures, next.failures);
        last->since_ns = MR_MIN(last->since_ns, next.since_ns);
        last->due_seconds = MR_MIN(last->due_seconds, next.due_seconds);
    }
    tracker->touches.count = count;
}

static bool is_due(const struct refreshing *work, const struct mr_touch *touch)
{
    return work->tracker->hurried || touch->due_seconds <= work->started_seconds;
}

/* The tree state's record of the same file, as opposed to an earlier holder of its id. */
static const struct mr_snapshot *earlier_self(const struct refreshing *work, uint32_t node,
                                              uint32_t *old_node)
{
    const struct mr_node *now = &work->fresh.nodes.items[node];
    const struct mr_snapshot *old = mr_tree_state_node(&work->tracker->tree, now->id, old_node);

    return old && old->nodes.items[*old_node].generation == now->generation &&
                   old->nodes.items[*old_node].type == now->type
               ? old
               : NULL;
}

/* A file that was only moved, or given another owner, is not read again. */
static int keep_hashes(struct refreshing *work, uint32_t node, struct mr_error *error)
{
    struct mr_snapshot *fresh = &work->fresh;
    const struct mr_bytes unnamed = {0};
    const uint32_t stream = mr_node_stream(fresh, node, unnamed);
    uint32_t old_node;
    const struct mr_snapshot *old = earlier_self(work, node, &old_node);
    const uint32_t old_stream = old ? mr_node_stream(old, old_node, unnamed) : MR_NONE;

    if (stream == MR_NONE || old_stream == MR_NONE)
        return 0;

    const struct mr_stream *was = &old->streams.items[old_stream];
    const uint32_t count = mr_chunk_count(old, old_stream);
    const size_t first = fresh->hashes.count;

    if (was->first_hash == MR_NONE || was->place != MR_PLACE_EXTENTS ||
        was->flags & MR_STREAM_INCOMPLETE ||
        old->nodes.items[old_node].ticks[MR_TIME_MODIFIED] !=
            fresh->nodes.items[node].ticks[MR_TIME_MODIFIED] ||
        !mr_streams_coincide(old, old_stream, fresh, stream, 0))
        return 0;
    for (uint32_t i = 0; i < count; i++)
        if (MR_PUSH(&fresh->hashes, old->hashes.items[was->first_hash + i], error))
            return -1;
    fresh->streams.items[stream].first_hash = (uint32_t)first;
    return 0;
}

static int write_out_due(struct refreshing *work, struct mr_error *error)
{
    const struct mr_tracker *tracker = work->tracker;
    MR_ARRAY(struct mr_awaited) nodes = {0};
    bool failed = false;

    if (!tracker->follows_write_back || tracker->hurried)
        return mr_mounted_sync(work->mounted, error);
    for (size_t i = 0; i < tracker->touches.count && !failed; i++) {
        const struct mr_touch *touch = &tracker->touches.items[i];
        const struct mr_awaited node = {touch->id, touch->since_ns};

        failed = is_due(work, touch) && MR_PUSH(&nodes, node, error);
    }
    failed = failed || mr_mounted_follow_write_back(work->mounted, nodes.items, nodes.count,
                                                    tracker->observer, error);
    MR_RELEASE(&nodes);
    return failed ? -1 : 0;
}

static int read_due(struct refreshing *work, struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;
    MR_ARRAY(uint32_t) ids = {0};
    bool failed = false;

    for (size_t i = 0; i < tracker->touches.count && !failed; i++)
        if (is_due(work, &tracker->touches.items[i]))
            failed = MR_PUSH(&ids, tracker->touches.items[i].id, error);
    failed = failed || (ids.count && write_out_due(work, error)) ||
             mr_mounted_read(work->mounted, ids.items, ids.count, &work->fresh, error);
    MR_RELEASE(&ids);
    for (size_t i = 0; i < tracker->touches.count && !failed; i++) {
        const uint32_t node = mr_node_find(&work->fresh, tracker->touches.items[i].id);

        if (node != MR_NONE && !tracker->touches.items[i].written)
            failed = keep_hashes(work, node, error);
    }
    return failed ? -1 : 0;
}

static int hash_and_confirm(struct refreshing *work, struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;
    const struct mr_observer *given = tracker->observer;
    const struct mr_observer silent = {given->context, NULL, NULL, given->cancelled};

    if (work->fresh.nodes.count == 0)
        return 0;
    if (!(work->doubted = malloc(work->fresh.nodes.count)))
        return mr_fail_memory(error);
    memset(work->doubted, true, work->fresh.nodes.count);
    if (mr_mounted_hash(work->mounted, &work->fresh, tracker->hurried ? NULL : &silent,
                        &tracker->bytes_hashed, error))
        return -1;
    return mr_mounted_confirm(work->mounted, &work->fresh, work->doubted, error);
}

/* NTFS keeps a name's short form in the record. In an unfinished snapshot, names hold ids. */
static int describe_names(struct refreshing *work, struct mr_error *error)
{
    const struct mr_snapshot *fresh = &work->fresh;

    for (uint32_t i = 0; i < fresh->names.count; i++) {
        const struct mr_name *held = &fresh->names.items[i];
        const struct mr_name_info name = {held->node, held->parent, mr_name_text(fresh, i),
                                          mr_name_short_text(fresh, i), held->space};

        if (mr_tree_state_describe_name(&work->tracker->tree, &name, error))
            return -1;
    }
    return 0;
}

static int publish_later(struct mr_tracker *tracker, const struct mr_touch *touch,
                         struct mr_error *error)
{
    if (tracker->unpublished.count == 0 || touch->since_ns < tracker->unpublished_since_ns)
        tracker->unpublished_since_ns = touch->since_ns;
    return MR_PUSH(&tracker->unpublished, touch->id, error);
}

static int record(struct refreshing *work, const struct mr_touch *touch, uint32_t node,
                  struct mr_error *error)
{
    if (mr_tree_state_record(&work->tracker->tree, &work->fresh, node, error))
        return -1;
    return publish_later(work->tracker, touch, error);
}

static int forget(struct mr_tracker *tracker, const struct mr_touch *touch, struct mr_error *error)
{
    uint32_t node;

    if (!mr_tree_state_node(&tracker->tree, touch->id, &node))
        return 0;
    return mr_tree_state_forget(&tracker->tree, touch->id, error)
               ? -1
               : publish_later(tracker, touch, error);
}

static bool has_name(const struct refreshing *work, uint32_t id)
{
    struct mr_name_cursor cursor = {0};
    struct mr_name_info name;

    return id == work->mounted->fs->root_id ||
           mr_tree_state_next_name(&work->tracker->tree, id, &cursor, &name);
}

/* It only waits for the kernel to write it out, which is not a failure. */
static bool is_waiting(const struct refreshing *work, uint32_t id)
{
    return mr_mounted_is_cached(work->mounted, id) && has_name(work, id) &&
           mr_node_find(&work->fresh, id) != MR_NONE;
}

/* It exists, under no name that we know: it is in the middle of a move, or has become excluded. */
static int judge_nameless(struct refreshing *work, const struct mr_touch *touch, uint32_t node,
                          bool *again, struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;
    uint32_t old_node;
    const bool known = earlier_self(work, node, &old_node) != NULL;

    *again = known && touch->failures == 0;
    if (*again)
        return 0;
    if (known && work->fresh.nodes.items[node].type == MR_TYPE_DIRECTORY) {
        mr_changes_lose(&tracker->changes, touch->since_ns); /* all that is in it goes too */
        return 0;
    }
    return forget(tracker, touch, error);
}

/* The last steady reading stays in force: a file that only grows can still be restored from it. */
static int judge_unsteady(struct refreshing *work, const struct mr_touch *touch, uint32_t node,
                          struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;
    const bool report = tracker->hurried ||
                        (touch->failures == FAILURES_BEFORE_REPORT && !is_waiting(work, touch->id));
    char path[MR_PATH_BYTES];
    uint32_t old_node;

    if (report && mr_tracker_path(tracker, touch->id, path, sizeof path))
        mr_notice(tracker->observer, "%s keeps changing; it can be recorded only when it is still.",
                  path);
    if (earlier_self(work, node, &old_node))
        return touch->relinked ? publish_later(tracker, touch, error) : 0;
    if (!report)
        return forget(tracker, touch, error);
    mr_mark_unstable(&work->fresh, node);
    return record(work, touch, node, error);
}

static int judge(struct refreshing *work, const struct mr_touch *touch, bool *again,
                 struct mr_error *error)
{
    const uint32_t node = mr_node_find(&work->fresh, touch->id);
    uint32_t old_node;

    if (node == MR_NONE) {
        /* A record that is read while it is being written looks corrupt, and is skipped. */
        *again = work->fresh.skipped_count && has_name(work, touch->id) &&
                 touch->failures < FAILURES_BEFORE_REPORT;
        return *again ? 0 : forget(work->tracker, touch, error);
    }
    if (!has_name(work, touch->id))
        return judge_nameless(work, touch, node, again, error);

    /* A busy directory is never steady, but has no content to get wrong. */
    const bool plain_directory = work->fresh.nodes.items[node].type == MR_TYPE_DIRECTORY &&
                                 (touch->seen_as_directory || earlier_self(work, node, &old_node));

    *again = work->doubted[node];
    if (*again && !plain_directory)
        return judge_unsteady(work, touch, node, error);
    if (*again)
        mr_mark_unstable(&work->fresh, node);
    return record(work, touch, node, error);
}

/* A directory has just been recorded; and what befell an earlier holder of an id is settled. */
static int64_t waiting_since(const struct refreshing *work, const struct mr_touch *touch)
{
    const uint32_t node = mr_node_find(&work->fresh, touch->id);
    struct mr_node_info info;

    if (node == MR_NONE)
        return touch->since_ns;
    mr_node_describe(&work->fresh, node, &info);
    if (info.type == MR_TYPE_DIRECTORY)
        return work->mounted->horizon_ns;

    const int64_t born_seconds = info.times[MR_TIME_BORN].seconds;

    if (!(info.flags & MR_NODE_HAS_BIRTH) || born_seconds <= touch->since_ns / 1000000000 ||
        born_seconds > mr_now_ns() / 1000000000)
        return touch->since_ns;
    return born_seconds * 1000000000;
}

static int judge_all(struct refreshing *work, struct mr_error *error)
{
    struct mr_tracker *tracker = work->tracker;
    size_t kept = 0;
    int result = 0;

    for (size_t i = 0; i < tracker->touches.count; i++) {
        struct mr_touch touch = tracker->touches.items[i];
        bool again = true;

        if (result == 0 && is_due(work, &touch)) {
            result = judge(work, &touch, &again, error);
            if (!is_waiting(work, touch.id)) {
                touch.due_seconds =
                    work->started_seconds +
                    FIRST_WAIT_SECONDS * (1 << MR_MIN(touch.failures, MAX_DOUBLINGS));
                touch.failures = (uint8_t)MR_MIN(touch.failures + 1, UINT8_MAX);
            }
            touch.relinked = touch.seen_as_directory = false;
            if (again)
                touch.since_ns = waiting_since(work, &touch);
        }
        if (again || result)
            tracker->touches.items[kept++] = touch;
    }
    tracker->touches.count = kept;
    return result;
}

int mr_tracker_refresh(struct mr_tracker *tracker, struct mr_mounted *mounted,
                       struct mr_error *error)
{
    struct refreshing work = {tracker, mounted, mr_clock_seconds(), {.root = 0}, NULL};

    merge_touches(tracker);

    const bool failed = read_due(&work, error) || hash_and_confirm(&work, error) ||
                        describe_names(&work, error) || judge_all(&work, error);

    free(work.doubted);
    mr_snapshot_release(&work.fresh);
    return failed ? -1 : 0;
}
