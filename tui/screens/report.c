/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Saving a report, as text and as JSON. */
#include <sys/stat.h>
#include <time.h>

#include "tui/screens/rescue.h"

struct saving {
    struct mr_place place;
    char base[MR_PATH_BYTES];
};

void report_name(const char *folder, char base[MR_PATH_BYTES])
{
    const time_t now = time(NULL);
    struct tm parts;
    char stamp[32];

    strftime(stamp, sizeof stamp, "%Y%m%d-%H%M%S", gmtime_r(&now, &parts));
    snprintf(base, MR_PATH_BYTES, "%s/report-%s", folder, stamp);
}

int report_save(const struct rescue *rescue, const struct mr_report *report, const char *folder,
                char base[MR_PATH_BYTES], struct mr_error *error)
{
    const struct mr_rendering rendering = {
        .report = report, .snapshot = &rescue->snapshot, .snapshot_location = rescue->source.path};

    report_name(folder, base);
    if (mkdir(folder, 0700) && errno != EEXIST)
        return mr_fail_errno(error, "cannot make the folder %s", folder);
    return mr_render_files(&rendering, base, error);
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct saving *saving = view->context;

    canvas_line(canvas, GOOD, "The report is saved, as .txt and as .json.");
    canvas_paragraph(canvas, PLAIN, "%s", place_text(&saving->place, saving->base).text);
    place_draw_pull(canvas, &saving->place);
}

static int save_elsewhere(const struct rescue *rescue, const struct mr_report *report,
                          struct saving *saving, struct mr_error *error)
{
    if (mr_place_check_outside(saving->place.path, &rescue->job, error))
        return -1;
    return report_save(rescue, report, saving->place.path, saving->base, error);
}

void report_screen(struct rescue *rescue, const struct mr_report *report)
{
    const struct place_request request = {
        .title = "Save a report",
        .question = "In which folder? The report names each file that is damaged or lost.",
        .folder = MR_MEDIUM_STORE,
        .typed = ".",
        .spared = &rescue->target,
    };
    struct saving saving;
    struct view view = {
        .title = "Report saved", .keys = "Enter:Continue", .context = &saving, .head = draw};
    struct mr_error error;

    if (!place_choose(rescue->app, &request, &saving.place))
        return;
    if (mr_place_begin(&saving.place, MR_READ_WRITE, &error) ||
        mr_place_end(&saving.place, save_elsewhere(rescue, report, &saving, &error), &error))
        show_error(&error, NULL);
    else
        view_show(&view);
}
