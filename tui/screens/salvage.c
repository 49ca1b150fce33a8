/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Searching a disk without a snapshot, and choosing among the old volumes found. */
#include "tui/screens/rescue.h"

static const char HELP[] =
    "A quick format leaves most of the old file system's records on the disk. The search collects "
    "them, and from there on the rescue is the same as with a snapshot.\n\n"
    "There is nothing to compare the files with, so none can be called intact. Many kinds "
    "of file can prove themselves by their own checksums; open the others that matter afterwards. "
    "Files whose folder was overwritten are put under \"Orphaned files\".\n\n"
    "If the partition is gone or has moved, choose the whole disk. If you deleted files and did "
    "not format, turn on \"Deleted files too\".";

struct searching {
    struct target target;
    struct mr_salvage_request request;
    struct mr_salvaged found;
    struct notes notes;
};

static void draw_target(struct canvas *canvas, const struct view *view)
{
    target_draw(canvas, &((const struct searching *)view->context)->target);
}

static void draw_candidates_head(struct canvas *canvas, const struct view *view)
{
    (void)view;
    canvas_text(canvas, PLAIN,
                "Several old volumes have left traces here. Which is yours? You can come "
                "back and look at another.");
}

static void draw_candidate(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct searching *searching = view->context;

    canvas_text(canvas, PLAIN, "%s",
                mr_salvage_describe(&searching->found.volumes.items[index]).text);
}

/* The rescue borrows the snapshot. */
static bool rescue_candidate(struct app *app, struct searching *searching, size_t index,
                             const struct mapfile *mapfile)
{
    struct rescue rescue;

    rescue_begin(&rescue, app, &searching->target, mapfile);
    rescue.job.choice = (struct mr_choice){0};
    rescue.notes = searching->notes;
    rescue.snapshot = searching->found.volumes.items[index];
    const bool written = rescue_run(&rescue);
    rescue.snapshot = (struct mr_snapshot){0};
    rescue_end(&rescue);
    return written;
}

static bool choose_candidate(struct app *app, struct searching *searching,
                             const struct mapfile *mapfile)
{
    struct view view = {
        .title = "Choose an old volume",
        .status = NOTHING_WRITTEN,
        .keys = "Up/Down:Move|Enter:Choose|Esc:Back",
        .help = HELP,
        .context = searching,
        .head = draw_candidates_head,
        .item = draw_candidate,
        .item_rows = 3,
        .count = searching->found.volumes.count,
    };

    if (view.count == 1)
        return rescue_candidate(app, searching, 0, mapfile);
    for (int key; (key = view_run(&view)) != PRESS_BACK;)
        if (key == PRESS_ENTER && rescue_candidate(app, searching, view.cursor, mapfile))
            return true;
    return false;
}

static bool search(struct app *app, struct searching *searching, const struct mapfile *mapfile)
{
    struct mr_error error;
    struct work work;

    searching->notes.count = 0;
    searching->request.device_path = searching->target.device;
    searching->request.choice = searching->target.choice;
    searching->request.mapfile = mapfile->path[0] ? mapfile->path : NULL;
    searching->request.observer =
        work_begin(&work, "Searching", NOTHING_WRITTEN, &searching->notes);
    const bool failed = mr_salvage(&searching->request, &searching->found, &error);
    const bool written = !failed && choose_candidate(app, searching, mapfile);
    mr_salvaged_release(&searching->found);
    if (!failed || !show_error_offering(&error, NOTHING_WRITTEN, MR_DO_SALVAGE_DELETED))
        return written;
    searching->request.undelete = MR_UNDELETE_ALL;
    return search(app, searching, mapfile);
}

bool salvage_screen(struct app *app, const struct target *target, const struct mapfile *mapfile)
{
    struct searching searching = {0};
    struct mr_salvage_request *request = &searching.request;
    struct menu menu = {.view = {.title = "Search without a snapshot",
                                 .corner = "Step 1 of 4",
                                 .status = NOTHING_WRITTEN,
                                 .help = HELP,
                                 .context = &searching,
                                 .head = draw_target}};

    if (target)
        searching.target = *target;
    else if (!target_choose(app, "Choose a disk",
                            "Which disk has lost files? If in doubt, choose "
                            "the whole disk.",
                            true, &searching.target))
        return false;
    for (int key = PRESS_NOTHING; key != PRESS_BACK; key = menu_run(&menu)) {
        struct entry *entry;

        if (key == 's' && search(app, &searching, mapfile ? mapfile : &(struct mapfile){0})) {
            app_rescan(app);
            return true;
        }
        request->undelete ^= key == 'd' ? MR_UNDELETE_ALL : 0;
        request->sweeping ^= key == 'w';
        menu.view.count = 0;
        menu_add(&menu, 's', "Search",
                 "Looks in the likely places first. Esc stops it at any time.");
        entry = menu_add(&menu, 'd', "Deleted files too",
                         "Turn this on if you deleted files. After a format it adds those that "
                         "were deleted before it.");
        SET_TEXT(entry->note, "%s", request->undelete ? "yes" : "no");
        entry = menu_add(&menu, 'w', "Read the whole disk",
                         "It may find more, and takes hours on a large disk.");
        SET_TEXT(entry->note, "%s", request->sweeping ? "yes" : "only if needed");
    }
    return false;
}
