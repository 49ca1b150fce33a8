/* SPDX-License-Identifier: GPL-3.0-or-later */
/* madrescue check: is this volume consistent? */
#include "cli/cli.h"

static const struct {
    const char *word;
    const char *remark;
} conditions[] = {
    [MR_CONDITION_CLEAN] = {"clean", NULL},
    [MR_CONDITION_DIRTY] = {"dirty", "It was not shut down cleanly, or is marked for checking."},
    [MR_CONDITION_HIBERNATED] = {"hibernated", "Windows is hibernated on it (or fast start-up)."},
    [MR_CONDITION_UNREPLAYED] = {"unreplayed", "Its journal was replayed, in memory only."},
    [MR_CONDITION_UNSUPPORTED] = {"unsupported", "It has a feature that rules out writing to it."},
};

static size_t kept_faults(const struct mr_verdict *verdict)
{
    return (size_t)MR_MIN(verdict->fault_count, MR_VERDICT_FAULTS);
}

static void print_json(const struct mr_inspection *inspection)
{
    const struct mr_verdict *verdict = &inspection->verdict;
    json_t *faults = json_array();

    for (size_t i = 0; i < kept_faults(verdict); i++) {
        char *text = mr_escape(mr_bytes_of(verdict->faults[i].text), MR_ESCAPE_JSON);

        json_array_append_new(
            faults, json_pack("{s:s, s:s?}", "kind", verdict->faults[i].kind, "text", text));
        free(text);
    }
    cli_print_json(json_pack("{s:s, s:I, s:s, s:b, s:I, s:I, s:o}", "type", inspection->type,
                             "offset", (json_int_t)inspection->offset_bytes, "condition",
                             conditions[inspection->condition].word, "consistent",
                             verdict->fault_count == 0, "records_checked",
                             (json_int_t)verdict->records_checked, "fault_count",
                             (json_int_t)verdict->fault_count, "faults", faults));
}

static void print_text(const struct mr_inspection *inspection, const char *path)
{
    const struct mr_verdict *verdict = &inspection->verdict;

    for (size_t i = 0; i < kept_faults(verdict); i++)
        cli_print("%s: %s", verdict->faults[i].kind, verdict->faults[i].text);
    if (verdict->fault_count > kept_faults(verdict))
        cli_print("... and %s more", mr_count_text(verdict->fault_count - MR_VERDICT_FAULTS).text);
    if (verdict->fault_count == 0)
        cli_print("The %s is consistent: %s records checked.", path ? "directory" : "volume",
                  mr_count_text(verdict->records_checked).text);
    else
        cli_print("The %s is inconsistent: %s %s in %s records checked.",
                  path ? "directory" : "volume", mr_count_text(verdict->fault_count).text,
                  verdict->fault_count == 1 ? "fault" : "faults",
                  mr_count_text(verdict->records_checked).text);
    if (conditions[inspection->condition].remark)
        cli_print("%s", conditions[inspection->condition].remark);
    if (verdict->fault_count)
        cli_tell("Nothing was changed. A repair program may overwrite lost files: first get them "
                 "back with `restore --to` or `restore --in-place --rebuild`.");
}

static enum cli_exit run(const struct cli_call *call)
{
    struct mr_check_options options = {.path = cli_value(call, "path"), .observer = call->observer};
    struct mr_inspection inspection = {0};
    struct mr_error error;
    unsigned level = 0;

    if (cli_word(call, "level", "full|read-only", &level, &error))
        return cli_fail(call, &error);
    options.level = level == 0 ? MR_CHECK_FULL : MR_CHECK_READ_ONLY;
    if (mr_inspect(call->operands[0], call->choice, &options, &inspection, &error))
        return cli_fail(call, &error);
    if (call->json)
        print_json(&inspection);
    else
        print_text(&inspection, options.path);
    return inspection.verdict.fault_count ? CLI_LOSSES : CLI_DONE;
}

static const struct cli_option options[] = {
    {"level", "full|read-only", "read-only leaves out the allocation maps (default: full)"},
    {"path", "DIRECTORY", "check only this directory and the records that it names"},
    {0},
};

const struct cli_command cli_check = {
    .name = "check",
    .operands = "DEVICE",
    .summary = "Check an NTFS or ext volume, without changing it",
    .min_operands = 1,
    .max_operands = 1,
    .groups = CLI_CHOICE,
    .options = options,
    .run = run,
};
