/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <stdio.h>

#include "cli/cli.h"

#define DEFAULT_PERIOD_SECONDS 5.0
#define SHORTEST_PERIOD_SECONDS 0.01
#define LONGEST_PERIOD_SECONDS 86400.0

struct reporting {
    const struct cli_call *call;
    const char *status_path;
    char status_directory[MR_PATH_BYTES];
    struct mr_anchor status_anchor; /* the file may be on the store's stick */
    bool status_failed;
};

static const char *const event_words[] = {
    [MR_WATCH_IDLE] = "idle",           [MR_WATCH_SNAPSHOT] = "snapshot",
    [MR_WATCH_UPDATE] = "update",       [MR_WATCH_STOPPED] = "stopped",
    [MR_WATCH_UNMOUNTED] = "unmounted",
};

static json_t *status_json(const struct mr_watch_status *status)
{
    return json_pack(
        "{ss ss ss so so sf sf sI sI sI sf sI}", "event", event_words[status->event], "monitor",
        status->monitor, "mode", status->follows_write_back ? "write-back" : "sync", "snapshot",
        mr_json_text(status->location), "problem",
        status->problem ? mr_json_text(status->problem) : json_null(), "time",
        (double)status->now_ns / 1e9, "recorded", (double)status->recorded_ns / 1e9, "changed",
        (json_int_t)status->changed_count, "removed", (json_int_t)status->removed_count, "pending",
        (json_int_t)status->pending_count, "stale_seconds", status->stale_seconds, "bytes_hashed",
        (json_int_t)status->bytes_hashed);
}

/* By a rename, so that a reader never sees half of it. */
static void write_status(struct reporting *reporting, const struct mr_watch_status *status)
{
    json_t *value = status_json(status);
    char temporary[MR_PATH_BYTES];

    snprintf(temporary, sizeof temporary, "%s.new", reporting->status_path);

    struct mr_error error;
    bool failed = mr_anchor_check(&reporting->status_anchor, reporting->status_directory, &error);

    if (!failed &&
        (json_dump_file(value, temporary, 0) || rename(temporary, reporting->status_path)))
        failed = mr_fail(&error, MR_E_IO, "%s", strerror(errno));
    if (failed && !reporting->status_failed)
        cli_tell("Cannot write %s: %s.", reporting->status_path, error.what);
    reporting->status_failed = failed;
    json_decref(value);
}

static void print_status(const struct cli_call *call, const struct mr_watch_status *status)
{
    if (status->event == MR_WATCH_SNAPSHOT)
        cli_print("Following %s with %s, in %s", call->operands[0], status->monitor,
                  status->location);
    if (status->event != MR_WATCH_STOPPED && status->event != MR_WATCH_UNMOUNTED)
        return;
    cli_print("%s. The last state is of %s.",
              status->event == MR_WATCH_STOPPED ? "Stopped" : "The volume was unmounted",
              mr_time_text(status->recorded_ns / 1000000000).text);
    if (status->pending_count)
        cli_print("Changes that were not recorded: %s, the oldest from %s ago.",
                  mr_count_text(status->pending_count).text,
                  mr_duration_text(status->stale_seconds).text);
}

static void tell_actions(const struct cli_call *call, uint32_t actions)
{
    const struct mr_error offered = {.actions = actions};
    char *advice = cli_advice(call->command, &offered, NULL);

    if (advice && advice[0])
        cli_tell("%s", advice);
    free(advice);
}

static void report(void *context, const struct mr_watch_status *status)
{
    struct reporting *reporting = context;

    if (status->actions)
        tell_actions(reporting->call, status->actions);
    if (reporting->status_path)
        write_status(reporting, status);
    if (!reporting->call->json)
        print_status(reporting->call, status);
    else if (status->event != MR_WATCH_IDLE || status->pending_count)
        cli_print_json(status_json(status));
    fflush(stdout);
}

static int parse_seconds(const struct cli_call *call, const char *option, double *seconds,
                         struct mr_error *error)
{
    const char *text = cli_value(call, option);
    char *end;

    if (!text)
        return 0;
    *seconds = strtod(text, &end);
    if (*end == '\0' && *seconds >= SHORTEST_PERIOD_SECONDS && *seconds <= LONGEST_PERIOD_SECONDS)
        return 0;
    return mr_fail(error, MR_E_USAGE, "--%s takes seconds from %g to %g, such as 0.1, not '%s'",
                   option, SHORTEST_PERIOD_SECONDS, LONGEST_PERIOD_SECONDS, text);
}

static enum cli_exit run(const struct cli_call *call)
{
    struct reporting reporting = {.call = call, .status_path = cli_value(call, "status")};
    struct mr_watch_request request = {
        .take = {.source = call->operands[0],
                 .output = cli_value(call, "output"),
                 .hash = true,
                 .keep_small = cli_has(call, "keep-small"),
                 .patterns = &call->patterns,
                 .observer = call->observer},
        .period_seconds = DEFAULT_PERIOD_SECONDS,
        .inotify_only = cli_has(call, "inotify"),
        .follow_write_back = cli_has(call, "write-back"),
        .context = &reporting,
        .report = report,
    };
    struct mr_error error;

    if (!request.take.output) {
        mr_error_set(&error, MR_E_USAGE, "say where to keep the snapshots, with -o STORE");
        return cli_fail(call, &error);
    }
    if (cli_has(call, "longest-wait") && !request.follow_write_back) {
        mr_error_set(&error, MR_E_USAGE, "--longest-wait goes with --write-back");
        return cli_fail(call, &error);
    }
    if (reporting.status_path) {
        mr_location_parent(reporting.status_directory, reporting.status_path);
        reporting.status_anchor = mr_anchor_of(reporting.status_directory);
    }
    if (parse_seconds(call, "period", &request.period_seconds, &error) ||
        parse_seconds(call, "longest-wait", &request.longest_wait_seconds, &error) ||
        cli_number(call, "compact-after", MR_GIB, &request.compact_bytes, &error) ||
        mr_watch(&request, &error))
        return cli_fail(call, &error);
    return CLI_DONE;
}

static const struct cli_option options[] = {
    {"output", "STORE", "where to keep the snapshots, on another volume"},
    {"period", "SECONDS", "how often to record changes (default 5)"},
    {"write-back", NULL, "do not sync: record a file once the kernel has written it out"},
    {"longest-wait", "SECONDS", "with --write-back, write out a file that has waited this long"},
    {"keep-small", NULL, "also store the data of files that live inside metadata"},
    {"status", "FILE", "write how stale the snapshot is to FILE, as JSON, every period"},
    {"compact-after", "BYTES", "begin a new snapshot after this many bytes of updates"},
    {"inotify", NULL, "use inotify even where fanotify works"},
    {0},
};

const struct cli_command cli_watch = {
    .name = "watch",
    .operands = "MOUNTPOINT -o STORE",
    .summary = "Keep the snapshot of a mounted volume fresh",
    .min_operands = 1,
    .max_operands = 1,
    .groups = CLI_PATTERNS,
    .options = options,
    .run = run,
};
