/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/cli.h"

static int check_usage(const struct cli_call *call, struct mr_error *error)
{
    static const char *const needs[][2] = {
        {"rebuild", "in-place"}, {"discard-current", "rebuild"}, {"keep-damaged", "to"}};

    if (cli_has(call, "to") == cli_has(call, "in-place"))
        return mr_fail(error, MR_E_USAGE, "restore needs either --to DIRECTORY or --in-place");
    for (size_t i = 0; i < MR_COUNT(needs); i++) {
        if (cli_has(call, needs[i][0]) && !cli_has(call, needs[i][1]))
            return mr_fail(error, MR_E_USAGE, "--%s goes with --%s", needs[i][0], needs[i][1]);
    }
    return cli_has(call, "in-place") ? cli_can_confirm(call, error) : 0;
}

static void show_plan(const struct cli_call *call, const struct mr_summary *summary,
                      const struct mr_report *report)
{
    const struct mr_slot *slot = &summary->slot;

    cli_tell("The volume: %s, %s, at byte %s of %s.", slot->description,
             mr_size_text(slot->size_bytes).text, mr_count_text(slot->offset_bytes).text,
             summary->disk->path);
    if (!strcmp(report->action, "rebuild"))
        cli_tell(
            cli_has(call, "discard-current")
                ? "It gets a new %s file system. What it holds now is dropped (%s files are kept)."
                : "It gets a new %s file system, with %s of its present files carried over.",
            summary->type, mr_count_text(summary->files_carried).text);
    cli_tell("%s files come back; %s are there already, %s are damaged and %s lost.",
             mr_count_text(report->counts[MR_INTACT] + report->counts[MR_UNCHECKED]).text,
             mr_count_text(report->counts[MR_PRESENT]).text,
             mr_count_text(report->counts[MR_DAMAGED]).text,
             mr_count_text(report->counts[MR_LOST]).text);
    if (!report->news.is_merged && report->news.newer_count)
        cli_tell(
            "Newer work is on the disk too (%s files). `--newest` would bring it back; as it is, "
            "its records are saved beside the journal, and its data is left alone.",
            mr_news_text(&report->news).text);
    if (summary->restores_identity)
        cli_tell("It gets its old label, identifier and boot code back.");
    cli_tell("Up to %s is written, all through a journal, so that it can be undone.",
             mr_size_text(summary->changed_bytes).text);
}

static int warn_of_carvable(const struct mr_job *job, const struct mr_staged *staged,
                            struct mr_error *error)
{
    uint64_t count;

    if (mr_restore_carvable(job, staged, &count, error))
        return -1;
    if (count)
        cli_tell("This overwrites about %s file%s that the snapshot does not have. `madrescue "
                 "carve --except SNAPSHOT` copies such files out first.",
                 mr_count_text(count).text, count == 1 ? "" : "s");
    return 0;
}

static int commit(const struct cli_call *call, const struct mr_job *job, struct mr_staged *staged,
                  const struct mr_report *report, struct mr_error *error)
{
    const struct mr_summary *summary = mr_in_place_summary(staged);

    if (!summary->changed_bytes) {
        cli_tell("There is nothing to write: the disk stays as it is.");
        return 0;
    }
    if (call->dry_run || !call->yes) {
        show_plan(call, summary, report);
        if (warn_of_carvable(job, staged, error))
            return mr_fail_unchanged(error);
    }
    if (call->dry_run)
        return 0;
    return cli_confirm(call, summary->disk, error) ? -1 : mr_in_place_commit(staged, error);
}

static int restore_in_place(const struct cli_call *call, const struct cli_loaded *loaded,
                            struct mr_report *report, struct mr_error *error)
{
    char directory[MR_PATH_BYTES];
    const bool has_directory = !cli_journal_directory(call, loaded->location, directory, error);
    const struct mr_in_place_options options = {has_directory ? directory : NULL,
                                                cli_has(call, "rebuild"),
                                                cli_has(call, "discard-current"), call->dry_run};
    struct mr_staged *staged = NULL;

    if (!has_directory && !call->dry_run)
        return -1;
    const bool failed = mr_in_place_stage(&loaded->job, &options, report, &staged, error) ||
                        commit(call, &loaded->job, staged, report, error);
    mr_in_place_close(staged);
    return failed ? -1 : 0;
}

static enum cli_exit run(const struct cli_call *call)
{
    const struct mr_copy_options copy = {cli_value(call, "to"), cli_has(call, "keep-damaged"),
                                         call->dry_run};
    struct mr_report report = {0};
    struct cli_loaded loaded;
    struct mr_error error;

    if (check_usage(call, &error))
        return cli_fail(call, &error);
    const bool failed = cli_load(call, &loaded, &error) ||
                        (copy.directory ? mr_copy_out(&loaded.job, &copy, &report, &error)
                                        : restore_in_place(call, &loaded, &report, &error));
    const enum cli_exit code =
        failed ? cli_fail(call, &error) : cli_finish(call, &loaded, &report, NULL);

    mr_report_release(&report);
    cli_unload(&loaded);
    return code;
}

static const struct cli_option options[] = {
    {"to", "DIRECTORY", "copy the files there; the device is only read"},
    {"keep-damaged", NULL, "with --to: also copy damaged files, into a separate folder"},
    {"in-place", NULL, "put the files back on the volume, where their data lies"},
    {"rebuild", NULL, "with --in-place: first make a new file system like the old one"},
    {"discard-current", NULL, "with --rebuild: drop what the volume holds now"},
    {0},
};

const struct cli_command cli_restore = {
    .name = "restore",
    .operands = "SNAPSHOT DEVICE",
    .summary = "Bring files back, in place or into a directory",
    .min_operands = 2,
    .max_operands = 2,
    .groups = CLI_PATTERNS | CLI_CHOICE | CLI_AT | CLI_SURVEY | CLI_WRITES | CLI_JOURNAL,
    .options = options,
    .run = run,
};
