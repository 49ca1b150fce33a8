/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An error's actions, worded as flags and commands. */
#include "cli/cli.h"
#include "cli/text.h"

static const struct {
    enum mr_action action;
    const char *option; /* one that the command must have, or NULL */
    const char *text;
} wordings[] = {
    {MR_DO_TABLE, NULL,
     "`madrescue table` writes the saved partition table back, or makes an entry for a salvaged "
     "volume."},
    {MR_DO_TABLE_WITH_LOSS, NULL,
     "`madrescue table --discard-current` writes the table all the same."},
    {MR_DO_REBUILD, NULL,
     "`madrescue restore --in-place --rebuild` makes a new file system and carries over what can "
     "be read."},
    {MR_DO_REBUILD_WITH_LOSS, NULL,
     "`madrescue restore --in-place --rebuild --discard-current` makes a new file system and drops "
     "what is there."},
    {MR_DO_COPY_OUT, NULL,
     "`madrescue restore --to DIRECTORY` copies the files out without writing here."},
    {MR_DO_OTHER_DESTINATION, "to",
     "Name a directory on another disk or volume, with room for the files, with --to."},
    {MR_DO_FEWER_FILES, "include", "--include and --exclude choose fewer files."},
    {MR_DO_OTHER_JOURNAL, "journal", "Name a writable directory on another volume with --journal."},
    {MR_DO_RESTORE, NULL,
     "`madrescue restore` gets files back from a snapshot; `madrescue verify` says by which "
     "remedy."},
    {MR_DO_SALVAGE, NULL, "`madrescue salvage` looks for files without a snapshot."},
    {MR_DO_SALVAGE_DELETED, "deleted", "--deleted looks for files that were deleted from it."},
    {MR_DO_SEARCH_TABLE, NULL,
     "`madrescue table --search` finds the volumes on the disk and proposes a partition table."},
    {MR_DO_CARVE, NULL, "`madrescue carve` looks for files by their content alone."},
    {MR_DO_CHOOSE_VOLUME, "partition", "Pick a volume with --partition N or --offset BYTES."},
    {MR_DO_USE_MAPFILE, "mapfile", "Give ddrescue's map with --mapfile."},
    {MR_DO_LIST_DISKS, NULL, "`madrescue scan` lists the disks, and which snapshot fits which."},
    {MR_DO_LIST_SNAPSHOTS, NULL, "`madrescue history` lists a store's snapshots."},
    {MR_DO_PRUNE, NULL, "`madrescue prune` thins a store out."},
};

static void put_sentence(FILE *out, const char *text)
{
    if (text[0])
        fprintf(out, "%s%s", ftell(out) > 0 ? " " : "", text);
}

char *cli_advice(const struct cli_command *command, const struct mr_error *error,
                 const char *device)
{
    struct cli_text writing;

    if (!cli_text_begin(&writing))
        return NULL;
    FILE *out = writing.stream;

    put_sentence(out, mr_disk_state_text(error->disk));
    put_sentence(out, error->next);
    if (error->actions & MR_DO_RESUME) {
        put_sentence(out, "`madrescue resume");
        cli_put_path(out, error->journal);
        cli_put_path(out, device ? device : "DEVICE");
        fputs("` finishes the work, and `madrescue undo` with the same arguments takes it back.",
              out);
    }
    for (size_t i = 0; i < MR_COUNT(wordings); i++) {
        if (error->actions & wordings[i].action &&
            (!wordings[i].option || cli_takes(command, wordings[i].option)))
            put_sentence(out, wordings[i].text);
    }
    return cli_text_finish(&writing);
}

enum cli_exit cli_fail(const struct cli_call *call, const struct mr_error *error)
{
    struct mr_error told = *error;

    /* The command that the usual wording names would want a snapshot. */
    if (cli_has(call, "search") && told.actions & MR_DO_TABLE_WITH_LOSS) {
        told.actions &= ~(uint32_t)MR_DO_TABLE_WITH_LOSS;
        mr_error_advise(&told, "--discard-current writes the table all the same.");
    }
    /* Every command that can leave a journal has the device as its last operand. */
    char *advice = cli_advice(call->command, &told,
                              call->operand_count ? call->operands[call->operand_count - 1] : NULL);
    const char *next = advice ? advice : error->next;

    cli_tell("madrescue: %s.", error->what);
    if (next[0])
        cli_tell("%s", next);
    else if (error->cause == MR_E_USAGE)
        cli_tell("See `madrescue %s --help`.", call->command->name);
    if (call->json)
        cli_print_json(mr_json_error(error, next));
    free(advice);
    return error->cause == MR_E_USAGE ? CLI_USAGE : CLI_FAILED;
}
