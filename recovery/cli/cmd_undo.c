/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/replay.h"

static enum cli_exit run(const struct cli_call *call)
{
    return cli_replay(call, MR_UNDO);
}

const struct cli_command cli_undo = {
    .name = "undo",
    .operands = "JOURNAL DEVICE",
    .summary = "Take back what a run wrote to a disk, byte for byte",
    .min_operands = 2,
    .max_operands = 2,
    .groups = CLI_WRITES,
    .options = cli_replay_options,
    .run = run,
};
