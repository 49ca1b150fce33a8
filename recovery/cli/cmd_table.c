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

static void show_plan(const struct mr_table *table, const struct mr_disk *disk, bool is_saved)
{
    if (disk->table.kind == MR_TABLE_NONE)
        cli_tell("%s has no partition table now.", disk->path);
    else
        cli_tell("%s now has the %s %s, with %zu partitions.", disk->path, kind_text(&disk->table),
                 disk->table.id, disk->table.partitions.count);
    cli_tell("It will get the %s%s %s%s:", is_saved ? "saved " : "", kind_text(table), table->id,
             table->sector_bytes == 4096 ? ", for 4096-byte sectors" : "");
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        cli_tell("  %3" PRIu32 "  %10s at byte %" PRIu64 "  %s", partition->number,
                 mr_size_text(partition->size_bytes).text, partition->offset_bytes,
                 table->kind == MR_TABLE_MBR ? role_text(partition) : "");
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

/* One run of the command. */
struct writing {
    const struct cli_call *call;
    const char *device;
    struct mr_table_options options;
    char directory[MR_PATH_BYTES];
    struct mr_staged_table *staged;
    const struct mr_found_volumes *found; /* NULL without a search */
    char journal[MR_PATH_BYTES];
};

static void print_json(const struct writing *writing)
{
    static const char *const words[] = {"none", "mbr", "gpt"};
    const struct mr_table *table = mr_table_planned(writing->staged);
    json_t *result =
        json_pack("{ss ss so sI so sb sb so}", "action", "table", "table", words[table->kind], "id",
                  mr_json_text(table->id), "sector_size", (json_int_t)table->sector_bytes,
                  "partitions", partitions_json(table), "differed",
                  mr_table_differs(writing->staged), "dry_run", writing->call->dry_run, "journal",
                  writing->journal[0] ? mr_json_text(writing->journal) : json_null());

    if (writing->found) {
        json_object_set_new(result, "volumes", cli_json_found_volumes(writing->found));
        json_object_set_new(result, "gap_bytes",
                            json_integer((json_int_t)writing->found->gap_bytes));
    }
    cli_print_json(result);
}

static void print_text(const struct writing *writing)
{
    const struct mr_table *table = mr_table_planned(writing->staged);
    const bool is_saved = mr_table_is_saved(writing->staged);

    if (table->kind == MR_TABLE_NONE)
        cli_print(
            "Nothing to write: %s holds one volume from its first byte, which needs no table.",
            writing->device);
    else if (!mr_table_differs(writing->staged))
        cli_print("Nothing to write: %s already has %s.", writing->device,
                  is_saved ? "the saved table" : "these partitions");
    else if (writing->call->dry_run)
        cli_print("Dry run: the %s table can be written. Nothing was written.",
                  is_saved ? "saved" : "new");
    else
        cli_print("The %s %s is %s. To take that back: madrescue undo %s %s",
                  is_saved ? "saved" : "new", kind_text(table), is_saved ? "back" : "written",
                  writing->journal, writing->device);
}

static int commit(struct writing *writing, struct mr_error *error)
{
    const struct mr_disk *disk = mr_table_disk(writing->staged);
    const bool differs = mr_table_differs(writing->staged);

    if (differs)
        show_plan(mr_table_planned(writing->staged), disk, mr_table_is_saved(writing->staged));
    if (differs && !writing->call->dry_run &&
        (cli_confirm(writing->call, disk, error) ||
         mr_table_commit(writing->staged, writing->journal, error)))
        return -1;
    if (writing->call->json)
        print_json(writing);
    else
        print_text(writing);
    return 0;
}

static int check_unforced(const struct writing *writing, struct mr_error *error)
{
    if (!mr_table_is_saved(writing->staged) ||
        (!writing->options.kind && !writing->options.sector_bytes))
        return 0;
    return mr_fail(error, MR_E_USAGE,
                   "--scheme and --sector-size are for a new table, and this snapshot has its own");
}

static int write_back(struct writing *writing, struct mr_error *error)
{
    const struct cli_call *call = writing->call;
    struct cli_loaded loaded = {0};
    const bool failed = cli_load(call, &loaded, error) ||
                        cli_journal_directory(call, loaded.location, writing->directory, error) ||
                        mr_table_stage(&loaded.job, &writing->options, &writing->staged, error) ||
                        check_unforced(writing, error) || commit(writing, error);

    cli_unload(&loaded);
    return failed ? -1 : 0;
}

/* Of an option that may be repeated: the call with only its value at this position, if it has one.
 */
static bool is_given_at(const struct cli_call *call, size_t position, const char *option,
                        struct cli_call *single)
{
    *single = *call;
    single->given.items += position;
    single->given.count = 1;
    return cli_has(single, option);
}

static int apply_choices(const struct cli_call *call, struct mr_found_volumes *found,
                         struct mr_error *error)
{
    struct cli_call single;

    if (cli_has(call, "discard-current"))
        mr_found_volumes_drop_image(found);
    for (size_t i = 0; i < call->given.count; i++) {
        const bool takes = is_given_at(call, i, "take", &single);
        const char *option = takes ? "take" : "leave-out";
        uint64_t number = 0;

        if (!cli_has(&single, option))
            continue;
        if (cli_number(&single, option, UINT64_MAX, &number, error))
            return -1;
        if (!number || number > found->volumes.count)
            return mr_fail(error, MR_E_USAGE,
                           "--%s %" PRIu64 " names none of the %zu volumes found", option, number,
                           found->volumes.count);
        if (takes)
            mr_found_volumes_take(found, (size_t)number - 1);
        else
            found->volumes.items[number - 1].left_out = true;
    }
    mr_found_volumes_size(found);
    return 0;
}

/* Only a user who can be asked may go on from a sweep that was stopped. */
static int accept_cancel(const struct cli_call *call, const struct mr_found_volumes *found,
                         struct mr_error *error)
{
    if (!found->was_cancelled || (cli_take_interrupt() && (!call->yes || call->dry_run)))
        return 0;
    mr_error_set(error, MR_E_CANCELLED, "the sweep was cancelled");
    return mr_fail_unchanged(error);
}

static int search(struct writing *writing, struct mr_found_volumes *found, struct mr_error *error)
{
    const struct cli_call *call = writing->call;
    uint64_t places[MR_MAX_FOUND_VOLUMES];
    struct mr_search_request request = {.device_path = writing->device,
                                        .mapfile = cli_value(call, "mapfile"),
                                        .depth = cli_has(call, "sweep")   ? MR_SEARCH_SWEEP
                                                 : cli_has(call, "quick") ? MR_SEARCH_QUICK
                                                                          : MR_SEARCH_AUTO,
                                        .places = places,
                                        .observer = call->observer};
    const char *directory = cli_value(call, "journal");
    struct cli_call single;

    for (size_t i = 0; i < call->given.count && request.place_count < MR_COUNT(places); i++) {
        if (is_given_at(call, i, "look-at", &single) &&
            cli_number(&single, "look-at", MR_MAX_SIZE_BYTES, &places[request.place_count++],
                       error))
            return -1;
    }
    writing->options.journal_directory = directory ? directory : ".";
    writing->found = found;
    if (mr_table_search(&request, found, error))
        return -1;
    const int result = apply_choices(call, found, error);

    cli_tell_found_volumes(found);
    if (result || accept_cancel(call, found, error) ||
        mr_table_stage_found(&request, found, &writing->options, &writing->staged, error))
        return -1;
    return commit(writing, error);
}

static int check_usage(const struct cli_call *call, struct mr_error *error)
{
    static const char *const of_search[] = {"sweep", "quick", "leave-out", "take", "look-at"};
    const bool searches = cli_has(call, "search");

    if (call->operand_count != (searches ? 1 : 2))
        return mr_fail(error, MR_E_USAGE, "%s",
                       searches ? "table --search needs DISK, and no snapshot"
                                : "table needs SNAPSHOT DISK, or --search DISK");
    if (searches && cli_has(call, "at"))
        return mr_fail(error, MR_E_USAGE, "--at is for a snapshot, and --search uses none");
    if (cli_has(call, "sweep") && cli_has(call, "quick"))
        return mr_fail(error, MR_E_USAGE, "give --sweep or --quick, not both");
    for (size_t i = 0; !searches && i < MR_COUNT(of_search); i++) {
        if (cli_has(call, of_search[i]))
            return mr_fail(error, MR_E_USAGE, "--%s goes with --search", of_search[i]);
    }
    return 0;
}

static int read_options(const struct cli_call *call, struct mr_table_options *options,
                        struct mr_error *error)
{
    unsigned is_gpt = 0;
    unsigned is_large = 0;

    if (cli_word(call, "scheme", "mbr|gpt", &is_gpt, error) ||
        cli_word(call, "sector-size", "512|4096", &is_large, error))
        return -1;
    options->discard_current = cli_has(call, "discard-current");
    options->dry_run = call->dry_run;
    if (cli_has(call, "scheme"))
        options->kind = is_gpt ? MR_TABLE_GPT : MR_TABLE_MBR;
    if (cli_has(call, "sector-size"))
        options->sector_bytes = is_large ? 4096 : 512;
    return 0;
}

static enum cli_exit run(const struct cli_call *call)
{
    struct writing writing = {.call = call, .device = call->operands[call->operand_count - 1]};
    struct mr_found_volumes found = {0};
    struct mr_error error;

    writing.options.journal_directory = writing.directory;
    const bool failed =
        check_usage(call, &error) || read_options(call, &writing.options, &error) ||
        cli_can_confirm(call, &error) ||
        (cli_has(call, "search") ? search(&writing, &found, &error) : write_back(&writing, &error));

    mr_table_close(writing.staged);
    mr_found_volumes_release(&found);
    return failed ? cli_fail(call, &error) : CLI_DONE;
}

static const struct cli_option options[] = {
    {"search", NULL, "use no snapshot: find the volumes, and make a table for them"},
    {"sweep", NULL, "read all the space between the volumes, however long that takes"},
    {"quick", NULL, "look only where volumes usually start and end"},
    {"look-at", "BYTES", "look for a volume at this byte too; may be repeated"},
    {"leave-out", "N", "give volume N of the list no entry; may be repeated"},
    {"take", "N", "give volume N an entry, in place of those that it overlaps"},
    {"scheme", "mbr|gpt", "make this kind of table"},
    {"sector-size", "512|4096", "make it for these sectors, not for those that the disk reports"},
    {"mapfile", "FILE", "a GNU ddrescue map: read only what it marks as rescued"},
    {"discard-current", NULL, "write it even if it shortens or drops a volume that is there now"},
    {0},
};

const struct cli_command cli_table = {
    .name = "table",
    .operands = "SNAPSHOT DISK, or --search DISK",
    .summary = "Write a snapshot's partition table back, or find the volumes and make one",
    .min_operands = 1,
    .max_operands = 2,
    .groups = CLI_WRITES | CLI_JOURNAL | CLI_AT,
    .options = options,
    .run = run,
};
