#include <stdio.h>

#include "cli/cli.h"

#define SHOWN_FINDINGS 100U

int cli_load(const struct cli_call *call, struct cli_loaded *loaded, struct mr_error *error)
{
    const struct mr_wanted wanted = {call->operands[0],
                                     call->operand_count > 1 ? call->operands[1] : NULL,
                                     call->choice, call->at_ns};

    memset(loaded, 0, sizeof *loaded);
    if (mr_store_load(&wanted, call->observer, &loaded->snapshot, loaded->location, error) ||
        mr_select(&loaded->snapshot, &call->patterns, call->observer, &loaded->selected, error))
        return -1;
    loaded->job = (struct mr_job){
        .snapshot = &loaded->snapshot,
        .selected = loaded->selected,
        .device_path = wanted.device_path,
        .choice = call->choice,
        .mapfile = cli_value(call, "mapfile"),
        .depth = call->depth,
        .observer = call->observer,
    };
    return 0;
}

void cli_unload(struct cli_loaded *loaded)
{
    mr_snapshot_release(&loaded->snapshot);
    free(loaded->selected);
    loaded->selected = NULL;
}

int cli_journal_directory(const struct cli_call *call, const struct cli_loaded *loaded,
                          char directory[MR_PATH_BYTES], struct mr_error *error)
{
    const char *given = cli_value(call, "journal");

    if (!given) {
        const char *named = call->operands[0];

        return mr_store_journal_directory(mr_location_is_store(named) ? named : loaded->location,
                                          directory, error);
    }
    if (snprintf(directory, MR_PATH_BYTES, "%s", given) >= MR_PATH_BYTES)
        return mr_fail(error, MR_E_USAGE, "the path of --journal is too long");
    return 0;
}

enum cli_exit cli_finish(const struct cli_call *call, const struct cli_loaded *loaded,
                         const struct mr_report *report)
{
    const struct mr_rendering rendering = {report, &loaded->snapshot, loaded->location,
                                           call->dry_run, SHOWN_FINDINGS};
    const char *base = cli_value(call, "report");
    struct mr_error error;

    /* The work is done by now, and the exit code tells of that. */
    if (base && mr_render_files(&rendering, base, &error))
        mr_notice(call->observer, "%s.", error.what);
    if (call->json ? mr_render_json(&rendering, &cli_stdout, &error)
                   : mr_render_text(&rendering, &cli_stdout, &error))
        return cli_fail(call, &error);
    return mr_report_has_losses(report, &loaded->snapshot) ? CLI_LOSSES : CLI_DONE;
}
