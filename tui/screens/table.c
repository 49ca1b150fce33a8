/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Writing the partition table back: stage, ask, commit. */
#include <inttypes.h>

#include "tui/screens/rescue.h"

struct writing {
    struct rescue *rescue;
    struct mr_table_options options;
    const struct mr_disk *disk;
    bool needless;
    bool declined;
    char journal[MR_PATH_BYTES];
};

static void draw_question(struct canvas *canvas, const struct view *view)
{
    const struct writing *writing = view->context;
    const struct mr_table *table = &writing->rescue->snapshot.header.table;

    canvas_line(canvas, STRONG, "Write the old partition table to this disk?");
    if (writing->options.discard_current)
        canvas_text(canvas, BAD, "A file system that is on it now will be dropped or cut.");
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", disk_name(writing->disk).text);
    for (size_t i = 0; i < writing->disk->slots.count; i++)
        canvas_field(canvas, i ? "" : "Has now", "%s",
                     slot_name(&writing->disk->slots.items[i]).text);
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        canvas_field(canvas,
                     i                             ? ""
                     : table->kind == MR_TABLE_GPT ? "Gets (GPT)"
                                                   : "Gets (MBR)",
                     "partition %" PRIu32 ": %s%s at %s", partition->number,
                     partition->role == MR_PARTITION_EXTENDED ? "extended, " : "",
                     mr_size_text(partition->size_bytes).text,
                     mr_size_text(partition->offset_bytes).text);
    }
    notes_draw(canvas, &writing->rescue->notes);
}

static void draw_result(struct canvas *canvas, const struct view *view)
{
    const struct writing *writing = view->context;
    const struct rescue *rescue = writing->rescue;

    canvas_line(canvas, GOOD, "The partition table is back.");
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", rescue->target.name);
    if (writing->journal[0])
        canvas_field(canvas, "Journal", "%s", place_text(&rescue->journal, writing->journal).text);
    canvas_paragraph(canvas, PLAIN,
                     "Next, the volume is looked at again, to see whether it has its files.");
    notes_draw(canvas, &rescue->notes);
}

static int write_back(struct writing *writing, struct mr_error *error)
{
    struct rescue *rescue = writing->rescue;
    const struct question question = {
        .yes = "Yes, write to this disk", .head = draw_question, .context = writing};
    struct mr_staged_table *staged = NULL;
    struct work work;

    rescue->job.observer = work_begin(&work, "Preparing", rescue->status, &rescue->notes);
    const int lock = app_lock(rescue->app, rescue->job.observer);
    int result = mr_table_stage(&rescue->job, &writing->options, &staged, error);
    mr_media_unlock(lock);
    if (result)
        return -1;
    writing->disk = mr_table_disk(staged);
    writing->needless = !mr_table_differs(staged);
    writing->declined = !writing->needless && !confirm(&question);
    if (!writing->needless && !writing->declined) {
        work_begin(&work, "Writing", WRITING_NOW, &rescue->notes);
        result = mr_table_commit(staged, writing->journal, error);
    }
    mr_table_close(staged);
    return result;
}

enum step table_screen(struct rescue *rescue)
{
    struct writing writing = {
        .rescue = rescue,
        .options = {.journal_directory = rescue->journal.path,
                    .discard_current = rescue->accepts_loss},
    };
    struct view result = {
        .title = "Result", .keys = "Enter:Continue", .context = &writing, .head = draw_result};
    struct mr_error error;

    if (mr_place_begin(&rescue->journal, MR_READ_WRITE, &error) ||
        mr_place_end(&rescue->journal, write_back(&writing, &error), &error))
        return rescue_fail(rescue, &error,
                           writing.journal[0]
                               ? "The table is back, but the journal may not be saved."
                               : rescue->status);
    if (writing.needless)
        show_message("Nothing to write", "The disk has the saved partition table already.");
    if (writing.needless || writing.declined)
        return writing.needless ? STEP_REMEDY : STEP_SAME_PLAN;
    rescue->status = "Only the partition table has been written.";
    view_show(&result);
    rescue->notes.count = 0;
    return STEP_TABLE_WRITTEN;
}
