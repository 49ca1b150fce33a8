/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/cli.h"
#include "cli/text.h"

#define COPY_DIRECTORY "restored-files"

/* The options that chose the snapshot, the volume and the files must choose the same again. */
static void repeat_options(FILE *out, const struct cli_call *call, enum mr_remedy remedy)
{
    for (size_t i = 0; i < call->given.count; i++) {
        const struct cli_given *given = &call->given.items[i];

        if (remedy != MR_REMEDY_TABLE && !strcmp(given->name, "newest")) {
            fputs(" --newest", out);
        } else if (remedy == MR_REMEDY_TABLE
                       ? !strcmp(given->name, "at")
                       : given->value[0] && strcmp(given->name, "report") != 0) {
            fprintf(out, " --%s", given->name);
            cli_put_word(out, given->value);
        }
    }
}

/* A store keeps its journals at its top, also when the command names one snapshot in it. */
static void put_journal(FILE *out, const struct cli_call *call, const char *snapshot)
{
    char directory[MR_PATH_BYTES];
    struct mr_error ignored;

    if (cli_journal_directory(call, snapshot, directory, &ignored)) {
        fputs(" --journal .", out);
    } else if (mr_location_is_store(call->operands[0])) {
        fputs(" --journal", out);
        cli_put_word(out, directory);
    }
}

/* The caller frees it. NULL if there is nothing to run. */
static char *recommended_command(const struct cli_call *call, const char *snapshot,
                                 const struct mr_recommendation *recommendation)
{
    static const char *const flags[MR_REMEDIES] = {[MR_REMEDY_TABLE] = "",
                                                   [MR_REMEDY_IN_PLACE] = " --in-place",
                                                   [MR_REMEDY_REBUILD] = " --in-place --rebuild",
                                                   [MR_REMEDY_COPY_OUT] = " --to " COPY_DIRECTORY};
    const enum mr_remedy remedy = recommendation->remedy;
    struct cli_text writing;

    if (remedy == MR_REMEDY_NONE || !cli_text_begin(&writing))
        return NULL;
    fprintf(writing.stream, "madrescue %s", remedy == MR_REMEDY_TABLE ? "table" : "restore");
    cli_put_path(writing.stream, snapshot);
    cli_put_path(writing.stream, call->operands[1]);
    fputs(flags[remedy], writing.stream);
    repeat_options(writing.stream, call, remedy);
    if (remedy != MR_REMEDY_COPY_OUT)
        put_journal(writing.stream, call, snapshot);
    return cli_text_finish(&writing);
}

static enum cli_exit finish(const struct cli_call *call, const struct cli_loaded *loaded,
                            const struct mr_report *report, const struct mr_recommendation *best)
{
    char *command = recommended_command(call, loaded->location, best);
    const struct mr_rendered_advice advice = {mr_remedy_name(best->remedy), best->reason, command};
    const enum cli_exit code = cli_finish(call, loaded, report, &advice);

    free(command);
    return code;
}

static enum cli_exit run(const struct cli_call *call)
{
    struct mr_report report = {0};
    struct mr_recommendation best;
    struct cli_loaded loaded;
    struct mr_error error;
    const bool failed =
        cli_load(call, &loaded, &error) || mr_verify(&loaded.job, &report, &best, &error);
    const enum cli_exit code =
        failed ? cli_fail(call, &error) : finish(call, &loaded, &report, &best);

    mr_report_release(&report);
    cli_unload(&loaded);
    return code;
}

const struct cli_command cli_verify = {
    .name = "verify",
    .operands = "SNAPSHOT DEVICE",
    .summary = "Say which files can be brought back, and how; only reads",
    .min_operands = 2,
    .max_operands = 2,
    .groups = CLI_PATTERNS | CLI_CHOICE | CLI_AT | CLI_SURVEY,
    .run = run,
};
