/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The home screen. */
#include "tui/screens/app.h"

static const char HELP[] =
    "Formatting a disk or deleting a file erases the record of where the file lies, and usually "
    "leaves its content in place. madrescue makes that record again.\n\n"
    "A snapshot is a small file that records where every file of a volume lies. If you took one "
    "before the accident, plug in the stick or disk that holds it and choose Restore. If you did "
    "not, choose Restore all the same: it offers to search for what is left of the old records.\n\n"
    "Do not save anything to the damaged disk, and do not start the system that is on it: every "
    "write may land on a lost file.\n\n"
    "Choose with the arrow keys and Enter, or press the letter in front of a line. Esc always goes "
    "back, and cancels work in progress. F1 or ? explains each screen. No disk that you are "
    "rescuing is changed until you have seen the plan and said yes.";

static const struct mr_known_journal *unfinished(const struct app *app)
{
    for (size_t i = 0; i < app->inventory.journals.count; i++)
        if (app->inventory.journals.items[i].info.state == MR_JOURNAL_UNFINISHED)
            return &app->inventory.journals.items[i];
    return NULL;
}

static void draw_findings(struct canvas *canvas, const struct app *app)
{
    const struct mr_inventory *inventory = &app->inventory;
    const size_t fitting = mr_inventory_fitting(inventory);

    if (!inventory->disks.count) {
        canvas_text(canvas, WARN, "No disk was found. %s",
                    app->rescue ? "Plug one in, and it will appear by itself."
                                : "Run this program as root, or name an image file.");
        return;
    }
    canvas_put(canvas, PLAIN, "Found %s. ", counted(inventory->disks.count, "disk").text);
    if (fitting)
        canvas_line(canvas, GOOD, "%s %s.", counted(fitting, "snapshot").text,
                    fitting == 1 ? "fits" : "fit");
    else if (inventory->snapshots.count)
        canvas_line(canvas, PLAIN, "The snapshots that were found are of other disks.");
    else
        canvas_line(canvas, PLAIN, "There is no snapshot; a restore can be tried without one.");
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct app *app = view->context;

    canvas_line(canvas, STRONG,
                "Get files back after a format, a deletion or a lost partition table.");
    canvas_newline(canvas);
    draw_findings(canvas, app);
    if (unfinished(app))
        canvas_line(canvas, WARN,
                    "Work on a disk was cut off. Choose Undo to finish it or take it back.");
    if (app->notes.count)
        canvas_line(canvas, WARN, "Not every place could be searched. Disks says which.");
}

static void offer(struct menu *menu, int key, const char *label, const char *note)
{
    struct entry *entry = menu_add(menu, key, label, "");

    SET_TEXT(entry->note, "%s", note);
}

static void build(struct menu *menu, const struct app *app)
{
    uint64_t grown_bytes = 0;
    char note[80];

    menu->view.count = 0;
    offer(menu, 'r', "Restore", "Bring lost files back");
    offer(menu, 't', "Take a snapshot", "Protect a healthy volume before anything happens");
    offer(menu, 'd', "Disks", "See the disks, and check a volume");
    offer(menu, 'u', "Undo", "Take back a restore, or finish one that was cut off");
    if (growable_stick(app, &grown_bytes)) {
        SET_TEXT(note, "Make room for %s on the rescue stick", mr_size_text(grown_bytes).text);
        offer(menu, 'g', "Grow the stick", note);
    }
    if (app->rescue) {
        SET_TEXT(note, "Choose a layout (now: %s)", app->keymap[0] ? app->keymap : "us");
        offer(menu, 'k', "Keyboard", note);
    }
    offer(menu, 's', "Shell", "A command line, for experts");
    offer(menu, app->rescue ? 'p' : 'q', app->rescue ? "Power off" : "Quit", "");
}

static void draw_power(struct canvas *canvas, const struct view *view)
{
    (void)view;
    canvas_text(canvas, PLAIN,
                "Everything has been saved. Take the rescue stick out before the machine "
                "starts again, or it may start from the stick.");
}

static enum exit_status ask_power(void)
{
    struct menu menu = {.view = {.title = "Power off", .head = draw_power}};

    menu_add(&menu, 'p', "Switch the machine off", "");
    menu_add(&menu, 'r', "Restart it", "");
    const int key = menu_run(&menu);
    return key == 'p' ? EXIT_POWER_OFF : key == 'r' ? EXIT_REBOOT : EXIT_QUIT;
}

static void follow(struct app *app, int key)
{
    switch (key) {
    case 'r':
        snapshots_screen(app);
        break;
    case 't':
        take_screen(app, NULL);
        break;
    case 'd':
        disks_screen(app);
        break;
    case 'u':
        journals_screen(app);
        break;
    case 'g':
        stick_screen(app);
        break;
    case 'k':
        keyboard_screen(app);
        break;
    case 's':
        shell_screen(app);
        break;
    case PRESS_CHANGED:
        app_rescan(app);
        break;
    default:
        break;
    }
}

enum exit_status home_screen(struct app *app)
{
    struct menu menu = {.view = {
                            .title = "Home",
                            .corner = MR_VERSION,
                            .status = "No disk is changed until you say so.",
                            .keys = "Up/Down:Move|Enter:Choose",
                            .help = HELP,
                            .context = app,
                            .head = draw,
                            .generation = app_generation(app),
                        }};
    int64_t offered_ns = 0;
    enum exit_status status = EXIT_QUIT;

    app_rescan(app);
    while (status == EXIT_QUIT && !terminal_ending()) {
        const struct mr_known_journal *journal = unfinished(app);

        if (journal && journal->info.created_ns != offered_ns) {
            offered_ns = journal->info.created_ns;
            if (replay_screen(app, journal))
                app_rescan(app);
        }
        build(&menu, app);
        const int key = menu_run(&menu);
        if (key == 'q')
            break;
        if (key == 'p')
            status = ask_power();
        follow(app, key);
    }
    return status;
}
