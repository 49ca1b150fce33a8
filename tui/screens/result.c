/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The result of a restore. */
#include "tui/screens/rescue.h"

static const char HELP[] =
    "Intact files were compared with the snapshot byte by byte. Unchecked ones were not. Those "
    "among them that are proven passed a test of their own checksums or structure; suspect ones "
    "may be wrong. Open those that matter before you rely on them.\n\n"
    "Damaged and lost files have not come back under their names. f lists them with the reason, "
    "and so does the report. To get what is left of the damaged ones, restore again, choose to "
    "copy out, and keep damaged files; do that before the volume is used.\n\n"
    "If files are still missing, v searches the volume for photos, documents and the like by their "
    "content.\n\n"
    "A restore in place can be taken back with Undo on the home screen, until the volume is used. "
    "Once you are content, take a new snapshot.";

struct result {
    const struct rescue *rescue;
    const struct mr_report *report;
    const struct mr_place *place;
    const char *saved;
};

static void draw_headline(struct canvas *canvas, const struct result *result)
{
    const uint64_t *counts = result->report->counts;
    const uint64_t back = counts[MR_INTACT] + counts[MR_UNCHECKED];

    if (!mr_report_has_losses(result->report, &result->rescue->snapshot))
        canvas_line(canvas, GOOD, "%s", back ? "Your files are back." : "No file was missing.");
    else if (back)
        canvas_line(canvas, WARN, "%s %s back, but not everything is.", counted(back, "file").text,
                    back == 1 ? "is" : "are");
    else
        canvas_line(canvas, BAD, "No file could be brought back.");
}

static void draw_path(struct canvas *canvas, const char *label, const struct mr_place *place,
                      const char *path)
{
    canvas_cell(canvas, ACCENT, LABEL_COLUMNS, "%s", label);
    canvas_path(canvas, PLAIN, canvas->width, place_text(place, path).text);
    canvas_newline(canvas);
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct result *result = view->context;
    const struct mr_report *report = result->report;
    const uint64_t remarks = report->finding_counts[MR_FINDING_NOTE];
    char text[MR_PATH_BYTES];

    draw_headline(canvas, result);
    canvas_newline(canvas);
    tally_draw(canvas, report->counts, report->trust_counts);
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", result->rescue->target.name);
    if (result->place == &result->rescue->destination)
        draw_path(canvas, "Copied to", result->place, result->place->path);
    if (report->journal[0])
        draw_path(canvas, "Journal", result->place, report->journal);
    SET_TEXT(text, "%s.txt", result->saved);
    if (result->saved[0])
        draw_path(canvas, "Report", result->place, text);
    if (report->newer_snapshot[0] && !report->news.is_merged)
        canvas_paragraph(
            canvas, WARN,
            "Work done since the snapshot was left on the disk. To get it, restore again before "
            "you use the volume, with the files as they were just before the accident.");
    if (remarks)
        canvas_paragraph(canvas, PLAIN,
                         "There %s %s on single files, such as a changed name. Press f.",
                         remarks == 1 ? "is" : "are", counted(remarks, "remark").text);
    place_draw_pull(canvas, result->place);
    notes_draw(canvas, &result->rescue->notes);
}

void result_screen(struct rescue *rescue, const struct mr_report *report,
                   const struct mr_place *place, const char *saved)
{
    struct result result = {rescue, report, place, saved};
    struct view view = {
        .title = "Result",
        .keys = report->findings.count
                    ? "Enter:Done|f:Files with problems|v:Search by content|s:Save a report"
                    : "Enter:Done|f:See the files|v:Search by content|s:Save a report",
        .help = HELP,
        .context = &result,
        .head = draw,
    };

    flushinp();
    for (int key; (key = view_run(&view)) != PRESS_ENTER && key != PRESS_BACK;) {
        if (key == 'f')
            browser_screen(&rescue->snapshot, report, NULL);
        if (key == 'v')
            rescue_carve(rescue);
        if (key == 's')
            report_screen(rescue, report);
    }
}
