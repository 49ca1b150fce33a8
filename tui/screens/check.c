/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Checking a volume's file system. */
#include "tui/screens/app.h"

#define STATUS "The volume is only read."

static const char HELP[] =
    "A check reads the file system's own records and says whether they agree with each other. It "
    "repairs nothing and does not read the files' content.\n\n"
    "If it finds faults, a rebuild from a snapshot makes a sound file system around the files.";

struct checked {
    const struct target *target;
    struct mr_inspection inspection;
    struct notes notes;
};

static void draw_target(struct canvas *canvas, const struct view *view)
{
    target_draw(canvas, ((const struct checked *)view->context)->target);
}

static void draw_verdict(struct canvas *canvas, const struct view *view)
{
    const struct checked *checked = view->context;
    const struct mr_verdict *verdict = &checked->inspection.verdict;

    draw_target(canvas, view);
    if (verdict->fault_count)
        canvas_paragraph(canvas, BAD, "The file system has %s.",
                         counted(verdict->fault_count, "fault").text);
    else
        canvas_paragraph(canvas, GOOD, "No fault was found in %s.",
                         counted(verdict->records_checked, "record").text);
    if (checked->inspection.condition != MR_CONDITION_CLEAN)
        canvas_text(canvas, WARN,
                    "It is not fit to be written to: it may be hibernated, or not have "
                    "been shut down cleanly.");
    notes_draw(canvas, &checked->notes);
    canvas_newline(canvas);
    for (uint64_t i = 0; i < MR_MIN(verdict->fault_count, MR_VERDICT_FAULTS); i++) {
        canvas_put(canvas, PLAIN, "- ");
        canvas_text(canvas, PLAIN, "%s", verdict->faults[i].text);
    }
}

static void run_check(struct app *app, struct checked *checked, int key)
{
    char path[MR_PATH_BYTES] = "/";
    struct work work;
    struct mr_error error;
    struct view view = {.title = "What the check found",
                        .status = STATUS,
                        .keys = "Enter:Continue",
                        .help = HELP,
                        .context = checked,
                        .head = draw_verdict};

    if (key == 'o' && !ask_text("Check one folder", "Type the folder's path in the volume.", path))
        return;
    const struct mr_check_options options = {
        .level = key == 'f' ? MR_CHECK_FULL : MR_CHECK_READ_ONLY,
        .path = key == 'o' ? path : NULL,
        .observer = work_begin(&work, "Checking", STATUS, &checked->notes),
    };
    if (mr_inspect(checked->target->device, checked->target->choice, &options, &checked->inspection,
                   &error))
        unreadable_volume_screen(app, checked->target, &error, STATUS);
    else
        view_show(&view);
}

void check_screen(struct app *app, const struct target *target)
{
    struct checked checked = {.target = target};
    struct menu menu = {.view = {.title = "Check a volume",
                                 .status = STATUS,
                                 .help = HELP,
                                 .context = &checked,
                                 .head = draw_target}};

    menu_add(&menu, 'f', "Full check", "Allocation, records, link counts and folder indexes.");
    menu_add(&menu, 't', "The tree only", "Whether it can be read: all but the allocation maps.");
    menu_add(&menu, 'o', "One folder...", "That folder's index and the records that it names.");
    const int key = menu_run(&menu);
    if (key != PRESS_BACK)
        run_check(app, &checked, key);
}
