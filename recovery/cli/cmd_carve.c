/* SPDX-License-Identifier: GPL-3.0-or-later */
/* madrescue carve: copying out files that no record describes. */
#include "cli/cli.h"

struct excepted {
    struct mr_snapshot *snapshots;
    const struct mr_snapshot **pointers;
    size_t count;
};

static int load_excepted(const struct cli_call *call, struct excepted *excepted,
                         struct mr_error *error)
{
    excepted->snapshots = calloc(call->given.count, sizeof *excepted->snapshots);
    excepted->pointers = calloc(call->given.count, sizeof(const struct mr_snapshot *));
    if (!excepted->snapshots || !excepted->pointers)
        return mr_fail_memory(error);
    for (size_t i = 0; i < call->given.count; i++) {
        const struct mr_wanted wanted = {.location = call->given.items[i].value,
                                         .device_path = call->operands[0],
                                         .choice = call->choice,
                                         .at_ns = MR_NEWEST};
        struct mr_snapshot *snapshot = &excepted->snapshots[excepted->count];
        char location[MR_PATH_BYTES];

        if (strcmp(call->given.items[i].name, "except") != 0)
            continue;
        excepted->pointers[excepted->count++] = snapshot;
        if (mr_store_load(&wanted, call->observer, snapshot, location, error))
            return -1;
    }
    return 0;
}

static void release_excepted(struct excepted *excepted)
{
    for (size_t i = 0; i < excepted->count; i++)
        mr_snapshot_release(&excepted->snapshots[i]);
    free(excepted->snapshots);
    free(excepted->pointers);
}

static int carve(const struct cli_call *call, const struct excepted *excepted,
                 struct mr_carve_report *report, struct mr_error *error)
{
    const struct mr_carve_scope scope = {
        .device_path = call->operands[0],
        .choice = call->choice,
        .mapfile = cli_value(call, "mapfile"),
        .except = excepted->pointers,
        .except_count = excepted->count,
        .except_present = excepted->count || cli_has(call, "except-present"),
        .observer = call->observer,
    };
    const struct mr_carve_options options = {cli_value(call, "to"), &call->patterns};

    return mr_carve(&scope, &options, report, error);
}

/* After a failure, the JSON that is printed is the error's. */
static int show(const struct cli_call *call, const struct mr_carve_report *report,
                struct mr_error *error)
{
    const char *base = cli_value(call, "report");

    if (base && mr_carve_render_files(report, base, error))
        mr_notice(call->observer, "%s.", error->what);
    if (!call->json)
        return mr_carve_render_text(report, false, &cli_stdout, error);
    return report->is_complete ? mr_carve_render_json(report, &cli_stdout, error) : 0;
}

static enum cli_exit run(const struct cli_call *call)
{
    struct mr_carve_report report = {0};
    struct excepted excepted = {0};
    struct mr_error error;
    struct mr_error ignored;

    if (!cli_has(call, "to")) {
        mr_error_set(&error, MR_E_USAGE, "carve needs --to DIRECTORY");
        mr_error_advise(&error, "Name a directory on another disk.");
        return cli_fail(call, &error);
    }
    bool failed = load_excepted(call, &excepted, &error) || carve(call, &excepted, &report, &error);

    if (!failed)
        failed = show(call, &report, &error);
    else if (report.files.count)
        show(call, &report, &ignored);
    const bool has_losses = report.counts[MR_CARVED_IS_BROKEN] || report.bytes_unreadable;

    mr_carve_report_release(&report);
    release_excepted(&excepted);
    if (failed)
        return cli_fail(call, &error);
    return has_losses ? CLI_LOSSES : CLI_DONE;
}

static const struct cli_option options[] = {
    {"to", "DIRECTORY", "put the files there; the device is only read"},
    {"except", "SNAPSHOT", "not what this brings back, nor present files; may be repeated"},
    {"except-present", NULL, "not the files of the volumes that are there now"},
    {"mapfile", "FILE", "a GNU ddrescue map: read only what it marks as rescued"},
    {"report", "BASE", "save the report as BASE.txt and BASE.json"},
    {0},
};

const struct cli_command cli_carve = {
    .name = "carve",
    .operands = "DEVICE",
    .summary = "Copy out files that no record describes, found by their content",
    .min_operands = 1,
    .max_operands = 1,
    .groups = CLI_CHOICE | CLI_PATTERNS,
    .options = options,
    .run = run,
};
