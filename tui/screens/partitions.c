/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing which of the volumes found get a partition. */
#include "tui/screens/search.h"

static const char HELP[] =
    "Each volume that is marked gets an entry in a new partition table. Space leaves one out, or "
    "takes it in. Of two that overlap only one can have an entry, so taking one in leaves the "
    "other out.\n\n"
    "A volume that is left out stays on the disk, but no system will see it, and a later format "
    "may take its space.\n\n"
    "If a volume is missing, w reads all the space between the others. That takes hours on a large "
    "disk; Esc stops it, and keeps what it has found.";

static void draw_head(struct canvas *canvas, const struct view *view)
{
    const struct search *search = view->context;

    canvas_text(canvas, PLAIN, "These volumes were found. Each that is marked gets a partition.");
    target_draw(canvas, &search->target);
    if (search->diagnosis.partitions.gap_bytes)
        canvas_field(canvas, "Not read", "%s between them",
                     mr_size_text(search->diagnosis.partitions.gap_bytes).text);
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct search *search = view->context;
    const struct mr_found_volume *volume = &search->diagnosis.partitions.volumes.items[index];

    canvas_put(canvas, STRONG, "[%c] ", volume->left_out ? ' ' : 'x');
    canvas_text(canvas, volume->left_out ? PLAIN : STRONG, "%s", mr_found_volume_line(volume).text);
}

static int stage(void *context, const struct mr_table_options *options,
                 const struct mr_observer *observer, struct mr_staged_table **staged,
                 struct mr_error *error)
{
    const struct mr_diagnosis *diagnosis = context;
    const struct mr_search_request request = {
        .device_path = diagnosis->device_path, .mapfile = diagnosis->mapfile, .observer = observer};

    return mr_table_stage_found(&request, &diagnosis->partitions, options, staged, error);
}

static bool write_table(struct search *search)
{
    struct mr_place journal = search->store;
    struct notes notes = {0};
    struct table_writing writing = {.app = search->app,
                                    .target = &search->target,
                                    .journal = &journal,
                                    .notes = &notes,
                                    .status = search->status,
                                    .stage = stage,
                                    .context = &search->diagnosis};
    const struct mr_place no_snapshot = {0};
    struct mr_error error;

    for (bool by_itself = true;
         journal_choose(search->app, &search->target, &no_snapshot, by_itself, &journal);) {
        if (!table_write(&writing, &error))
            return writing.outcome == TABLE_WRITTEN;
        const uint32_t action = show_error_offering(
            &error, writing.status, MR_DO_TABLE_WITH_LOSS | MR_DO_OTHER_JOURNAL | MR_DO_RESUME);

        if (action == MR_DO_RESUME)
            resume_or_undo(search->app);
        if (!action || action == MR_DO_RESUME)
            return writing.outcome == TABLE_WRITTEN || action;
        writing.accepts_loss |= action == MR_DO_TABLE_WITH_LOSS;
        by_itself = action != MR_DO_OTHER_JOURNAL;
    }
    return false;
}

static void sweep_gaps(struct search *search)
{
    struct mr_error error;
    struct work work;

    if (mr_diagnosis_sweep_gaps(&search->diagnosis,
                                work_begin(&work, "Searching", search->status, &search->notes),
                                &error)) {
        show_error(&error, search->status);
        search_refresh(search);
        return;
    }
    search->is_saved = false;
    search->took_long = true;
    search_save(search);
}

static void leave_out(struct mr_found_volumes *found, size_t index)
{
    found->volumes.items[index].left_out = true;
    mr_found_volumes_size(found);
}

bool partitions_screen(struct search *search)
{
    struct mr_found_volumes *found = &search->diagnosis.partitions;
    struct view view = {.title = "Lost partitions",
                        .status = search->status,
                        .help = HELP,
                        .context = search,
                        .head = draw_head,
                        .item = draw_item,
                        .item_rows = 2};
    bool is_edited = false;

    while ((view.count = found->volumes.count)) {
        view.keys = found->gap_bytes ? "Enter:Continue|Space:Leave out|w:Search the gaps|Esc:Back"
                                     : "Enter:Continue|Space:Leave out|Esc:Back";
        view.cursor = MR_MIN(view.cursor, view.count - 1);
        const int key = view_run(&view);

        if (key == PRESS_BACK)
            break;
        is_edited |= key == ' ';
        if (key == ' ' && found->volumes.items[view.cursor].left_out)
            mr_found_volumes_take(found, view.cursor);
        else if (key == ' ')
            leave_out(found, view.cursor);
        else if (key == 'w' && found->gap_bytes)
            sweep_gaps(search);
        else if (key == PRESS_ENTER && write_table(search)) {
            search->status = "Only the partition table has been written.";
            return true;
        }
    }
    /* What was left out here is offered again the next time. */
    if (is_edited)
        search_refresh(search);
    return false;
}
