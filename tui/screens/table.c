/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Writing a partition table: stage, ask, commit. */
#include <inttypes.h>

#include "tui/screens/rescue.h"

struct progress {
    struct table_writing *writing;
    struct mr_staged_table *staged;
    char journal[MR_PATH_BYTES];
};

static void draw_question(struct canvas *canvas, const struct view *view)
{
    const struct progress *progress = view->context;
    const struct mr_table *table = mr_table_planned(progress->staged);
    const struct mr_disk *disk = mr_table_disk(progress->staged);

    canvas_line(canvas, STRONG, "Write this partition table to the disk?");
    if (progress->writing->accepts_loss)
        canvas_text(canvas, BAD, "A file system that is on it now will be dropped or cut.");
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", disk_name(disk).text);
    for (size_t i = 0; i < disk->slots.count; i++)
        canvas_field(canvas, i ? "" : "Has now", "%s", slot_name(&disk->slots.items[i]).text);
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
    notes_draw(canvas, progress->writing->notes);
}

static void draw_result(struct canvas *canvas, const struct view *view)
{
    const struct progress *progress = view->context;
    const struct table_writing *writing = progress->writing;

    canvas_line(canvas, GOOD, "The partition table is back.");
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", writing->target->name);
    if (progress->journal[0])
        canvas_field(canvas, "Journal", "%s", place_text(writing->journal, progress->journal).text);
    canvas_paragraph(canvas, PLAIN,
                     "Next, the disk is looked at again, to see whether it has its files.");
    notes_draw(canvas, writing->notes);
}

static int write_back(struct progress *progress, struct mr_error *error)
{
    struct table_writing *writing = progress->writing;
    const struct mr_table_options options = {.journal_directory = writing->journal->path,
                                             .discard_current = writing->accepts_loss};
    const struct question question = {
        .yes = "Yes, write to this disk", .head = draw_question, .context = progress};
    struct work work;
    const struct mr_observer *observer =
        work_begin(&work, "Preparing", writing->status, writing->notes);
    const int lock = app_lock(writing->app, observer);
    int result = writing->stage(writing->context, &options, observer, &progress->staged, error);

    mr_media_unlock(lock);
    if (result)
        return -1;
    if (!mr_table_differs(progress->staged)) {
        writing->outcome = TABLE_NEEDLESS;
    } else if (confirm(&question)) {
        work_begin(&work, "Writing", WRITING_NOW, writing->notes);
        result = mr_table_commit(progress->staged, progress->journal, error);
        writing->outcome = result ? TABLE_DECLINED : TABLE_WRITTEN;
    }
    mr_table_close(progress->staged);
    return result;
}

int table_write(struct table_writing *writing, struct mr_error *error)
{
    struct progress progress = {.writing = writing};
    struct view result = {
        .title = "Result", .keys = "Enter:Continue", .context = &progress, .head = draw_result};

    writing->outcome = TABLE_DECLINED;
    if (mr_place_begin(writing->journal, MR_READ_WRITE, error) ||
        mr_place_end(writing->journal, write_back(&progress, error), error)) {
        if (writing->outcome == TABLE_WRITTEN)
            writing->status = "The table is back, but the journal may not be saved.";
        return -1;
    }
    if (writing->outcome == TABLE_NEEDLESS)
        show_message("Nothing to write", "The disk has that partition table already.");
    if (writing->outcome == TABLE_WRITTEN) {
        view_show(&result);
        writing->notes->count = 0;
    }
    return 0;
}

static int stage_saved(void *context, const struct mr_table_options *options,
                       const struct mr_observer *observer, struct mr_staged_table **staged,
                       struct mr_error *error)
{
    struct mr_job *job = context;

    job->observer = observer;
    return mr_table_stage(job, options, staged, error);
}

enum step table_screen(struct rescue *rescue)
{
    struct table_writing writing = {.app = rescue->app,
                                    .target = &rescue->target,
                                    .journal = &rescue->journal,
                                    .notes = &rescue->notes,
                                    .status = rescue->status,
                                    .accepts_loss = rescue->accepts_loss,
                                    .stage = stage_saved,
                                    .context = &rescue->job};
    struct mr_error error;

    if (table_write(&writing, &error))
        return rescue_fail(rescue, &error, writing.status);
    if (writing.outcome != TABLE_WRITTEN)
        return writing.outcome == TABLE_NEEDLESS ? STEP_REMEDY : STEP_SAME_PLAN;
    rescue->status = "Only the partition table has been written.";
    return STEP_TABLE_WRITTEN;
}
