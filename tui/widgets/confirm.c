/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The question before every write to a disk. */
#include "tui/widgets/dialogs.h"

static const char HELP[] =
    "This is the last step before the disk is changed. Check that its model and size are those of "
    "the disk that you mean.\n\n"
    "A restore, a rebuild or a new partition table first saves the old and the new bytes in a "
    "journal on another volume. If the power fails, start madrescue again: it finds the journal, "
    "and offers to finish the work or to undo it. Growing a stick has no journal.\n\n"
    "If you answer No, you have made a dry run: the disk is as it was.";

bool confirm(const struct question *question)
{
    struct menu menu = {.view = {
                            .title = question->title ? question->title : "Confirm",
                            .status = "Nothing has been written yet.",
                            .keys = "y:Yes|n:No|Up/Down:Move|Enter:Choose|Esc:Back",
                            .help = HELP,
                            .context = question->context,
                            .head = question->head,
                        }};

    menu_add(&menu, 'n', "No, go back", "");
    menu_add(&menu, 'y', question->yes, "");
    flushinp();
    return menu_run(&menu) == 'y';
}
