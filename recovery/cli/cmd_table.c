/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <inttypes.h>

#include "cli/cli.h"

static const char *kind_text(const struct mr_table *table)
{
    return table->kind == MR_TABLE_GPT ? "GPT" : "MBR";
}

static const char *role_text(const struct mr_partition *partition)
{
    static const char *const texts[] = {"primary", "extended", "logical"};

    return texts[partition->role];
}

static void show_plan(const struct mr_table *saved, const struct mr_disk *disk)
{
    if (disk->table.kind == MR_TABLE_NONE)
        cli_tell("%s has no partition table now.", disk->path);
    else
        cli_tell("%s now has the %s %s, with %zu partitions.", disk->path, kind_text(&disk->table),
                 disk->table.id, disk->table.partitions.count);
    cli_tell("It will get the saved %s %s:", kind_text(saved), saved->id);
    for (size_t i = 0; i < saved->partitions.count; i++) {
        const struct mr_partition *partition = &saved->partitions.items[i];

        cli_tell("  %3" PRIu32 "  %10s at byte %" PRIu64 "  %s", partition->number,
                 mr_size_text(partition->size_bytes).text, partition->offset_bytes,
                 saved->kind == MR_TABLE_MBR ? role_text(partition) : "");
    }
}

static json_t *partitions_json(const struct mr_table *table)
{
    json_t *list = json_array();

    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        json_array_append_new(
            list, json_pack("{sI ss sI sI}", "number", (json_int_t)partition->number, "role",
                            role_text(partition), "offset", (json_int_t)partition->offset_bytes,
                            "size", (json_int_t)partition->size_bytes));
    }
    return list;
}

static void show_result(const struct cli_call *call, const struct mr_table *saved, bool differs,
                        const char *journal)
{
    if (call->json)
        cli_print_json(json_pack("{ss ss so so sb sb so}", "action", "table", "table",
                                 saved->kind == MR_TABLE_GPT ? "gpt" : "mbr", "id",
                                 mr_json_text(saved->id), "partitions", partitions_json(saved),
                                 "differed", differs, "dry_run", call->dry_run, "journal",
                                 journal[0] ? mr_json_text(journal) : json_null()));
    else if (!differs)
        cli_print("Nothing to write: %s already has the saved table.", call->operands[1]);
    else if (call->dry_run)
        cli_print("Dry run: the saved table can be written. Nothing was written.");
    else
        cli_print("The saved %s is back. To take that back: madrescue undo %s %s", kind_text(saved),
                  journal, call->operands[1]);
}

static int write_back(const struct cli_call *call, const struct cli_loaded *loaded,
                      struct mr_error *error)
{
    const struct mr_table *saved = &loaded->snapshot.header.table;
    char directory[MR_PATH_BYTES];
    char journal[MR_PATH_BYTES] = "";
    const struct mr_table_options options = {.journal_directory = directory,
                                             .discard_current = cli_has(call, "discard-current"),
                                             .dry_run = call->dry_run};
    struct mr_staged_table *staged;

    if (cli_journal_directory(call, loaded->location, directory, error) ||
        mr_table_stage(&loaded->job, &options, &staged, error))
        return -1;
    const bool differs = mr_table_differs(staged);
    if (differs)
        show_plan(saved, mr_table_disk(staged));
    const bool failed = differs && !call->dry_run &&
                        (cli_confirm(call, mr_table_disk(staged), error) ||
                         mr_table_commit(staged, journal, error));
    mr_table_close(staged);
    if (!failed)
        show_result(call, saved, differs, journal);
    return failed ? -1 : 0;
}

static enum cli_exit run(const struct cli_call *call)
{
    struct cli_loaded loaded = {0};
    struct mr_error error;

    const bool failed = cli_can_confirm(call, &error) || cli_load(call, &loaded, &error) ||
                        write_back(call, &loaded, &error);
    cli_unload(&loaded);
    return failed ? cli_fail(call, &error) : CLI_DONE;
}

static const struct cli_option options[] = {
    {"discard-current", NULL, "write it even if it shortens or drops a volume that is there now"},
    {0},
};

const struct cli_command cli_table = {
    .name = "table",
    .operands = "SNAPSHOT DISK",
    .summary = "Write a snapshot's partition table back to its disk",
    .min_operands = 2,
    .max_operands = 2,
    .groups = CLI_WRITES | CLI_JOURNAL | CLI_AT,
    .options = options,
    .run = run,
};
