#include "cli/cli.h"

static enum cli_exit run(const struct cli_call *call)
{
    struct mr_report report = {0};
    struct cli_loaded loaded;
    struct mr_error error;
    const bool failed = cli_load(call, &loaded, &error) || mr_verify(&loaded.job, &report, &error);
    const enum cli_exit code = failed ? cli_fail(call, &error) : cli_finish(call, &loaded, &report);

    mr_report_release(&report);
    cli_unload(&loaded);
    return code;
}

const struct cli_command cli_verify = {
    .name = "verify",
    .operands = "SNAPSHOT DEVICE",
    .summary = "Say which files can be brought back; only reads",
    .min_operands = 2,
    .max_operands = 2,
    .groups = CLI_PATTERNS | CLI_CHOICE | CLI_AT | CLI_SURVEY,
    .run = run,
};
