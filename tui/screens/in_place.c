/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Restoring in place, and rebuilding: stage, ask, commit. */
#include "tui/screens/rescue.h"

struct writing {
    struct rescue *rescue;
    struct mr_in_place_options options;
    struct mr_report report;
    const struct mr_summary *summary;
    uint64_t carvable_count; /* files that no record tells of, and that the write would cost */
    bool wants_carving;
    bool declined;
    bool written;
    char saved[MR_PATH_BYTES];
};

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct writing *writing = view->context;
    const struct mr_summary *summary = writing->summary;
    const uint64_t *counts = writing->report.counts;

    canvas_line(canvas, STRONG, "Write to this disk?");
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", disk_name(summary->disk).text);
    canvas_field(canvas, "Volume", "%s", slot_name(&summary->slot).text);
    canvas_field(canvas, "Gets back", "%s%s",
                 counted(counts[MR_INTACT] + counts[MR_UNCHECKED], "file").text,
                 summary->restores_identity ? ", and its old label and identity" : "");
    if (counts[MR_DAMAGED] + counts[MR_LOST])
        canvas_field(canvas, "Left behind", "%s damaged and %s lost",
                     mr_count_text(counts[MR_DAMAGED]).text, mr_count_text(counts[MR_LOST]).text);
    if (summary->files_carried)
        canvas_field(canvas, "Keeps", "%s that it has now",
                     counted(summary->files_carried, "file").text);
    canvas_field(canvas, "To write", "%s, which can be undone",
                 mr_size_text(summary->changed_bytes).text);
    if (writing->options.discard_current)
        canvas_paragraph(canvas, BAD,
                         "The %s file system that is there now is replaced by %s. Any files "
                         "in it are discarded.",
                         summary->slot.description, summary->type);
    else if (writing->options.rebuild)
        canvas_paragraph(canvas, PLAIN, "It gets a new %s file system.", summary->type);
    else
        canvas_paragraph(canvas, PLAIN, "No file that is on it now is changed.");
    notes_draw(canvas, &writing->rescue->notes);
}

static void draw_cost(struct canvas *canvas, const struct view *view)
{
    const struct writing *writing = view->context;

    canvas_text(canvas, WARN, "This restore would write over about %s that no record tells of.",
                counted(writing->carvable_count, "file").text);
    canvas_paragraph(canvas, PLAIN,
                     "They may be lost files whose records are gone, or files that were deleted "
                     "long ago. A search by content can copy them out first.");
}

static bool is_agreed(struct writing *writing)
{
    const struct question question = {
        .yes = "Yes, write to this disk", .head = draw, .context = writing};
    struct menu menu = {.view = {.title = "Other files are in the way",
                                 .status = writing->rescue->status,
                                 .context = writing,
                                 .head = draw_cost}};

    if (!writing->carvable_count)
        return confirm(&question);
    menu_add(&menu, 'v', "Search by content first", "It needs room on another volume.");
    menu_add(&menu, 'g', "Go on without that",
             "Only Undo can bring those files back, and only until the volume is used.");
    flushinp();
    const int key = menu_run(&menu);

    writing->wants_carving = key == 'v';
    return key == 'g' && confirm(&question);
}

/* What salvage found may not be there to find again once the volume has been written. */
static int save_salvaged(struct rescue *rescue, struct mr_error *error)
{
    const struct mr_salvage_request request = {.device_path = rescue->target.device};
    char saved[MR_PATH_BYTES];

    if (rescue->source.path[0])
        return 0;
    if (mr_salvage_save(&request, &rescue->snapshot, rescue->journal.path, saved, error))
        return -1;
    rescue->source = rescue->journal;
    rescue->source.use.active = false;
    SET_TEXT(rescue->source.path, "%s", saved);
    return rescue->source.on_medium ? 0 : strings_add(&rescue->app->stores, saved, error);
}

/* Where it is easy to find. If that fails, the result screen still offers to save it. */
static void save_report(struct writing *writing)
{
    const struct mr_place *journal = &writing->rescue->journal;
    char folder[MR_PATH_BYTES];
    struct mr_error ignored;

    if (journal->on_medium && !journal->medium.foreign)
        SET_TEXT(folder, "%s/" MR_MEDIUM_STORE, journal->medium.directory);
    else
        SET_TEXT(folder, "%s", journal->path);
    if (report_save(writing->rescue, &writing->report, folder, writing->saved, &ignored))
        writing->saved[0] = '\0';
}

static int write_back(struct writing *writing, struct mr_error *error)
{
    struct rescue *rescue = writing->rescue;
    struct mr_staged *staged = NULL;
    struct work work;

    rescue->job.observer = work_begin(&work, "Preparing", rescue->status, &rescue->notes);
    const int lock = app_lock(rescue->app, rescue->job.observer);
    int result =
        mr_in_place_stage(&rescue->job, &writing->options, &writing->report, &staged, error);
    mr_media_unlock(lock);
    if (result)
        return -1;
    writing->summary = mr_in_place_summary(staged);
    if (!rescue->has_carved)
        result = mr_restore_carvable(&rescue->job, staged, &writing->carvable_count, error);
    writing->declined = !result && writing->summary->changed_bytes && !is_agreed(writing);
    if (!result && writing->summary->changed_bytes && !writing->declined) {
        work_begin(&work, "Writing", WRITING_NOW, &rescue->notes);
        result = save_salvaged(rescue, error) || mr_in_place_commit(staged, error) ? -1 : 0;
        writing->written = !result;
    }
    mr_in_place_close(staged);
    if (!result && !writing->declined)
        save_report(writing);
    return result;
}

enum step in_place_screen(struct rescue *rescue)
{
    struct writing writing = {
        .rescue = rescue,
        .options = {.journal_directory = rescue->journal.path,
                    .rebuild = rescue->remedy == MR_REMEDY_REBUILD,
                    .discard_current = rescue->accepts_loss},
    };
    struct mr_error error;
    const bool failed = mr_place_begin(&rescue->journal, MR_READ_WRITE, &error) ||
                        mr_place_end(&rescue->journal, write_back(&writing, &error), &error);

    if (!failed && !writing.declined)
        result_screen(rescue, &writing.report, &rescue->journal, writing.saved);
    mr_report_release(&writing.report);
    if (failed)
        return rescue_fail(rescue, &error,
                           writing.written ? "The files are back, but the journal may not be saved."
                                           : rescue->status);
    if (writing.wants_carving)
        rescue_carve(rescue);
    return writing.declined ? STEP_SAME_PLAN : STEP_END;
}
