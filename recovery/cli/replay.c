/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/replay.h"

/* Scripts give these commands the same options as `restore`. */
const struct cli_option cli_replay_options[] = {{"journal", "DIRECTORY", NULL}, {0}};

static void show_plan(const struct mr_replay *replay, enum mr_direction direction)
{
    static const char *const states[] = {"unfinished", "done", "undone"};
    const struct mr_journal_info *info = mr_replay_journal(replay);

    cli_tell("Journal: %s (%s of %s, %s)", info->path, info->purpose,
             mr_time_text(info->created_ns / 1000000000).text, states[info->state]);
    cli_tell("To %s it, %s will be written to %s.", direction == MR_RESUME ? "finish" : "undo",
             mr_size_text(mr_replay_pending_bytes(replay)).text, mr_replay_disk(replay)->path);
}

static void show_result(const struct cli_call *call, const struct mr_replay *replay,
                        enum mr_direction direction)
{
    const struct mr_journal_info *info = mr_replay_journal(replay);
    const char *device = mr_replay_disk(replay)->path;
    const uint64_t pending = mr_replay_pending_bytes(replay);
    const char *side = direction == MR_RESUME ? "after" : "before";

    if (call->json)
        cli_print_json(json_pack("{ss so so so sb sI sI}", "action", call->command->name, "journal",
                                 mr_json_text(info->path), "purpose", mr_json_text(info->purpose),
                                 "device", mr_json_text(device), "dry_run", call->dry_run,
                                 "bytes_pending", (json_int_t)(call->dry_run ? pending : 0),
                                 "bytes_written", (json_int_t)(call->dry_run ? 0 : pending)));
    else if (!pending)
        cli_print("Nothing to write: %s is already as it was %s the run of %s.", device, side,
                  info->path);
    else if (call->dry_run)
        cli_print("Dry run: the journal is whole and matches %s. Nothing was written.", device);
    else if (direction == MR_RESUME)
        cli_print("Finished: wrote %s to %s. `madrescue undo` can still take it back.",
                  mr_size_text(pending).text, device);
    else
        cli_print("Undone: wrote %s, and %s is byte for byte as it was before.",
                  mr_size_text(pending).text, device);
}

static int run(const struct cli_call *call, struct mr_replay *replay, enum mr_direction direction,
               struct mr_error *error)
{
    const bool writes = mr_replay_pending_bytes(replay) != 0;

    if (writes)
        show_plan(replay, direction);
    if (call->dry_run)
        return 0;
    if (writes && cli_confirm(call, mr_replay_disk(replay), error))
        return -1;
    return mr_replay_run(replay, error);
}

enum cli_exit cli_replay(const struct cli_call *call, enum mr_direction direction)
{
    struct mr_replay *replay = NULL;
    struct mr_error error;

    const bool failed = cli_can_confirm(call, &error) ||
                        mr_replay_open(call->operands[0], call->operands[1], direction,
                                       call->dry_run, call->observer, &replay, &error) ||
                        run(call, replay, direction, &error);
    if (!failed)
        show_result(call, replay, direction);
    mr_replay_close(replay);
    return failed ? cli_fail(call, &error) : CLI_DONE;
}
