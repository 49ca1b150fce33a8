/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/replay.h"

static enum cli_exit run(const struct cli_call *call)
{
    return cli_replay(call, MR_RESUME);
}

const struct cli_command cli_resume = {
    .name = "resume",
    .operands = "JOURNAL DEVICE",
    .summary = "Finish writing what a run that was cut off had journalled",
    .min_operands = 2,
    .max_operands = 2,
    .groups = CLI_WRITES,
    .options = cli_replay_options,
    .run = run,
};
