/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "watch/watch.h"

#include "capture/live.h"
#include "snapshot/samples.h"
#include "store/append.h"
#include "volume/open.h"
#include "watch/tracker.h"

#define LEAST_COMPACT_BYTES (4 * MR_MIB)
#define COMPACT_SECONDS 3600.0
/* After a scan, this many times as long passes before the next, however many events are lost. */
#define SCAN_REST_FACTOR 4
#define LONGEST_REST_SECONDS 60.0
#define POLL_SECONDS 0.1

struct watching {
    const struct mr_watch_request *request;
    struct mr_mount mount;
    struct mr_tracker tracker;
    char directory[MR_PATH_BYTES]; /* of the store, that the first snapshot went to */
    struct mr_anchor anchor;
    struct mr_appender *file;   /* NULL before the first snapshot */
    bool file_refuses;          /* it has been removed or protected, or its end is in doubt */
    struct mr_snapshot unsaved; /* a scan that the store did not take: its hashes are still good */
    double scanned_seconds;
    double next_scan_seconds;
    double retry_rest_seconds;
    struct mr_watch_status status;
    struct mr_error problem;
};

static int anchor_store(struct watching *work, const struct mr_header *header,
                        struct mr_error *error)
{
    if (mr_store_directory(work->directory, work->request->take.output, header, error))
        return -1;
    work->anchor = mr_anchor_of(work->directory);
    return 0;
}

/* The header of the volume as it is now; the first time, also the base and the store's place. */
static int describe(struct watching *work, struct mr_header *header, struct mr_base *base,
                    struct mr_error *error)
{
    const struct mr_take_request *take = &work->request->take;
    const struct mr_choice whole = {.has_offset = true};
    struct mr_open_volume volume = {0};
    struct mr_device *device = NULL;
    struct mr_disk disk = {0};
    struct mr_slot slot;
    bool failed = mr_device_open(work->mount.device_path, MR_READ_ONLY, &device, error) ||
                  mr_disk_probe(device, &disk, error) ||
                  mr_volume_choose(device, &disk, whole, &slot, error);

    if (!failed)
        slot.mount_point[0] = '/'; /* whatever was found: a journal in use must not be replayed */
    failed = failed || mr_volume_open(&volume, device, &disk, &slot, error) ||
             mr_header_describe(header, &disk, &volume.info, error);
    if (!failed && !work->file) {
        if (disk.identity.discards)
            mr_notice(take->observer,
                      "%s supports discard (TRIM), which erases the data of deleted files: they "
                      "can be restored only until then.",
                      disk.path);
        failed = anchor_store(work, header, error) ||
                 mr_take_check_output(take, device, &slot, error) ||
                 mr_base_begin(base, take, &disk, header, error);
    }
    if (!failed && work->file) { /* a stick that is a clone of the volume has its UUID */
        const struct mr_take_request silent = {.output = take->output};

        failed = mr_take_check_output(&silent, device, &slot, error);
    }
    header->origin = MR_ORIGIN_MOUNTED;
    header->hashed = true;
    header->keeps_small = take->keep_small;
    mr_volume_close(&volume);
    mr_disk_release(&disk);
    mr_device_close(device);
    return failed ? -1 : 0;
}

/* The newest state that can be had, so that only what has changed since is hashed. */
static const struct mr_snapshot *own_base(struct watching *work)
{
    struct mr_error ignored;

    if (!work->unsaved.nodes.count) {
        const struct mr_wanted own = {.location = mr_appender_location(work->file),
                                      .at_ns = MR_NEWEST};
        char loaded[MR_PATH_BYTES];

        if (mr_store_load(&own, NULL, &work->unsaved, loaded, &ignored))
            mr_snapshot_release(&work->unsaved);
    }
    return work->unsaved.nodes.count ? &work->unsaved : &work->tracker.tree.scanned;
}

static int scan(struct watching *work, struct mr_error *error)
{
    struct mr_take_request take = work->request->take;
    const struct mr_observer quiet = {take.observer->context, NULL, NULL,
                                      work->tracker.hurried ? NULL : take.observer->cancelled};
    struct mr_snapshot scanned = {0};
    struct mr_base base = {.snapshot = work->file ? own_base(work) : NULL};
    struct mr_taken taken = {0};

    if (work->file)
        take.observer = &quiet;
    /* What has been heard so far the scan will see; what is heard from here on is kept. */
    if (describe(work, &scanned.header, &base, error) ||
        mr_monitor_take(work->tracker.monitor, &work->tracker.changes, &work->tracker.by_id,
                        error) ||
        mr_monitor_cover(work->tracker.monitor, take.observer, error) ||
        mr_live_scan(&work->mount, &take, true, &base, &scanned, &taken, error)) {
        mr_base_release(&base);
        mr_snapshot_release(&scanned);
        return -1;
    }
    mr_samples_choose(&scanned);
    mr_snapshot_release(&work->unsaved);
    work->unsaved = scanned;
    work->tracker.bytes_hashed += taken.bytes_hashed;
    return 0;
}

/* The start, compaction and recovery from lost events are all this. The old file is history. */
static int begin_file(struct watching *work, struct mr_error *error)
{
    const double started = mr_clock_seconds();
    struct mr_appender *file = NULL;
    const bool failed =
        scan(work, error) ||
        mr_appender_begin(work->request->take.output, &work->anchor, &work->unsaved, &file, error);

    work->scanned_seconds = mr_clock_seconds();
    work->retry_rest_seconds =
        failed ? MR_MIN(2 * work->retry_rest_seconds + POLL_SECONDS, LONGEST_REST_SECONDS) : 0;
    work->next_scan_seconds =
        work->scanned_seconds + work->retry_rest_seconds +
        MR_MIN(SCAN_REST_FACTOR * (work->scanned_seconds - started), LONGEST_REST_SECONDS);
    if (failed)
        return -1;
    mr_appender_end(work->file);
    work->file = file;
    work->file_refuses = false;
    work->status.event = MR_WATCH_SNAPSHOT;
    work->status.location = mr_appender_location(file);
    work->status.recorded_ns = work->unsaved.header.taken_ns;
    work->status.changed_count = work->unsaved.nodes.count;
    return mr_tracker_reset(&work->tracker, &work->unsaved, error);
}

static int send_update(void *context, struct mr_update *update, struct mr_error *error)
{
    struct watching *work = context;

    /* States must follow each other in time, even when the clock is set back. */
    update->taken_ns = MR_MAX(update->taken_ns, work->status.recorded_ns + 1);
    if (mr_appender_add(work->file, update, error)) {
        work->file_refuses = error->cause != MR_E_NO_SPACE;
        return -1;
    }
    if (work->status.event == MR_WATCH_IDLE)
        work->status.event = MR_WATCH_UPDATE;
    work->status.recorded_ns = update->taken_ns;
    work->status.changed_count += update->changes->nodes.count;
    work->status.removed_count += update->removed_count;
    return 0;
}

static int record_changes(struct watching *work, struct mr_error *error)
{
    struct mr_tracker *tracker = &work->tracker;
    struct mr_mounted mounted;

    if (!mr_tracker_has_work(tracker))
        return 0;

    const bool was_deaf = mr_monitor_is_deaf(tracker->monitor);
    const double started_seconds = mr_clock_seconds();
    bool failed = mr_mounted_open(&mounted, &work->mount, &tracker->tree.scanned.header, error);

    mounted.longest_wait_seconds = work->request->longest_wait_seconds > 0
                                       ? work->request->longest_wait_seconds
                                       : mr_write_back_seconds();
    if (!failed)
        mr_mounted_mark(&mounted);
    failed = failed || mr_tracker_resolve(tracker, &mounted, error) ||
             mr_tracker_refresh(tracker, &mounted, error);
    mr_mounted_close(&mounted);
    if (was_deaf)
        tracker->audit_seconds = mr_clock_seconds() - started_seconds;
    /* The volume may have been grown, for one; a scan starts from what is there now. */
    if (failed && error->cause != MR_E_CANCELLED)
        mr_changes_lose(&tracker->changes, mr_now_ns());
    return failed ? -1 : mr_tracker_publish(tracker, mounted.horizon_ns, send_update, work, error);
}

static bool wants_compacting(const struct watching *work)
{
    const struct mr_growth growth = mr_appender_growth(work->file);
    const uint64_t limit = work->request->compact_bytes
                               ? work->request->compact_bytes
                               : MR_MAX(growth.state_bytes, LEAST_COMPACT_BYTES);

    return growth.is_full || growth.update_bytes >= limit ||
           (growth.update_bytes && mr_clock_seconds() - work->scanned_seconds > COMPACT_SECONDS);
}

static bool needs_scan(const struct watching *work)
{
    return work->file_refuses || work->tracker.changes.lost_since_ns;
}

static int run_period(struct watching *work, struct mr_error *error)
{
    const bool hurried = work->tracker.hurried;
    /* Also when nothing has changed: a store that is gone is a problem already. */
    const bool gone = mr_appender_check(work->file, error) != 0;

    if (work->file_refuses)
        *error = work->problem;
    work->file_refuses |= gone;
    if (work->file_refuses && mr_anchor_check(&work->anchor, work->directory, error))
        return -1;

    const int result = work->file_refuses ? -1 : record_changes(work, error);

    if (result && error->cause == MR_E_CANCELLED)
        return -1;
    if (hurried ? needs_scan(work)
                : (needs_scan(work) || (result == 0 && wants_compacting(work))) &&
                      mr_clock_seconds() >= work->next_scan_seconds)
        return begin_file(work, error);
    return result;
}

static void report(struct watching *work)
{
    const struct mr_backlog backlog = mr_tracker_backlog(&work->tracker);
    struct mr_watch_status *status = &work->status;

    status->now_ns = mr_now_ns();
    status->pending_count = backlog.count;
    status->stale_seconds =
        backlog.count ? MR_MAX((double)(status->now_ns - backlog.since_ns) / 1e9, 0.0) : 0;
    status->bytes_hashed = work->tracker.bytes_hashed;
    work->request->report(work->request->context, status);
    status->event = MR_WATCH_IDLE;
    status->actions = 0;
    status->changed_count = status->removed_count = 0;
}

/* A problem is told when it begins and when it ends, not in every period. */
static void note_outcome(struct watching *work, const struct mr_error *problem)
{
    const struct mr_observer *observer = work->request->take.observer;

    if (problem && !work->status.problem) {
        mr_notice(observer,
                  "Changes cannot be recorded at present: %s. The last recorded state stays "
                  "usable, and this is tried again. %s",
                  problem->what, problem->next);
        work->status.actions = problem->actions;
    }
    if (!problem && work->status.problem)
        mr_notice(observer, "Changes are being recorded again.");
    if (problem)
        work->problem = *problem;
    work->status.problem = problem ? work->problem.what : NULL;
}

/* MR_WATCH_IDLE when the time has come, else what has ended the watch. */
static enum mr_watch_event wait_until(struct watching *work, double due_seconds)
{
    struct mr_error ignored;

    for (;;) {
        const double left = due_seconds - mr_clock_seconds();

        if (mr_monitor_unmounted(work->tracker.monitor))
            return MR_WATCH_UNMOUNTED;
        if (mr_check_cancel(work->request->take.observer, &ignored))
            return MR_WATCH_STOPPED;
        if (left <= 0)
            return MR_WATCH_IDLE;
        mr_pause(MR_MIN(left, POLL_SECONDS));
    }
}

static int follow(struct watching *work, struct mr_error *error)
{
    const double period = work->request->period_seconds;
    double due = mr_clock_seconds() + period;
    enum mr_watch_event end;
    int result = 0;

    report(work);
    while ((end = wait_until(work, due)) == MR_WATCH_IDLE) {
        const bool failed = run_period(work, error);

        due = MR_MAX(due + period, mr_clock_seconds() + period / 4);
        if (failed &&
            (error->cause == MR_E_CANCELLED || mr_monitor_unmounted(work->tracker.monitor)))
            continue;
        note_outcome(work, failed ? error : NULL);
        report(work);
    }
    if (end == MR_WATCH_STOPPED) {
        work->tracker.hurried = true;
        result = run_period(work, error);
        work->status.problem = result ? error->what : NULL;
        if (mr_tracker_backlog(&work->tracker).count == 0)
            result = 0;
    }
    work->status.event = end;
    report(work);
    if (result)
        mr_error_prefix(error, "the last changes were not recorded");
    return result;
}

static int start_listening(struct watching *work, struct mr_error *error)
{
    const struct mr_watch_request *request = work->request;
    const char *obstacle = request->follow_write_back ? mr_write_back_obstacle(&work->mount) : NULL;

    if (obstacle)
        mr_notice(request->take.observer,
                  "The kernel's write-back cannot be followed on %s, as %s. It is synced instead.",
                  work->mount.point, obstacle);
    work->tracker.follows_write_back = request->follow_write_back && !obstacle;

    const struct mr_monitor_options options = {.inotify_only = request->inotify_only,
                                               .may_go_deaf = work->tracker.follows_write_back};

    if (mr_monitor_open(&work->mount, options, &work->tracker.monitor, error))
        return -1;
    work->status.monitor = mr_monitor_kind(work->tracker.monitor);
    work->status.follows_write_back = work->tracker.follows_write_back;
    return 0;
}

int mr_watch(const struct mr_watch_request *request, struct mr_error *error)
{
    if (!mr_location_is_store(request->take.output))
        return mr_fail(error, MR_E_USAGE,
                       "watch writes a series of snapshots: give a store, not the file %s",
                       request->take.output);

    struct watching *work = calloc(1, sizeof *work);

    if (!work)
        return mr_fail_memory(error);
    work->request = request;
    work->tracker.patterns = request->take.patterns;
    work->tracker.observer = request->take.observer;

    const bool failed = mr_mount_find(request->take.source, &work->mount, error) ||
                        start_listening(work, error) || begin_file(work, error) ||
                        follow(work, error);

    mr_monitor_close(work->tracker.monitor);
    mr_tracker_release(&work->tracker);
    mr_snapshot_release(&work->unsaved);
    mr_appender_end(work->file);
    free(work);
    return failed ? -1 : 0;
}
