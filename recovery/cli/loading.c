/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <stdio.h>

#include "cli/cli.h"

#include "cli/text.h"

#define SHOWN_FINDINGS 100U

static int merge_newest(const struct cli_call *call, struct cli_loaded *loaded,
                        struct mr_error *error)
{
    char directory[MR_PATH_BYTES];
    const bool has_directory = !cli_journal_directory(call, loaded->location, directory, error);

    if (mr_newest_merge(&loaded->job, has_directory ? directory : NULL, &loaded->snapshot,
                        &loaded->newest, error))
        return -1;
    loaded->job.newest = &loaded->newest;
    return 0;
}

int cli_load(const struct cli_call *call, struct cli_loaded *loaded, struct mr_error *error)
{
    const struct mr_wanted wanted = {
        .location = call->operands[0],
        .device_path = call->operand_count > 1 ? call->operands[1] : NULL,
        .choice = call->choice,
        .at_ns = call->at_ns,
        .for_table = strcmp(call->command->name, "table") == 0,
    };

    memset(loaded, 0, sizeof *loaded);
    loaded->job = (struct mr_job){
        .snapshot = &loaded->snapshot,
        .device_path = wanted.device_path,
        .choice = call->choice,
        .mapfile = cli_value(call, "mapfile"),
        .depth = call->depth,
        .observer = call->observer,
    };
    if (mr_store_load(&wanted, call->observer, &loaded->snapshot, loaded->location, error) ||
        (cli_has(call, "newest") && merge_newest(call, loaded, error)) ||
        mr_select(&loaded->snapshot, &call->patterns, call->observer, &loaded->selected, error))
        return -1;
    loaded->job.selected = loaded->selected;
    return 0;
}

void cli_unload(struct cli_loaded *loaded)
{
    mr_snapshot_release(&loaded->snapshot);
    mr_newest_release(&loaded->newest);
    free(loaded->selected);
    loaded->selected = NULL;
}

int cli_journal_directory(const struct cli_call *call, const char *snapshot,
                          char directory[MR_PATH_BYTES], struct mr_error *error)
{
    const char *given = cli_value(call, "journal");
    const char *named = call->operands[0];
    struct mr_place source;
    struct mr_place journal;

    if (!given) {
        mr_place_set(&source, NULL, mr_location_is_store(named) ? named : snapshot, MR_NOWHERE);
        if (mr_journal_place(&source, &(struct mr_surroundings){0}, &journal, error))
            return -1;
    }
    if (snprintf(directory, MR_PATH_BYTES, "%s", given ? given : journal.path) >= MR_PATH_BYTES)
        return mr_fail(error, MR_E_USAGE, "the path of --journal is too long");
    return 0;
}

/* The flags and commands for what the report mentions. */
static void print_hints(const struct cli_call *call, const struct mr_report *report)
{
    struct cli_text undo;

    if (MR_MAX(report->finding_counts[MR_FINDING_PROBLEM],
               MR_MAX(report->finding_counts[MR_FINDING_SUSPECT],
                      report->finding_counts[MR_FINDING_NOTE])) > SHOWN_FINDINGS)
        cli_print("--json and --report list every problem, suspect and note.");
    if (report->counts[MR_UNCHECKED] && report->left_unread)
        cli_print("`--check full` reads the unchecked files.");
    if (!report->news.is_merged && mr_news_is_worth_telling(&report->news))
        cli_print("`--newest` gives the files as they were just before the accident, with that "
                  "newer work.");
    if (!report->journal[0] || !cli_text_begin(&undo))
        return;
    cli_put_path(undo.stream, report->journal);
    cli_put_path(undo.stream, call->operands[1]);
    char *operands = cli_text_finish(&undo);
    if (operands)
        cli_print("To take the change back: madrescue undo%s", operands);
    free(operands);
}

enum cli_exit cli_finish(const struct cli_call *call, const struct cli_loaded *loaded,
                         const struct mr_report *report, const struct mr_rendered_advice *advice)
{
    const struct mr_rendering rendering = {report,        &loaded->snapshot, loaded->location,
                                           call->dry_run, SHOWN_FINDINGS,    advice};
    const char *base = cli_value(call, "report");
    struct mr_error error;

    /* The work is done by now, and the exit code tells of that. */
    if (base && mr_render_files(&rendering, base, &error))
        mr_notice(call->observer, "%s.", error.what);
    if (call->json ? mr_render_json(&rendering, &cli_stdout, &error)
                   : mr_render_text(&rendering, &cli_stdout, &error))
        return cli_fail(call, &error);
    if (!call->json)
        print_hints(call, report);
    return mr_report_has_losses(report, &loaded->snapshot) ? CLI_LOSSES : CLI_DONE;
}
