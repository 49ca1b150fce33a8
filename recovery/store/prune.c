/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>

#include "os/file.h"
#include "store/append.h"
#include "store/backend/directory.h"
#include "store/backend/layout.h"
#include "store/descent.h"
#include "store/history.h"
#include "volume/clones.h"

#define COPY_BYTES 65536

/* A rule that keeps the newest snapshot of each of so many days or weeks. */
struct rule {
    uint64_t left;
    char last_period[16];
};

struct pruning {
    const struct mr_prune_request *request;
    struct mr_history history;
    /* For the volume at hand: */
    bool has_newest;
    uint64_t last_left;
    struct rule daily;
    struct rule weekly;
    struct mr_descent descent;
};

static bool apply_rule(struct rule *rule, const char *period)
{
    if (rule->left == 0 || strcmp(period, rule->last_period) == 0)
        return false;
    rule->left--;
    snprintf(rule->last_period, sizeof rule->last_period, "%s", period);
    return true;
}

/* Why the rules keep a good snapshot, or NULL. They are asked newest first. */
static const char *kept_by_rules(struct pruning *work, const struct mr_history_item *item)
{
    const struct mr_keep *keep = &work->request->keep;
    const struct mr_keep_names *names = &work->request->rule_names;
    const time_t seconds = item->last_ns / 1000000000;
    struct tm fields = {0};
    char day[16] = "";
    char week[16] = "";

    if (!keep->last && !keep->daily && !keep->weekly)
        return names->none;
    localtime_r(&seconds, &fields);
    strftime(day, sizeof day, "%F", &fields);
    strftime(week, sizeof week, "%G-W%V", &fields);

    const bool last = work->last_left > 0;
    const bool daily = apply_rule(&work->daily, day);
    const bool weekly = apply_rule(&work->weekly, week);

    work->last_left -= last;
    if (last)
        return names->last;
    return daily ? names->daily : weekly ? names->weekly : NULL;
}

static int produce_copy(const void *context, const struct mr_sink *sink, struct mr_error *error)
{
    struct mr_io *io = *(struct mr_io *const *)context;
    uint8_t buffer[COPY_BYTES];

    for (uint64_t at = 0; at < io->size_bytes; at += sizeof buffer) {
        const size_t length = MR_MIN(io->size_bytes - at, sizeof buffer);

        if (mr_io_read(io, at, buffer, length, error) ||
            sink->write(sink->context, buffer, length, error))
            return -1;
    }
    return 0;
}

static int check_copy(struct mr_io *original, const char *path, struct mr_error *error)
{
    uint8_t expected[COPY_BYTES];
    uint8_t found[COPY_BYTES];
    struct mr_io *copy;

    if (mr_file_io_open(path, &copy, error))
        return -1;

    bool same = copy->size_bytes == original->size_bytes;
    bool failed = false;

    for (uint64_t at = 0; same && !failed && at < copy->size_bytes; at += sizeof found) {
        const size_t length = MR_MIN(copy->size_bytes - at, sizeof found);

        failed = mr_io_read(original, at, expected, length, error) ||
                 mr_io_read(copy, at, found, length, error);
        same = failed || memcmp(expected, found, length) == 0;
    }
    mr_file_io_close(copy);
    if (!same)
        return mr_fail(error, MR_E_EXISTS, "the archive has a different %s", path);
    return failed ? -1 : 0;
}

static bool is_same_file(const struct stat *a, const char *path)
{
    struct stat b;

    return stat(path, &b) == 0 && a->st_dev == b.st_dev && a->st_ino == b.st_ino;
}

/* There the next prune would take the copy for one more snapshot, and remove it. */
static int check_outside(const char *archive, const char *store, struct mr_error *error)
{
    char path[MR_PATH_BYTES];
    char real[MR_PATH_BYTES];
    struct stat store_status;

    if (mr_location_is_url(store) || stat(store, &store_status))
        return 0;
    snprintf(path, sizeof path, "%s", archive);
    while (!realpath(path, real) && strrchr(path, '/') != path)
        *strrchr(path, '/') = '\0';
    if (!realpath(path, real))
        snprintf(real, sizeof real, "/");
    for (;;) {
        if (is_same_file(&store_status, real))
            return mr_fail(error, MR_E_REFUSED,
                           "the archive %s lies in the store; give 'protect' another", archive);
        if (strcmp(real, "/") == 0)
            return 0;
        mr_location_parent(path, real);
        memcpy(real, path, sizeof real);
    }
}

/* The archive is a store too. A copy left by a run that was cut off is taken if it is equal. */
static int archive(struct pruning *work, const struct mr_history_item *item, struct mr_error *error)
{
    const struct mr_header *header = &item->entry->header;
    struct mr_backend *source = &work->history.backend;
    struct mr_backend target = {.ops = &mr_directory_ops};
    char directory[MR_PATH_BYTES];
    char path[MR_PATH_BYTES];
    struct mr_io *io;
    const struct mr_payload content = {&io, produce_copy};

    if (check_outside(item->protection.archive, work->request->store, error) ||
        mr_layout_directory(directory, item->protection.archive, &header->disk, header->machine_id,
                            error) ||
        mr_location_join(path, directory, mr_location_name(item->entry->location), error) ||
        source->ops->open(source, item->entry->location, true, &io, error))
        return -1;

    const bool failed = (target.ops->create(&target, path, false, &content, error) &&
                         error->cause != MR_E_EXISTS) ||
                        check_copy(io, path, error);

    source->ops->close(io);
    return failed ? -1 : 0;
}

/* The snapshot first: if this is cut off, no state is left that lacks some of its updates. */
static int remove_snapshot(struct pruning *work, const char *location, struct mr_error *error)
{
    struct mr_backend *backend = &work->history.backend;
    const struct mr_objects *objects = &work->history.objects;

    if (backend->ops->remove(backend, location, error))
        return -1;
    for (size_t at = SIZE_MAX; mr_next_part(objects, location, MR_PART_UPDATE, &at);)
        if (backend->ops->remove(backend, objects->items[at], error))
            return -1;
    return 0;
}

static int carry_out(struct pruning *work, const struct mr_history_item *item,
                     enum mr_pruned outcome, struct mr_error *error)
{
    const char *location = item->entry->location;

    if (work->request->dry_run || outcome == MR_PRUNED_KEPT || outcome == MR_PRUNED_CORRUPT)
        return 0;
    if (outcome == MR_PRUNED_ARCHIVED && archive(work, item, error))
        return -1;
    if (item->protection.until_seconds &&
        mr_protection_end(&work->history.backend, &work->history.objects, location, error))
        return -1;
    return outcome == MR_PRUNED_RELEASED ? 0 : remove_snapshot(work, location, error);
}

static int find_fork(struct pruning *work, const struct mr_history_item *item, bool *is_fork,
                     struct mr_error *error)
{
    const struct mr_header *header = &item->entry->header;

    *is_fork = false;
    if (item->problem || !mr_machine_is_anonymous(header) || header->volume.family != MR_FAMILY_EXT)
        return 0;
    return mr_descent_add(&work->descent, &work->history.backend, item->entry->location, is_fork,
                          error);
}

static enum mr_pruned decide(struct pruning *work, const struct mr_history_item *item, bool is_fork,
                             const char **reason)
{
    const struct mr_protection *protection = &item->protection;

    *reason = item->problem;
    if (item->problem)
        return MR_PRUNED_CORRUPT;

    const bool is_newest = !work->has_newest;
    const bool has_ended =
        protection->until_seconds && protection->until_seconds < mr_now_ns() / 1000000000;
    const bool is_due = has_ended && protection->then != MR_THEN_RELEASE;
    /* One that is due to go must not use up a place that an older one would get. */
    const char *rule = is_due && !is_newest ? NULL : kept_by_rules(work, item);

    work->has_newest = true;
    if (protection->unreadable) {
        *reason = "a protection record cannot be read, so it is kept";
        return MR_PRUNED_CORRUPT;
    }
    if (protection->until_seconds && !has_ended)
        *reason = "protected";
    else if (is_newest)
        *reason = "the newest good snapshot of its volume";
    else if (is_fork)
        *reason = "no newer snapshot follows from it, so it may be a clone's newest";
    else if (mr_appender_in_use(item->entry->location))
        *reason = "watch is adding to it";
    else
        *reason = rule;
    if (*reason)
        return has_ended && !is_due ? MR_PRUNED_RELEASED : MR_PRUNED_KEPT;
    *reason = is_due ? "its protection has ended" : "no rule keeps it";
    return is_due && protection->then == MR_THEN_ARCHIVE ? MR_PRUNED_ARCHIVED : MR_PRUNED_REMOVED;
}

static void warn_of_clones(const struct pruning *work, const struct mr_header *header)
{
    if (header->disk.serial[0] && mr_machine_is_anonymous(header))
        mr_notice(work->request->observer,
                  "'%s' has no UUID in its firmware, and many disks have its serial number %s. "
                  "Clones with the same name may count as one machine: give each a name or a UUID.",
                  header->machine, header->disk.serial);
}

static void begin_volume(struct pruning *work, const struct mr_history_item *item)
{
    const struct mr_keep *keep = &work->request->keep;
    char directory[MR_PATH_BYTES];

    mr_descent_release(&work->descent);
    work->has_newest = false;
    work->last_left = keep->last;
    work->daily = (struct rule){.left = keep->daily};
    work->weekly = (struct rule){.left = keep->weekly};
    warn_of_clones(work, &item->entry->header);
    mr_location_parent(directory, item->entry->location);
    if (!work->request->dry_run && !mr_location_is_url(directory))
        mr_directory_sweep(directory);
}

int mr_prune(const struct mr_prune_request *request, struct mr_error *error)
{
    struct pruning work = {.request = request};

    if (!mr_location_is_store(request->store))
        return mr_fail(error, MR_E_USAGE, "prune takes a store, not the file %s", request->store);

    int result = mr_history_read(request->store, true, request->observer, &work.history, error);

    for (size_t i = 0; result == 0 && i < work.history.items.count; i++) {
        const struct mr_history_item *item = &work.history.items.items[i];
        const char *reason;

        if (item->begins_volume)
            begin_volume(&work, item);

        bool is_fork;
        const bool unknown = find_fork(&work, item, &is_fork, error) != 0;
        enum mr_pruned outcome = unknown ? MR_PRUNED_FAILED : decide(&work, item, is_fork, &reason);

        if (unknown || carry_out(&work, item, outcome, error)) {
            outcome = MR_PRUNED_FAILED;
            reason = error->what;
        }
        request->report(request->context, item->entry->location, outcome, reason);
        result = mr_check_cancel(request->observer, error);
    }
    mr_descent_release(&work.descent);
    mr_history_release(&work.history);
    return result;
}
