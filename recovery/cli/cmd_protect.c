/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <strings.h>

#include "cli/cli.h"

struct reporting {
    const struct cli_call *call;
    json_t *snapshots;
};

static void report(void *context, const char *location, const struct mr_protection *protection,
                   const char *reason)
{
    const struct reporting *reporting = context;
    const struct mr_short_text until = mr_until_text(protection->until_seconds);

    json_array_append_new(reporting->snapshots,
                          json_pack("{so ss ss ss* sb}", "location", mr_json_text(location),
                                    "until", until.text, "then", mr_then_text(protection->then),
                                    "archive", protection->archive, "enforced",
                                    protection->enforced));
    if (!reporting->call->json && protection->until_seconds == MR_FOREVER)
        cli_print("%s is protected forever.", location);
    else if (!reporting->call->json)
        cli_print("%s is protected until %s; then prune will %s it.", location, until.text,
                  mr_then_text(protection->then));
    if (reason)
        cli_tell("The store cannot enforce this: %s. madrescue will not remove or replace %s, but "
                 "anything else can.",
                 reason, location);
}

static int parse(const struct cli_call *call, struct mr_protection *wanted, struct mr_error *error)
{
    const char *until = cli_value(call, "until");
    const char *then = cli_value(call, "then");
    int64_t until_ns;

    if (!until)
        return mr_fail(error, MR_E_USAGE, "protect needs --until, with a date or 'forever'");
    wanted->until_seconds = MR_FOREVER;
    if (strcasecmp(until, "forever") != 0) {
        if (mr_date_parse(until, &until_ns, error))
            return -1;
        wanted->until_seconds = until_ns / 1000000000;
    }
    if (!then || !mr_then_parse(then, wanted, error))
        return 0;
    mr_error_prefix(error, "--then");
    return -1;
}

static enum cli_exit run(const struct cli_call *call)
{
    struct reporting reporting = {call, json_array()};
    struct mr_protection wanted = {0};
    struct mr_error error;
    enum cli_exit code = CLI_DONE;

    if (parse(call, &wanted, &error) ||
        mr_protect(call->operands[0], &wanted, call->observer, report, &reporting, &error))
        code = cli_fail(call, &error);
    else if (call->json)
        cli_print_json(json_pack("{sO}", "snapshots", reporting.snapshots));
    json_decref(reporting.snapshots);
    mr_protection_release(&wanted);
    return code;
}

static const struct cli_option options[] = {
    {"until", "DATE|forever", "an ISO date, such as 2027-03-04; it can never be made earlier"},
    {"then", "ACTION", "what prune does afterwards: release, delete or archive:DIRECTORY"},
    {0},
};

const struct cli_command cli_protect = {
    .name = "protect",
    .operands = "SNAPSHOT --until DATE|forever",
    .summary = "Make a snapshot, or all in a directory of a store, write-once",
    .min_operands = 1,
    .max_operands = 1,
    .options = options,
    .run = run,
};
