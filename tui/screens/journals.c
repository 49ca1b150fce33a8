/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The journals of earlier writes, to choose one to undo or resume. */
#include "tui/screens/app.h"

static const char HELP[] =
    "Before madrescue changes a disk, it saves the old and the new bytes in a journal, beside the "
    "snapshot unless you chose another place. Plug in the stick or disk that holds it.\n\n"
    "Undo writes the old bytes back, and the disk is again as it was before. It is refused if the "
    "volume has been used since, because that would damage it.\n\n"
    "If there are several journals of one volume, undo the newest first.";

static void draw_head(struct canvas *canvas, const struct view *view)
{
    if (view->count)
        canvas_text(canvas, PLAIN,
                    "Each change to a disk has left a journal. The newest is first.");
    else
        canvas_text(canvas, PLAIN,
                    "No journal of these disks was found, so there is nothing to undo. If "
                    "it is on a stick, plug that in; if it is elsewhere, press o.");
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    static const char *const STATES[] = {"cut off", "done", "undone"};
    const struct mr_inventory *inventory = &((const struct app *)view->context)->inventory;
    const struct mr_known_journal *journal = &inventory->journals.items[index];

    canvas_cell(canvas, STRONG, 9, "%s", journal->info.purpose);
    canvas_cell(canvas, PLAIN, canvas->width - 33, "%s",
                disk_name(&inventory->disks.items[journal->disk]).text);
    canvas_cell(canvas, PLAIN, -15, "%s", age_text(journal->info.created_ns).text);
    canvas_cell(canvas, journal->info.state == MR_JOURNAL_UNFINISHED ? WARN : PLAIN, -9, "%s",
                STATES[journal->info.state]);
    canvas_newline(canvas);
}

static void look_elsewhere(struct app *app)
{
    char folder[MR_PATH_BYTES] = "";
    struct mr_error error;

    if (!ask_text("Journals elsewhere", "Type the folder that holds the journal.", folder))
        return;
    if (strings_add(&app->folders, folder, &error))
        show_error(&error, NULL);
    app_rescan(app);
}

void journals_screen(struct app *app)
{
    struct view view = {
        .title = "Undo",
        .keys = "Enter:Choose|o:Other folder|r:Look again|Esc:Back",
        .help = HELP,
        .context = app,
        .head = draw_head,
        .item = draw_item,
        .generation = app_generation(app),
    };

    for (int key = PRESS_NOTHING; key != PRESS_BACK; key = view_run(&view)) {
        if (key == 'o')
            look_elsewhere(app);
        if (key == 'r' || key == PRESS_CHANGED ||
            (key == PRESS_ENTER && view.count &&
             replay_screen(app, &app->inventory.journals.items[view.cursor])))
            app_rescan(app);
        view.count = app->inventory.journals.count;
    }
}

void resume_or_undo(struct app *app)
{
    app_rescan(app);
    journals_screen(app);
}
