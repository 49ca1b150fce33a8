/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/cli.h"

struct reporting {
    const struct cli_call *call;
    json_t *snapshots;
    size_t counts[MR_PRUNED_KINDS];
};

static const char *const outcome_words[MR_PRUNED_KINDS] = {
    [MR_PRUNED_KEPT] = "kept",       [MR_PRUNED_RELEASED] = "released",
    [MR_PRUNED_REMOVED] = "removed", [MR_PRUNED_ARCHIVED] = "archived",
    [MR_PRUNED_CORRUPT] = "corrupt", [MR_PRUNED_FAILED] = "failed",
};

static void report(void *context, const char *location, enum mr_pruned outcome, const char *reason)
{
    struct reporting *reporting = context;

    reporting->counts[outcome]++;
    if (reporting->call->json)
        json_array_append_new(reporting->snapshots,
                              json_pack("{so ss so}", "location", mr_json_text(location), "outcome",
                                        outcome_words[outcome], "reason", mr_json_text(reason)));
    else
        cli_print("%-8s  %s (%s)", outcome_words[outcome], location, reason);
}

static enum cli_exit finish(const struct reporting *reporting, bool dry_run)
{
    const size_t *counts = reporting->counts;

    if (reporting->call->json)
        cli_print_json(json_pack("{sb sO}", "dry_run", dry_run, "snapshots", reporting->snapshots));
    else
        cli_print("%s%zu kept, %zu removed, %zu archived, %zu corrupt, %zu failed.",
                  dry_run ? "Dry run, nothing was changed: " : "",
                  counts[MR_PRUNED_KEPT] + counts[MR_PRUNED_RELEASED], counts[MR_PRUNED_REMOVED],
                  counts[MR_PRUNED_ARCHIVED], counts[MR_PRUNED_CORRUPT], counts[MR_PRUNED_FAILED]);
    if (counts[MR_PRUNED_FAILED])
        return CLI_FAILED;
    return counts[MR_PRUNED_CORRUPT] ? CLI_LOSSES : CLI_DONE;
}

/* Zero would be no rule at all, which keeps everything: the opposite of what it seems to say. */
static int parse_rule(const struct cli_call *call, const char *option, uint64_t *count,
                      struct mr_error *error)
{
    if (cli_number(call, option, UINT32_MAX, count, error))
        return -1;
    if (cli_has(call, option) && *count == 0)
        return mr_fail(error, MR_E_USAGE, "--%s takes 1 or more: the newest is always kept",
                       option);
    return 0;
}

static enum cli_exit run(const struct cli_call *call)
{
    struct reporting reporting = {.call = call, .snapshots = json_array()};
    struct mr_prune_request request = {
        .store = call->operands[0],
        .rule_names = {"no --keep rule was given", "--keep-last", "--keep-daily", "--keep-weekly"},
        .dry_run = cli_has(call, "dry-run"),
        .observer = call->observer,
        .context = &reporting,
        .report = report};
    struct mr_error error;
    const bool failed = parse_rule(call, "keep-last", &request.keep.last, &error) ||
                        parse_rule(call, "keep-daily", &request.keep.daily, &error) ||
                        parse_rule(call, "keep-weekly", &request.keep.weekly, &error) ||
                        mr_prune(&request, &error);
    const enum cli_exit code =
        failed ? cli_fail(call, &error) : finish(&reporting, request.dry_run);

    json_decref(reporting.snapshots);
    return code;
}

static const struct cli_option options[] = {
    {"keep-last", "N", "keep each volume's N newest snapshots"},
    {"keep-daily", "N", "keep the newest of each of the last N days that have one"},
    {"keep-weekly", "N", "keep the newest of each of the last N weeks that have one"},
    {"dry-run", NULL, "say what would be done, and change nothing"},
    {0},
};

const struct cli_command cli_prune = {
    .name = "prune",
    .operands = "STORE",
    .summary = "Remove old snapshots, end protections that are over, find corrupt ones",
    .min_operands = 1,
    .max_operands = 1,
    .options = options,
    .run = run,
};
