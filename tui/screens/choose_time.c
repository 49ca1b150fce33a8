/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing a time in a snapshot that was kept fresh. */
#include "tui/screens/rescue.h"

#define TITLE "Choose a time"

static const char HELP[] =
    "This snapshot was kept up to date while the volume was in use, and remembers each state.\n\n"
    "After a format, take the newest. After a deletion the newest no longer lists the files: take "
    "the line that says that they were deleted next. n moves to the next such line. If they "
    "went before the oldest line here, go back and choose an older snapshot.\n\n"
    "The longer ago a file was deleted, the likelier it is that its place has been used again.";

/* The newest is first on the screen. */
static const struct mr_moment *moment_at(const struct view *view, size_t index)
{
    return &((const struct mr_timeline *)view->context)->moments.items[view->count - 1 - index];
}

static void draw_head(struct canvas *canvas, const struct view *view)
{
    (void)view;
    canvas_text(canvas, PLAIN,
                "As of when do you want the files? If they were deleted, choose the last "
                "time before that.");
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct mr_moment *next = index ? moment_at(view, index - 1) : NULL;

    canvas_cell(canvas, STRONG, 26, "%s", date_text(moment_at(view, index)->taken_ns).text);
    canvas_cell(canvas, PLAIN, 16, "%s", age_text(moment_at(view, index)->taken_ns).text);
    if (!next)
        canvas_put(canvas, PLAIN, "the newest");
    else if (next->removed_count)
        canvas_put(canvas, WARN, "before %s %s deleted", mr_count_text(next->removed_count).text,
                   next->removed_count == 1 ? "was" : "were");
    else
        canvas_put(canvas, PLAIN, "before %s", counted(next->changed_count, "change").text);
    canvas_newline(canvas);
}

static void next_deletion(struct view *view)
{
    for (size_t step = 1; step <= view->count; step++) {
        const size_t index = (view->cursor + step) % view->count;

        if (index && moment_at(view, index - 1)->removed_count) {
            view->cursor = index;
            return;
        }
    }
}

static void go_to_date(struct view *view)
{
    char text[MR_PATH_BYTES] = "";
    struct mr_error error;
    int64_t time_ns = 0;

    while (ask_text("Go to a time", "Type a date, or a date and a time: 2027-03-04 14:30", text)) {
        if (mr_date_parse(text, &time_ns, &error)) {
            show_error(&error, NULL);
            continue;
        }
        view->cursor = 0;
        while (view->cursor + 1 < view->count && moment_at(view, view->cursor)->taken_ns > time_ns)
            view->cursor++;
        return;
    }
}

/* A snapshot whose history cannot be read may still load, or else says why. */
static void read_timeline(struct rescue *rescue)
{
    struct mr_error ignored;
    struct work work;

    work_begin(&work, "Reading the snapshot", NOTHING_WRITTEN, NULL);
    if (mr_place_begin(&rescue->source, MR_READ_ONLY, &ignored) ||
        mr_place_end(&rescue->source,
                     mr_store_timeline(rescue->source.path, &rescue->timeline, &ignored), &ignored))
        rescue->timeline.moments.count = 0;
}

bool choose_time_screen(struct rescue *rescue)
{
    struct view view = {
        .title = TITLE,
        .corner = "Step 1 of 4",
        .status = NOTHING_WRITTEN,
        .keys = "Enter:Choose|n:Next deletion|t:Type a time|Esc:Back",
        .help = HELP,
        .context = &rescue->timeline,
        .head = draw_head,
        .item = draw_item,
    };

    read_timeline(rescue);
    view.count = rescue->timeline.moments.count;
    for (int key; view.count > 1 && (key = view_run(&view)) != PRESS_ENTER;) {
        if (key == PRESS_BACK)
            return false;
        if (key == 'n')
            next_deletion(&view);
        if (key == 't')
            go_to_date(&view);
    }
    return rescue_load(rescue, view.cursor ? moment_at(&view, view.cursor)->taken_ns : MR_NEWEST);
}
