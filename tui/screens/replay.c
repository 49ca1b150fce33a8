/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Resuming or undoing what one journal records. */
#include "tui/screens/app.h"

static const char HELP[] =
    "Finish writes what was still to be written, and ends as if nothing had cut it off. Undo puts "
    "back the bytes that were there before, and the disk is as it was.\n\n"
    "Both first make sure that nobody has used the volume in between. Until one of them is done, "
    "do not start a system that would use a volume whose restore was cut off.";

struct replaying {
    const struct mr_journal_info *info;
    struct target target;
    struct mr_place place;
    enum mr_direction direction;
    uint64_t pending_bytes;
    struct notes notes;
};

static void draw_journal(struct canvas *canvas, const struct replaying *replaying)
{
    const struct mr_journal_info *info = replaying->info;

    target_draw(canvas, &replaying->target);
    canvas_field(canvas, "Change", "%s of %s", info->purpose, when_text(info->created_ns).text);
    canvas_field(canvas, "Journal", "%s", place_text(&replaying->place, info->path).text);
}

static void draw_offer(struct canvas *canvas, const struct view *view)
{
    const struct replaying *replaying = view->context;

    if (replaying->info->state == MR_JOURNAL_UNFINISHED) {
        canvas_text(canvas, WARN,
                    "Work on this disk was cut off. Nothing is lost, but finish it or undo "
                    "it before the disk is used.");
        canvas_newline(canvas);
    }
    draw_journal(canvas, replaying);
}

static void draw_question(struct canvas *canvas, const struct view *view)
{
    const struct replaying *replaying = view->context;

    canvas_line(canvas, STRONG, "%s",
                replaying->direction == MR_UNDO ? "Put this disk back as it was?"
                                                : "Finish the work on this disk?");
    canvas_newline(canvas);
    draw_journal(canvas, replaying);
    canvas_field(canvas, "To write", "%s", mr_size_text(replaying->pending_bytes).text);
    notes_draw(canvas, &replaying->notes);
}

static void draw_result(struct canvas *canvas, const struct view *view)
{
    const struct replaying *replaying = view->context;

    canvas_line(canvas, GOOD, "%s",
                replaying->direction == MR_UNDO
                    ? "Undone. The disk is as it was before."
                    : "Finished. The disk has all that the journal records.");
    canvas_newline(canvas);
    draw_journal(canvas, replaying);
    place_draw_pull(canvas, &replaying->place);
    notes_draw(canvas, &replaying->notes);
}

static int replay(const struct app *app, struct replaying *replaying, bool *began,
                  struct mr_error *error)
{
    const struct question question = {
        .yes = replaying->direction == MR_UNDO ? "Yes, undo it" : "Yes, finish it",
        .head = draw_question,
        .context = replaying,
    };
    struct mr_replay *opened = NULL;
    struct work work;
    const struct mr_observer *observer =
        work_begin(&work, "Checking the journal", NOTHING_WRITTEN, &replaying->notes);
    const int lock = app_lock(app, observer);
    int result = mr_replay_open(replaying->info->path, replaying->target.device,
                                replaying->direction, false, observer, &opened, error);

    mr_media_unlock(lock);
    if (result)
        return -1;
    replaying->pending_bytes = mr_replay_pending_bytes(opened);
    *began = confirm(&question);
    if (*began) {
        work_begin(&work, "Writing", WRITING_NOW, &replaying->notes);
        result = mr_replay_run(opened, error);
    }
    mr_replay_close(opened);
    return result;
}

bool replay_screen(struct app *app, const struct mr_known_journal *journal)
{
    const enum mr_journal_state state = journal->info.state;
    struct replaying replaying = {.info = &journal->info};
    struct menu menu = {
        .view = {.title = state == MR_JOURNAL_UNFINISHED ? "Unfinished work" : "A journal",
                 .help = HELP,
                 .context = &replaying,
                 .head = draw_offer}};
    struct view result = {
        .title = "Result", .keys = "Enter:Continue", .context = &replaying, .head = draw_result};
    struct mr_error error;
    bool began = false;

    target_set(&replaying.target, &app->inventory.disks.items[journal->disk], NULL);
    mr_place_set(&replaying.place, &app->inventory, journal->info.path, journal->medium);
    if (state != MR_JOURNAL_DONE)
        menu_add(&menu, 'f', state == MR_JOURNAL_UNDONE ? "Do it again" : "Finish it",
                 "Writes the new bytes that the journal holds.");
    if (state != MR_JOURNAL_UNDONE)
        menu_add(&menu, 'u', "Undo it", "Puts the disk back as it was before, byte for byte.");
    menu_add(&menu, 'n', "Not now", "Leaves the disk as it is.");
    const int key = menu_run(&menu);
    if (key != 'f' && key != 'u')
        return false;
    replaying.direction = key == 'u' ? MR_UNDO : MR_RESUME;
    if (mr_place_begin(&replaying.place, MR_READ_WRITE, &error) ||
        mr_place_end(&replaying.place, replay(app, &replaying, &began, &error), &error))
        show_error(&error, began ? NULL : NOTHING_WRITTEN);
    else if (began)
        view_show(&result);
    return began;
}
