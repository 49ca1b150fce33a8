/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/cli.h"

static void print_summary(const struct mr_taken *taken)
{
    const struct mr_header *header = &taken->header;
    const struct mr_totals *totals = &header->totals;

    cli_print("Saved %s", taken->location);
    cli_print("%s files and %s directories on %s, with %s of data.",
              mr_count_text(totals->files).text, mr_count_text(totals->directories).text,
              header->volume.type, mr_size_text(totals->data_bytes).text);
    if (taken->bytes_reused)
        cli_print("%s was read; the rest is unchanged since the last snapshot.",
                  mr_size_text(taken->bytes_hashed).text);
    if (!header->hashed)
        cli_print("It has no hashes: a restore cannot prove that a file is right.");
    if (totals->small_files)
        cli_print(header->keeps_small
                      ? "It holds the data of %s small files, so keep it as private as they are."
                      : "%s small files lie inside metadata, which a format destroys first; "
                        "--keep-small would protect them.",
                  mr_count_text(totals->small_files).text);
    if (taken->problem_count)
        cli_print("%s files could not be recorded whole.",
                  mr_count_text(taken->problem_count).text);
}

static void print_json(const struct mr_taken *taken)
{
    json_t *result = mr_json_header(&taken->header);

    json_object_set_new(result, "location", mr_json_text(taken->location));
    json_object_set_new(result, "bytes_hashed", json_integer((json_int_t)taken->bytes_hashed));
    json_object_set_new(result, "bytes_reused", json_integer((json_int_t)taken->bytes_reused));
    json_object_set_new(result, "problem_count", json_integer((json_int_t)taken->problem_count));
    cli_print_json(result);
}

static int take(const struct cli_call *call, struct mr_taken *taken, struct mr_error *error)
{
    unsigned no_hash = 0;

    if (!cli_has(call, "output"))
        return mr_fail(error, MR_E_USAGE, "snapshot needs -o, with a file or a store to save to");
    if (cli_word(call, "hash", "full|none", &no_hash, error))
        return -1;
    const struct mr_take_request request = {
        .source = call->operands[0],
        .choice = call->choice,
        .output = cli_value(call, "output"),
        .base = cli_value(call, "base"),
        .hash = !no_hash,
        .keep_small = cli_has(call, "keep-small"),
        .patterns = &call->patterns,
        .observer = call->observer,
    };
    return mr_take(&request, taken, error);
}

static enum cli_exit run(const struct cli_call *call)
{
    struct mr_taken taken = {0};
    struct mr_error error;
    enum cli_exit code;

    if (take(call, &taken, &error)) {
        code = cli_fail(call, &error);
    } else {
        (call->json ? print_json : print_summary)(&taken);
        code = taken.problem_count ? CLI_LOSSES : CLI_DONE;
    }
    mr_header_release(&taken.header);
    return code;
}

static const struct cli_option options[] = {
    {"output", "FILE|STORE", "a .mad file, a directory or a URL, not on the volume itself"},
    {"hash", "full|none", "without hashes it is quick, but proves nothing later"},
    {"keep-small", NULL, "also keep the data of files that lie inside metadata"},
    {"base", "SNAPSHOT", "do not read again what is unchanged since this one"},
    {0},
};

const struct cli_command cli_snapshot = {
    .name = "snapshot",
    .operands = "DEVICE|MOUNTPOINT -o FILE.mad|STORE",
    .summary = "Record where a volume's files lie, before an accident",
    .min_operands = 1,
    .max_operands = 1,
    .groups = CLI_PATTERNS | CLI_CHOICE,
    .options = options,
    .run = run,
};
