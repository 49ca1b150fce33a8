/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What `resume` and `undo` share. */
#ifndef MR_CLI_REPLAY_H
#define MR_CLI_REPLAY_H

#include "cli/cli.h"

extern const struct cli_option cli_replay_options[];

enum cli_exit cli_replay(const struct cli_call *call, enum mr_direction direction);

#endif
