/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The plan: what will be done, where to, and how long it takes. */
#include "tui/screens/rescue.h"

static const char HELP[] =
    "A full check compares every byte of every file with the snapshot before the file gets its "
    "name back. A quick check compares all that the new file system may have touched and a sample "
    "of the rest, and turns into a full one if it finds damage; the files that it did not read "
    "are reported as unchecked. A copy is always checked in full.\n\n"
    "The times are rough. They come from how fast the disk was read a moment ago.\n\n"
    "The journal holds the old and the new bytes of all that is changed, so that the work can be "
    "undone, or finished after a power cut. It must be on another volume. It may hold parts of "
    "your files: keep it as private as they are.";

static const char *const DEEDS[MR_REMEDIES] = {
    [MR_REMEDY_TABLE] = "Write the partition table.",
    [MR_REMEDY_IN_PLACE] = "Put the files back in place.",
    [MR_REMEDY_REBUILD] = "Build a new file system around the files.",
    [MR_REMEDY_COPY_OUT] = "Copy the files to another volume.",
};

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct rescue *rescue = view->context;
    const uint64_t *counts = rescue->outlook.counts;

    canvas_line(canvas, STRONG, "%s", DEEDS[rescue->remedy]);
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", rescue->target.name);
    if (rescue->remedy == MR_REMEDY_TABLE)
        return;
    const struct mr_workload load = mr_remedy_workload(rescue->remedy, &rescue->outlook);
    canvas_field(canvas, "Files", "%s, with %s of data", mr_count_text(load.files).text,
                 mr_size_text(load.bytes).text);
    if (counts[MR_DAMAGED] + counts[MR_LOST])
        canvas_field(canvas, "Left behind", "%s damaged and %s lost",
                     mr_count_text(counts[MR_DAMAGED]).text, mr_count_text(counts[MR_LOST]).text);
}

static void offer_start(struct menu *menu, const struct rescue *rescue, int key, const char *label,
                        const char *about)
{
    const enum mr_depth depth = key == 'q' ? MR_DEPTH_QUICK : MR_DEPTH_FULL;
    const double seconds = mr_remedy_seconds(rescue->remedy, depth, &rescue->outlook, rescue->pace);
    struct entry *entry = menu_add(menu, key, label, about);

    SET_TEXT(entry->note, "takes %s", estimate_text(seconds).text);
}

static void build(struct menu *menu, const struct rescue *rescue)
{
    struct entry *entry;

    menu->view.count = 0;
    if (rescue->remedy == MR_REMEDY_COPY_OUT) {
        offer_start(menu, rescue, 'g', "Start copying", "No file that is there is replaced.");
        entry = menu_add(menu, 'w', "Copy to", "The folder is made if it does not exist.");
        SET_TEXT(entry->note, "%s",
                 place_text(&rescue->destination, rescue->destination.path).text);
        entry = menu_add(menu, 'k', "Keep damaged files",
                         "Copies them too, into a private folder of their own. Parts of them may "
                         "be somebody else's data.");
        SET_TEXT(entry->note, "%s", rescue->keep_damaged ? "yes" : "no");
        return;
    }
    if (rescue->remedy == MR_REMEDY_TABLE || !rescue->snapshot.header.hashed) {
        offer_start(menu, rescue, 'g', "Go on", "You are asked once more before any write.");
    } else {
        offer_start(menu, rescue, 'g', "Go on with a full check",
                    "Compares every byte first. You are asked once more before any write.");
        offer_start(menu, rescue, 'q', "Go on with a quick check",
                    "Compares what the accident may have touched, and a sample of the rest. You "
                    "are asked once more before any write.");
    }
    entry = menu_add(menu, 'w', "Keep the journal in",
                     "The journal lets you undo the work, or finish it after a power cut.");
    SET_TEXT(entry->note, "%s", place_text(&rescue->journal, rescue->journal.path).text);
}

static bool choose_place(struct rescue *rescue, bool by_itself)
{
    struct target written = rescue->target;

    if (rescue->remedy == MR_REMEDY_COPY_OUT)
        return destination_choose(rescue->app, &rescue->target, &rescue->destination);
    if (rescue->remedy == MR_REMEDY_TABLE)
        written.range = (struct mr_range){0, UINT64_MAX};
    return journal_choose(rescue->app, &written, &rescue->source, by_itself, &rescue->journal);
}

void show_copy_cancelled(void)
{
    show_message("Cancelled", "The files that were copied so far stay where they are. Copying to "
                              "the same place again adds the rest.");
}

static enum step copy_out(struct rescue *rescue)
{
    const struct mr_copy_options options = {.directory = rescue->destination.path,
                                            .keep_damaged = rescue->keep_damaged};
    struct mr_report report = {0};
    struct mr_error error;
    struct work work;

    rescue->job.observer = work_begin(&work, "Copying", ONLY_READ, &rescue->notes);
    const bool done =
        mr_place_begin(&rescue->destination, MR_READ_WRITE, &error) == 0 &&
        mr_place_end(&rescue->destination, mr_copy_out(&rescue->job, &options, &report, &error),
                     &error) == 0;
    if (done)
        result_screen(rescue, &report, &rescue->destination, "");
    else if (error.cause == MR_E_CANCELLED)
        show_copy_cancelled();
    mr_report_release(&report);
    return done ? STEP_END : rescue_fail(rescue, &error, ONLY_READ);
}

static enum step carry_out(struct rescue *rescue)
{
    if (rescue->remedy == MR_REMEDY_COPY_OUT)
        return copy_out(rescue);
    return rescue->remedy == MR_REMEDY_TABLE ? table_screen(rescue) : in_place_screen(rescue);
}

enum step plan_screen(struct rescue *rescue)
{
    struct menu menu = {.view = {.title = "The plan",
                                 .corner = "Step 4 of 4",
                                 .help = HELP,
                                 .context = rescue,
                                 .head = draw}};
    enum step step = STEP_SAME_PLAN;

    if (!choose_place(rescue, true))
        return STEP_REMEDY;
    while (step == STEP_SAME_PLAN || step == STEP_OTHER_PLACE) {
        if (step == STEP_OTHER_PLACE && choose_place(rescue, false))
            menu.view.cursor = 0;
        menu.view.status = rescue->status;
        build(&menu, rescue);
        const int key = menu_run(&menu);

        rescue->job.depth = key == 'q' ? MR_DEPTH_QUICK : MR_DEPTH_FULL;
        rescue->keep_damaged ^= key == 'k';
        if (key == 'g' || key == 'q')
            step = carry_out(rescue);
        else
            step = key == PRESS_BACK ? STEP_REMEDY : key == 'w' ? STEP_OTHER_PLACE : STEP_SAME_PLAN;
    }
    return step;
}
