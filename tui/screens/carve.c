/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Searching for files by their content alone. */
#include "tui/screens/rescue.h"

#define CARVED_FOLDER "Found by content"

static const char HELP[] =
    "Where no record of a file is left, its content may still be. PhotoRec knows some hundreds of "
    "kinds of file by how they start, and guesses where each ends. A file that lay in pieces often "
    "comes out wrong, so each one is tested afterwards.\n\n"
    "Proven: its own checksums or structure hold from end to end. Unproven: no fault was found, "
    "but nothing shows that it is whole. Broken: it is in the folder \"" MR_CARVED_BROKEN "\".\n\n"
    "A file in the folder \"" MR_CARVED_NAMED "\" has the name of the only directory entry of its "
    "size and kind, which is likely but not sure to be its own. The others are in "
    "\"" MR_CARVED_UNNAMED "\".";

struct carved {
    const struct carving *carving;
    struct mr_place destination;
    struct mr_carve_report report;
    struct notes notes;
};

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct carved *carved = view->context;
    const struct mr_carve_report *report = &carved->report;
    const uint64_t *counts = report->counts;

    if (report->files.count)
        canvas_line(canvas, GOOD, "%s found by content.",
                    counted(report->files.count, "more file").text);
    else
        canvas_line(canvas, WARN, "No more files were found.");
    if (!report->is_complete)
        canvas_text(canvas, WARN,
                    "The search did not come to its end. Searching to the same place "
                    "again adds the rest.");
    canvas_newline(canvas);
    canvas_field(canvas, "Proven", "%s", mr_count_text(counts[MR_CARVED_IS_PROVEN]).text);
    canvas_field(canvas, "Unproven", "%s: open those that matter",
                 mr_count_text(counts[MR_CARVED_IS_UNPROVEN]).text);
    canvas_field(canvas, "Broken", "%s", mr_count_text(counts[MR_CARVED_IS_BROKEN]).text);
    canvas_field(canvas, "Named", "%s, by a directory entry of the same size and kind",
                 mr_count_text(report->named_count).text);
    if (report->present_count)
        canvas_field(canvas, "There before", "%s", mr_count_text(report->present_count).text);
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", carved->carving->target->name);
    canvas_field(canvas, "Copied to", "%s",
                 place_text(&carved->destination, carved->destination.path).text);
    place_draw_pull(canvas, &carved->destination);
    notes_draw(canvas, &carved->notes);
}

static int run(struct carved *carved, const struct mr_snapshot **except, struct mr_error *error)
{
    const struct carving *carving = carved->carving;
    struct mr_range range = carving->target->range;
    const struct mr_ranges ranges = {&range, 1, 1};
    const struct mr_carve_options options = {.directory = carved->destination.path};
    char base[MR_PATH_BYTES];
    struct work work;
    struct mr_carve_scope scope = {
        .device_path = carving->target->device,
        .ranges = &ranges,
        .mapfile = carving->mapfile,
        .except = except,
        .except_present = true,
        .observer = work_begin(&work, "Searching by content", ONLY_READ, &carved->notes),
    };
    struct mr_error unsaved;

    for (size_t i = 0; i < carving->except_count; i++)
        except[scope.except_count++] = &carving->except[i];
    const int result = mr_carve(&scope, &options, &carved->report, error);

    report_name(options.directory, base);
    if (carved->report.files.count && mr_carve_render_files(&carved->report, base, &unsaved))
        mr_notice(scope.observer, "The report was not saved: %s", unsaved.what);
    return result;
}

static int carve(struct carved *carved, struct mr_error *error)
{
    const struct mr_snapshot **except =
        calloc(carved->carving->except_count + 1, sizeof(const struct mr_snapshot *));

    if (!except)
        return mr_fail_memory(error);
    const bool failed = mr_place_begin(&carved->destination, MR_READ_WRITE, error) ||
                        mr_place_end(&carved->destination, run(carved, except, error), error);

    free(except);
    return failed ? -1 : 0;
}

bool carve_screen(struct app *app, const struct carving *carving)
{
    const struct place_request request = {
        .title = "Where to copy",
        .question = "Where should the files go that are found by their content? It must be another "
                    "volume. All of this one is read, which may take hours.",
        .folder = CARVED_FOLDER,
        .typed = CARVED_FOLDER,
        .spared = carving->target,
    };
    struct carved carved = {.carving = carving};
    struct view view = {
        .title = "Result", .keys = "Enter:Done", .help = HELP, .context = &carved, .head = draw};
    struct mr_error error;
    bool done = false;

    for (bool again = true; again && place_choose(app, &request, &carved.destination);) {
        done = !carve(&carved, &error);
        again = !done && show_error_offering(&error, carving->status, MR_DO_OTHER_DESTINATION);
        flushinp();
        if (done || (!again && carved.report.files.count))
            view_show(&view);
        mr_carve_report_release(&carved.report);
        carved.report = (struct mr_carve_report){0};
    }
    return done;
}

void rescue_carve(struct rescue *rescue)
{
    const struct carving carving = {&rescue->target, rescue->job.mapfile, &rescue->snapshot, 1,
                                    ONLY_READ};

    rescue->has_carved |= carve_screen(rescue->app, &carving);
}
