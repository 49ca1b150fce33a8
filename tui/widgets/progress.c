/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The screen of work in progress, which is the engine's observer. */
#include <string.h>

#include "tui/widgets/dialogs.h"

void notes_draw(struct canvas *canvas, const struct notes *notes)
{
    if (notes->count)
        canvas_newline(canvas);
    for (size_t i = 0; i < MR_MIN(notes->count, NOTES_KEPT); i++) {
        canvas_put(canvas, WARN, "Note: ");
        canvas_text(canvas, PLAIN, "%s", notes->texts[i]);
    }
    if (notes->count > NOTES_KEPT)
        canvas_line(canvas, WARN, "There were %s more notes.",
                    mr_count_text(notes->count - NOTES_KEPT).text);
}

static void draw_notes(struct canvas *canvas, const struct view *view)
{
    notes_draw(canvas, view->context);
}

void show_notes(const char *title, const struct notes *notes)
{
    struct view view = {
        .title = title, .keys = "Enter:Continue", .context = (void *)notes, .head = draw_notes};

    view_show(&view);
}

static struct mr_short_text amount(const struct mr_progress *progress, uint64_t value)
{
    return progress->unit == MR_UNIT_BYTES ? mr_size_text(value) : mr_count_text(value);
}

static void draw_meter(struct canvas *canvas, const struct mr_progress *progress)
{
    if (progress->total) {
        const double share = MR_MIN((double)progress->done / (double)progress->total, 1.0);
        const int width = canvas->width - 5;
        const int filled = (int)(share * width);

        canvas_repeat(canvas, ACCENT, terminal_glyph(GLYPH_FULL), filled);
        canvas_repeat(canvas, PLAIN, terminal_glyph(GLYPH_LIGHT), width - filled);
        canvas_line(canvas, STRONG, "%4d%%", (int)(share * 100));
        canvas_newline(canvas);
    }
    if (progress->done || progress->total)
        canvas_put(canvas, PLAIN, "%s", amount(progress, progress->done).text);
    if (progress->total)
        canvas_put(canvas, PLAIN, " of %s", amount(progress, progress->total).text);
    if (progress->per_second >= 1)
        canvas_put(canvas, PLAIN, ", %s a second",
                   amount(progress, (uint64_t)progress->per_second).text);
    if (progress->seconds_left >= 1)
        canvas_put(canvas, PLAIN, ", about %s left", mr_duration_text(progress->seconds_left).text);
    canvas_newline(canvas);
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct work *work = view->context;

    for (size_t i = 0; i + 1 < work->phase_count; i++) {
        canvas_put(canvas, GOOD, "done  ");
        canvas_line(canvas, PLAIN, "%s", work->phases[i]);
    }
    canvas_put(canvas, ACCENT, "now   ");
    canvas_line(canvas, STRONG, "%s",
                work->phase_count ? work->phases[work->phase_count - 1] : "Starting");
    canvas_newline(canvas);
    draw_meter(canvas, &work->progress);
    if (work->cancelled)
        canvas_paragraph(canvas, WARN, "Stopping as soon as it is safe to.");
}

static void on_progress(void *context, const struct mr_progress *progress)
{
    struct work *work = context;

    if (!work->phase_count || strcmp(work->phases[work->phase_count - 1], progress->phase) != 0) {
        if (work->phase_count == PHASES_KEPT)
            memmove(work->phases, work->phases + 1, --work->phase_count * sizeof *work->phases);
        SET_TEXT(work->phases[work->phase_count], "%s", progress->phase);
        work->phase_count++;
    }
    work->progress = *progress;
    if (!progress->finished)
        view_draw(&work->view);
}

static void on_notice(void *context, const char *message)
{
    struct notes *notes = ((struct work *)context)->notes;

    /* Several steps of one rescue make the same remark. */
    for (size_t i = 0; i < MR_MIN(notes->count, NOTES_KEPT); i++)
        if (strncmp(notes->texts[i], message, sizeof *notes->texts - 1) == 0)
            return;
    if (notes->count < NOTES_KEPT)
        SET_TEXT(notes->texts[notes->count], "%s", message);
    notes->count++;
}

static bool on_cancelled(void *context)
{
    struct work *work = context;
    int key;

    while (!work->cancelled && (key = terminal_key(0)) != PRESS_NOTHING)
        if (key == PRESS_BACK) {
            work->cancelled = true;
            view_draw(&work->view);
        }
    return work->cancelled;
}

const struct mr_observer *work_begin(struct work *work, const char *title, const char *status,
                                     struct notes *notes)
{
    *work = (struct work){
        .observer = {work, on_progress, notes ? on_notice : NULL, on_cancelled},
        .view =
            {.title = title, .status = status, .keys = "Esc:Cancel", .context = work, .head = draw},
        .notes = notes,
    };
    view_draw(&work->view);
    return &work->observer;
}
