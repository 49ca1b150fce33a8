/* SPDX-License-Identifier: GPL-3.0-or-later */
/* madrescue salvage: a snapshot made after the accident, from what is left of the old metadata. */
#include <inttypes.h>

#include "cli/cli.h"

static json_t *escaped(const char *text)
{
    char *valid = mr_escape(mr_bytes_of(text), MR_ESCAPE_JSON);
    json_t *value = valid ? json_string(valid) : json_null();

    free(valid);
    return value;
}

static void print_json(const struct mr_salvaged *found, size_t chosen, const char *saved)
{
    json_t *list = json_array();

    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_header *header = &found->volumes.items[i].header;

        json_array_append_new(list,
                              json_pack("{s:I, s:s, s:o, s:I, s:I, s:I, s:I, s:I, s:I, s:s}",
                                        "candidate", (json_int_t)i + 1, "type", header->volume.type,
                                        "label", escaped(header->volume.label), "offset",
                                        (json_int_t)header->volume.offset_bytes, "size",
                                        (json_int_t)header->volume.size_bytes, "cluster_bytes",
                                        (json_int_t)header->volume.cluster_bytes, "files",
                                        (json_int_t)header->totals.files, "directories",
                                        (json_int_t)header->totals.directories, "data_bytes",
                                        (json_int_t)header->totals.data_bytes, "state",
                                        mr_candidate_state_name(found->states[i])));
    }
    cli_print_json(json_pack("{s:o, s:I, s:o}", "snapshot", escaped(saved), "chosen",
                             (json_int_t)chosen + 1, "candidates", list));
}

static const char *const REMARKS[MR_CANDIDATE_STATES] = {
    [MR_CANDIDATE_OLD] = "",
    [MR_CANDIDATE_DAMAGED] = " (there now, but damaged)",
    [MR_CANDIDATE_SOUND] = " (there now)",
    [MR_CANDIDATE_NESTED] = " (an image inside a file)",
};

static void print_text(const struct mr_salvaged *found, size_t chosen, const char *saved)
{
    for (size_t i = 0; i < found->volumes.count; i++)
        cli_print("%c %zu. %s%s", i == chosen ? '*' : ' ', i + 1,
                  mr_salvage_describe(&found->volumes.items[i]).text, REMARKS[found->states[i]]);
    cli_print("Saved volume %zu as %s.", chosen + 1, saved);
    if (found->volumes.count > 1)
        cli_print("To save another one instead, run this again with --candidate NUMBER.");
    cli_print("If files or volumes are missing from it, --sweep makes sure that all is read.");
    cli_print("It has no hashes. A restore says which files prove themselves; open the others.");
    if (found->volumes.items[chosen].header.volume.family == MR_FAMILY_FAT)
        cli_print("madrescue does not write FAT or exFAT: copy the files out, or restore them into "
                  "an NTFS or ext that has replaced it.");
    cli_print("Next: `madrescue list` shows the files, `madrescue verify` proposes a remedy, and "
              "`madrescue restore` brings them back.");
    cli_print("Before you write to this disk, `madrescue carve --except` can find files whose "
              "records are gone.");
}

static int check_number(const struct mr_salvaged *found, uint64_t number, struct mr_error *error)
{
    if (number >= 1 && number <= found->volumes.count)
        return 0;
    for (size_t i = 0; i < found->volumes.count; i++)
        cli_tell("  %zu. %s", i + 1, mr_salvage_describe(&found->volumes.items[i]).text);
    mr_error_set(error, MR_E_NOT_FOUND, "there is no candidate %" PRIu64, number);
    return mr_advise(error, "Choose a number from 1 to %zu.", found->volumes.count);
}

static enum cli_exit run(const struct cli_call *call)
{
    const struct mr_salvage_request request = {
        .device_path = call->operands[0],
        .choice = call->choice,
        .mapfile = cli_value(call, "mapfile"),
        .sweeping = cli_has(call, "sweep") ? MR_SWEEP_ALWAYS : MR_SWEEP_IF_NEEDED,
        .undelete = cli_has(call, "deleted") ? MR_UNDELETE_ALL : MR_UNDELETE_NONE,
        .patterns = &call->patterns,
        .observer = call->observer,
    };
    const char *output = cli_value(call, "output");
    struct mr_salvaged found = {0};
    struct mr_error error;
    char saved[MR_PATH_BYTES];
    uint64_t number = 1;

    if (!output) {
        mr_error_set(&error, MR_E_USAGE, "salvage needs -o FILE.mad");
        mr_error_advise(&error, "Name a file on another disk.");
        return cli_fail(call, &error);
    }
    const bool failed =
        cli_number(call, "candidate", UINT32_MAX, &number, &error) ||
        mr_salvage_check_output(request.device_path, NULL, output, &error) ||
        mr_salvage_disk(&request, &found, &error) || check_number(&found, number, &error) ||
        mr_salvage_save(&request, &found.volumes.items[number - 1], output, saved, &error);
    if (!failed)
        (call->json ? print_json : print_text)(&found, (size_t)number - 1, saved);
    mr_salvaged_release(&found);
    return failed ? cli_fail(call, &error) : CLI_DONE;
}

static const struct cli_option options[] = {
    {"output", "FILE.mad", "where to save the snapshot: a file or a store, on another volume"},
    {"candidate", "NUMBER", "which of the old volumes found to save (default: the first)"},
    {"sweep", NULL, "read the whole device, even if the likely places seem enough"},
    {"deleted", NULL, "add deleted files too; on a healthy volume, this undeletes"},
    {"mapfile", "DDRESCUE_MAP", "do not try to read what this map does not mark as rescued"},
    {0},
};

const struct cli_command cli_salvage = {
    .name = "salvage",
    .operands = "DEVICE",
    .summary = "Make a snapshot from what an accident left of the metadata",
    .min_operands = 1,
    .max_operands = 1,
    .groups = CLI_CHOICE | CLI_PATTERNS,
    .options = options,
    .run = run,
};
