/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Changes that no event has named. A file may be written by its handle, or through a name that it
 * no longer has; then its id is heard. Where not even that is heard, an audit compares the record
 * of every known node with the tree state.
 */
#include "snapshot/compare.h"
#include "watch/tracker.h"

#define AUDIT_BATCH 32768U
/* After an audit, this many times as long passes before the next. */
#define REST_FACTOR 50
#define LONGEST_OWED_REST_SECONDS 20.0
#define COARSEST_STAMP_SECONDS 2

struct ids {
    uint32_t *items;
    size_t count;
    size_t capacity;
};

static bool first_entry(const struct mr_tracker *tracker, uint32_t id, struct mr_entry_key *key)
{
    struct mr_name_cursor cursor = {0};
    struct mr_name_info name;

    if (!mr_tree_state_next_name(&tracker->tree, id, &cursor, &name))
        return false;
    *key = (struct mr_entry_key){name.parent_id, name.text};
    return true;
}

/* A node that is not known is excluded or unlinked, or will be read when its name is heard of. */
static int add_by_id(struct mr_tracker *tracker, uint32_t id, struct mr_change change,
                     struct mr_error *error)
{
    const struct mr_touch touch = {
        .id = id, .written = change.written, .since_ns = change.since_ns};
    struct mr_entry_key key;
    uint32_t node;

    if (!mr_tree_state_node(&tracker->tree, id, &node))
        return 0;
    if (first_entry(tracker, id, &key))
        return mr_changes_add(&tracker->changes, key, change, error);
    return MR_PUSH(&tracker->touches, touch, error);
}

static int list_known(const struct mr_tree_state *tree, struct ids *ids, struct mr_error *error)
{
    uint32_t node;

    for (size_t i = 0; i < tree->scanned.nodes.count; i++) {
        const uint32_t id = tree->scanned.nodes.items[i].id;

        if (mr_tree_state_node(tree, id, &node) == &tree->scanned && MR_PUSH(ids, id, error))
            return -1;
    }
    for (uint32_t i = 0; i < tree->nodes.count; i++) {
        const uint32_t id = mr_key(&tree->node_keys, i + 1).directory_id;

        if (mr_tree_state_node(tree, id, &node) == &tree->recent && MR_PUSH(ids, id, error))
            return -1;
    }
    MR_SORT(ids, mr_compare_ids);
    return 0;
}

/* A busy directory is recorded with the time of changes that have yet to be looked up. */
static bool changed_since(const struct mr_snapshot *snapshot, uint32_t node, int64_t since_ns)
{
    struct mr_node_info info;

    mr_node_describe(snapshot, node, &info);
    return info.times[MR_TIME_CHANGED].seconds >= since_ns / 1000000000 - COARSEST_STAMP_SECONDS;
}

static int audit_node(struct mr_tracker *tracker, const struct mr_mounted *mounted,
                      const struct mr_snapshot *now, uint32_t id, struct mr_error *error)
{
    const int64_t deaf_ns = tracker->changes.deaf_since_ns;
    const int64_t owed_ns = deaf_ns ? deaf_ns : tracker->by_id.lost_since_ns;
    struct mr_change change = {.since_ns = owed_ns ? owed_ns : mounted->horizon_ns};
    const uint32_t node = mr_node_find(now, id);
    uint32_t old_node;
    const struct mr_snapshot *old = mr_tree_state_node(&tracker->tree, id, &old_node);
    const bool same = node != MR_NONE && mr_node_unchanged(old, old_node, now, node);
    struct mr_entry_key key;

    if (old->nodes.items[old_node].type == MR_TYPE_DIRECTORY) {
        if (!deaf_ns || (same && !changed_since(now, node, deaf_ns)))
            return 0;
        change.unheard = true;
        return mr_changes_add(&tracker->changes, (struct mr_entry_key){id, {0}}, change, error);
    }
    if (same && mr_node_size(old, old_node) == mr_node_size(now, node))
        return 0;
    /* If nothing was switched off, what happens just now is most likely about to be heard. */
    if (!owed_ns && (node == MR_NONE || !mr_mounted_settled(mounted, now, node)))
        return 0;
    /* A move or a change of owner that was heard of explains a new time, unless data was stamped.
     */
    change.written =
        deaf_ns || !first_entry(tracker, id, &key) || !mr_key_find(&tracker->changes.keys, key);
    return add_by_id(tracker, id, change, error);
}

static int audit(struct mr_tracker *tracker, struct mr_mounted *mounted, struct mr_error *error)
{
    const bool must_be_current = tracker->hurried || tracker->by_id.lost_since_ns;
    struct ids ids = {0};
    bool failed =
        list_known(&tracker->tree, &ids, error) ||
        (mounted->mount->lazy_times && must_be_current && mr_mounted_sync(mounted, error));

    for (size_t first = 0; first < ids.count && !failed; first += AUDIT_BATCH) {
        const size_t count = MR_MIN(ids.count - first, AUDIT_BATCH);
        struct mr_snapshot now = {0};

        failed = (!tracker->hurried && mr_check_cancel(tracker->observer, error)) ||
                 mr_mounted_read(mounted, ids.items + first, count, &now, error);
        for (size_t i = 0; i < count && !failed; i++)
            failed = audit_node(tracker, mounted, &now, ids.items[first + i], error);
        mr_snapshot_release(&now);
    }
    MR_RELEASE(&ids);
    return failed ? -1 : 0;
}

static bool has_rested(const struct mr_tracker *tracker, bool owed)
{
    const double rest_seconds = REST_FACTOR * tracker->audit_seconds;

    return tracker->hurried ||
           mr_clock_seconds() - tracker->audited_seconds >=
               (owed ? MR_MIN(rest_seconds, LONGEST_OWED_REST_SECONDS) : rest_seconds);
}

bool mr_tracker_has_work(const struct mr_tracker *tracker)
{
    if (mr_monitor_is_deaf(tracker->monitor))
        return has_rested(tracker, true);
    return mr_tracker_backlog(tracker).count ||
           (!mr_monitor_hears_ids(tracker->monitor) && has_rested(tracker, false));
}

int mr_tracker_name_changes(struct mr_tracker *tracker, struct mr_mounted *mounted,
                            struct mr_error *error)
{
    struct mr_changes *by_id = &tracker->by_id;
    const double started_seconds = mr_clock_seconds();
    int64_t owed_ns = by_id->lost_since_ns;

    /* After deafness nothing can be looked up before the audit: directories may have moved. */
    if (tracker->changes.deaf_since_ns ||
        ((owed_ns || !mr_monitor_hears_ids(tracker->monitor)) && has_rested(tracker, owed_ns))) {
        if (audit(tracker, mounted, error))
            return -1;
        tracker->audited_seconds = mr_clock_seconds();
        tracker->audit_seconds = tracker->audited_seconds - started_seconds;
        tracker->changes.deaf_since_ns = owed_ns = 0;
    }
    for (uint32_t i = 0; i < by_id->each.count; i++)
        if (add_by_id(tracker, mr_key(&by_id->keys, i + 1).directory_id, by_id->each.items[i],
                      error))
            return -1;
    mr_changes_release(by_id);
    by_id->lost_since_ns = owed_ns;
    return 0;
}
