/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "capture/live.h"

#include "base/text.h"
#include "snapshot/chunks.h"

#define SCANS 3
#define RETRIES 5
#define FIRST_PAUSE_SECONDS 0.04 /* doubled each time: the pauses span a change of the second */
#define NAMED_PROBLEMS 20

enum fate {
    STEADY,
    DOUBTED,
    DROPPED, /* deleted meanwhile, or replaced by a later reading */
};

struct capture {
    struct mr_mounted mounted;
    const struct mr_take_request *request;
    struct mr_snapshot *snapshot;
    struct mr_taken *taken;
    uint8_t *fates;             /* enum fate, for each node */
    struct mr_snapshot retried; /* nodes that were steady at a later reading */
};

static int reset_fates(struct capture *work, struct mr_error *error)
{
    free(work->fates);
    work->fates = calloc(work->snapshot->nodes.count + 1, 1);
    return work->fates ? 0 : mr_fail_memory(error);
}

static size_t count_fates(const struct capture *work, enum fate fate)
{
    size_t count = 0;

    for (size_t node = 0; node < work->snapshot->nodes.count; node++)
        count += work->fates[node] == fate;
    return count;
}

static void keep_header_only(struct mr_snapshot *snapshot)
{
    const struct mr_header header = snapshot->header;

    snapshot->header = (struct mr_header){0};
    mr_snapshot_release(snapshot);
    snapshot->header = header;
}

/* Leaves the directories that changed meanwhile doubted. */
static int scan(struct capture *work, const struct mr_observer *observer, struct mr_error *error)
{
    struct mr_mounted *mounted = &work->mounted;
    struct mr_snapshot *snapshot = work->snapshot;
    const struct mr_read_options options = {.keep_small = mounted->keep_small,
                                            .observer = observer};

    keep_header_only(snapshot);
    mr_mounted_mark(mounted);
    snapshot->header.taken_ns = mounted->horizon_ns;
    if (mr_mounted_sync(mounted, error) ||
        mounted->fs->read(&mounted->metadata.io, &options, snapshot, error) ||
        reset_fates(work, error))
        return -1;
    for (size_t node = 0; node < snapshot->nodes.count; node++)
        work->fates[node] = snapshot->nodes.items[node].type == MR_TYPE_DIRECTORY;
    return mr_mounted_confirm(mounted, snapshot, work->fates, error);
}

/*
 * A file that moves while the directories are read can be missed, and a record that is read while
 * it is written looks corrupt. Only what the last scan finds wrong is told.
 */
static int scan_until_still(struct capture *work, bool watched, struct mr_error *error)
{
    const struct mr_observer *observer = work->request->observer;
    const struct mr_observer quiet = mr_observer_quiet(observer);
    size_t busy = 0;

    for (int round = 1; round <= SCANS; round++) {
        if (scan(work, round == SCANS ? observer : &quiet, error)) {
            if (round == SCANS || error->cause != MR_E_CORRUPT)
                return -1;
            continue;
        }
        busy = watched ? 0 : count_fates(work, DOUBTED);
        if (busy == 0 && work->snapshot->skipped_count == 0)
            break;
    }
    if (busy)
        mr_notice(observer,
                  "Directories that changed while they were read: %s. A file that was created in "
                  "one, or moved, at that moment may be missing from the snapshot.",
                  mr_count_text(busy).text);
    return 0;
}

/* `watch` must know the directories in which a selected file may yet appear. */
static int select_directories(const struct capture *work, uint8_t *selected, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = work->snapshot;

    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        if (selected[name] ||
            snapshot->nodes.items[snapshot->names.items[name].node].type != MR_TYPE_DIRECTORY)
            continue;

        char *path = mr_name_path(snapshot, name);

        if (!path)
            return mr_fail_memory(error);
        if (mr_patterns_match(work->request->patterns, snapshot->header.volume.family, path, true))
            for (uint32_t at = name; at != MR_NONE; at = mr_name_parent(snapshot, at))
                selected[at] = true;
        free(path);
    }
    return 0;
}

static int keep_selected(struct capture *work, bool watched, struct mr_error *error)
{
    const struct mr_take_request *request = work->request;
    uint8_t *selected = NULL;
    const bool failed =
        mr_select(work->snapshot, request->patterns, request->observer, &selected, error) ||
        (watched && select_directories(work, selected, error)) ||
        mr_snapshot_keep(work->snapshot, selected, error);

    free(selected);
    return failed ? -1 : 0;
}

/* A node with all its hashes from the base was not read, so nothing can have come in between. */
static bool needs_reading(const struct capture *work, uint32_t node)
{
    const struct mr_node *held = &work->snapshot->nodes.items[node];

    for (uint32_t i = 0; i < held->stream_count; i++)
        if (work->snapshot->streams.items[held->first_stream + i].first_hash == MR_NONE)
            return true;
    return false;
}

static int hash_and_confirm(struct capture *work, struct mr_snapshot *snapshot, uint8_t *doubted,
                            struct mr_error *error)
{
    if (work->request->hash && mr_mounted_hash(&work->mounted, snapshot, work->request->observer,
                                               &work->taken->bytes_hashed, error))
        return -1;
    return mr_mounted_confirm(&work->mounted, snapshot, doubted, error);
}

static int read_data(struct capture *work, struct mr_base *base, struct mr_error *error)
{
    if (mr_base_apply(base, work->snapshot, &work->taken->bytes_reused, error) ||
        reset_fates(work, error))
        return -1;
    for (uint32_t node = 0; node < work->snapshot->nodes.count; node++)
        work->fates[node] = needs_reading(work, node);
    return hash_and_confirm(work, work->snapshot, work->fates, error);
}

static int judge_retry(struct capture *work, const struct mr_snapshot *again,
                       const uint8_t *doubted, struct mr_error *error)
{
    for (uint32_t node = 0; node < work->snapshot->nodes.count; node++) {
        const struct mr_node *old = &work->snapshot->nodes.items[node];

        if (work->fates[node] != DOUBTED)
            continue;

        const uint32_t now = mr_node_find(again, old->id);

        if (now == MR_NONE ? again->skipped_count == 0
                           : again->nodes.items[now].generation != old->generation) {
            work->fates[node] = DROPPED;
        } else if (now != MR_NONE && !doubted[now]) {
            work->fates[node] = DROPPED;
            if (mr_snapshot_copy_node(&work->retried, again, now, error))
                return -1;
        }
    }
    return 0;
}

static int retry(struct capture *work, struct mr_error *error)
{
    MR_ARRAY(uint32_t) ids = {0};
    struct mr_snapshot again = {0};
    uint8_t *doubted = NULL;
    bool failed = false;

    for (uint32_t node = 0; node < work->snapshot->nodes.count && !failed; node++)
        if (work->fates[node] == DOUBTED)
            failed = MR_PUSH(&ids, work->snapshot->nodes.items[node].id, error);
    mr_mounted_mark(&work->mounted);
    failed = failed || mr_mounted_sync(&work->mounted, error) ||
             mr_mounted_read(&work->mounted, ids.items, ids.count, &again, error);
    if (!failed && !(doubted = malloc(again.nodes.count + 1)))
        failed = mr_fail_memory(error);
    if (!failed) {
        memset(doubted, true, again.nodes.count);
        failed = hash_and_confirm(work, &again, doubted, error) ||
                 judge_retry(work, &again, doubted, error);
    }
    free(doubted);
    mr_snapshot_release(&again);
    MR_RELEASE(&ids);
    return failed ? -1 : 0;
}

/* Makes the snapshot of the retried nodes and all that were not dropped. */
static int merge(struct capture *work, struct mr_error *error)
{
    struct mr_snapshot *old = work->snapshot;
    struct mr_snapshot *merged = &work->retried;

    for (uint32_t node = 0; node < old->nodes.count; node++)
        if (work->fates[node] != DROPPED && mr_snapshot_copy_node(merged, old, node, error))
            return -1;
    for (uint32_t name = 0; name < old->names.count; name++)
        if (mr_snapshot_copy_name(merged, old, name, error))
            return -1;

    const uint64_t skipped_count = old->skipped_count;

    keep_header_only(old);
    merged->header = old->header;
    *old = *merged;
    *merged = (struct mr_snapshot){0};
    if (mr_snapshot_finish(old, work->mounted.fs->root_id, MR_FINISH_MEND, error))
        return -1;
    old->skipped_count = skipped_count;
    return 0;
}

static int settle(struct capture *work, int retries, struct mr_error *error)
{
    work->retried.header.volume = work->mounted.volume;
    for (int round = 0; round < retries && count_fates(work, DOUBTED); round++) {
        mr_pause(FIRST_PAUSE_SECONDS * (1 << round));
        if (mr_check_cancel(work->request->observer, error) || retry(work, error))
            return -1;
    }
    for (uint32_t node = 0; node < work->snapshot->nodes.count; node++)
        if (work->fates[node] == DOUBTED)
            mr_mark_unstable(work->snapshot, node);
    return count_fates(work, DROPPED) ? merge(work, error) : 0;
}

static void report(const struct capture *work, uint8_t flags)
{
    const struct mr_snapshot *snapshot = work->snapshot;
    uint64_t count = 0;

    for (size_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        if (!(stream->flags & flags) || ++count > NAMED_PROBLEMS)
            continue;

        char *path = mr_name_path(snapshot, snapshot->nodes.items[stream->node].first_name);

        mr_notice(work->request->observer, "%s: %s.", path ? path : "a file",
                  stream->flags & MR_STREAM_UNSTABLE
                      ? "it kept changing, so this snapshot cannot restore it"
                      : "part of it cannot be read");
        free(path);
    }
    if (count > NAMED_PROBLEMS)
        mr_notice(work->request->observer, "The same holds for %s more.",
                  mr_count_text(count - NAMED_PROBLEMS).text);
    work->taken->problem_count = count + snapshot->skipped_count;
}

int mr_live_scan(const struct mr_mount *mount, const struct mr_take_request *request, bool watched,
                 struct mr_base *base, struct mr_snapshot *snapshot, struct mr_taken *taken,
                 struct mr_error *error)
{
    struct capture work = {.request = request, .snapshot = snapshot, .taken = taken};
    const bool failed = mr_mounted_open(&work.mounted, mount, &snapshot->header, error) ||
                        scan_until_still(&work, watched, error) ||
                        keep_selected(&work, watched, error) || read_data(&work, base, error) ||
                        settle(&work, watched ? 1 : RETRIES, error);

    if (!failed)
        report(&work, watched ? MR_STREAM_INCOMPLETE : MR_STREAM_INCOMPLETE | MR_STREAM_UNSTABLE);
    free(work.fates);
    mr_snapshot_release(&work.retried);
    mr_mounted_close(&work.mounted);
    return failed ? -1 : 0;
}

int mr_live_capture(const char *mount_point, const struct mr_take_request *request,
                    struct mr_base *base, struct mr_snapshot *snapshot, struct mr_taken *taken,
                    struct mr_error *error)
{
    struct mr_mount mount;

    if (mr_mount_find(mount_point, &mount, error))
        return -1;
    return mr_live_scan(&mount, request, false, base, snapshot, taken, error);
}
