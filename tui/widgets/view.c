/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "tui/widgets/view.h"

#include <limits.h>
#include <string.h>
#include <wctype.h>

#define MARGIN 2
#define WIDEST 116
#define LIST_ROWS_KEPT 7
#define POLL_MS 400

static struct canvas canvas_for_rows(int top, int bottom)
{
    const int width = MR_MAX(MR_MIN(COLS - 2 * MARGIN, WIDEST), 1);

    return (struct canvas){.left = MR_MAX((COLS - width) / 2, 1),
                           .width = width,
                           .top = top,
                           .bottom = bottom,
                           .row = top};
}

static void draw_bar(int row)
{
    struct canvas canvas = {.width = COLS, .bottom = LINES, .row = row};

    canvas_repeat(&canvas, BAR, L' ', COLS);
}

static void draw_title(const struct view *view)
{
    static char shown[80];
    struct canvas canvas = canvas_for_rows(0, 1);

    /* A whole repaint also serves a serial terminal that was attached late. */
    if (strcmp(shown, view->title) != 0)
        clearok(curscr, TRUE);
    SET_TEXT(shown, "%s", view->title);
    draw_bar(0);
    canvas_put(&canvas, BAR, "madrescue: %s", view->title);
    if (view->corner)
        canvas_cell(&canvas, BAR, canvas.column - canvas.width, "%s", view->corner);
}

static void draw_keys(struct canvas *canvas, const struct view *view)
{
    char keys[400];
    char *rest = keys;

    SET_TEXT(keys, "%s%s", view->keys ? view->keys : "", view->help ? "|F1:Help" : "");
    for (char *pair; (pair = strsep(&rest, "|"));) {
        if (!*pair)
            continue;
        if (canvas->column && canvas->column + (int)strlen(pair) > canvas->width)
            canvas_newline(canvas);
        canvas_put(canvas, ACCENT, "%s", strsep(&pair, ":"));
        canvas_put(canvas, PLAIN, " %s", pair ? pair : "");
        canvas->column += 3;
    }
    canvas_newline(canvas);
}

/* Returns the first row that it takes. */
static int draw_bottom(const struct view *view)
{
    struct canvas measure = canvas_for_rows(0, 0);

    draw_keys(&measure, view);
    struct canvas canvas = canvas_for_rows(LINES - measure.row - 1, LINES);
    if (view->status) {
        canvas_repeat(&canvas, PLAIN, terminal_glyph(GLYPH_RULE), 2);
        canvas_put(&canvas, PLAIN, " %s ", view->status);
    }
    canvas_repeat(&canvas, PLAIN, terminal_glyph(GLYPH_RULE), canvas.width - canvas.column);
    canvas_newline(&canvas);
    draw_keys(&canvas, view);
    return canvas.top;
}

static int rows_per_item(const struct view *view)
{
    return MR_MAX(view->item_rows, 1);
}

/* Returns the row below it. */
static int draw_head(struct view *view, int top, int room)
{
    struct canvas canvas = canvas_for_rows(0, 0);

    view->hidden = view->head_rows = 0;
    if (!view->head)
        return top;
    view->head(&canvas, view);
    room = MR_MAX(room, 2);
    view->head_rows = canvas.row <= room ? canvas.row : room - 1;
    view->hidden = canvas.row - view->head_rows;
    view->scroll = MR_MAX(MR_MIN(view->scroll, view->hidden), 0);
    canvas = canvas_for_rows(top, top + view->head_rows);
    canvas.row -= view->scroll;
    view->head(&canvas, view);
    if (!view->hidden)
        return top + view->head_rows;
    canvas = canvas_for_rows(top + view->head_rows, top + room);
    canvas_cell(&canvas, WARN, -canvas.width, "%s",
                view->scroll < view->hidden ? "more below: PgDn" : "more above: PgUp");
    return top + room;
}

static bool is_passed_over(const struct view *view, size_t index)
{
    return view->passed_over && view->passed_over(view, index);
}

/* Returns the row below it. */
static int draw_list(struct view *view, int top, int bottom)
{
    const int rows = rows_per_item(view);
    const bool scrolls = view->count > (size_t)(MR_MAX(bottom - top, 0) / rows);
    const size_t page = (size_t)MR_MAX((bottom - top - scrolls) / rows, 1);
    int row = top;

    view->page = (int)page;
    view->top = MR_MIN(view->top, view->count - MR_MIN(page, view->count));
    view->top = MR_MIN(view->top, view->cursor);
    if (view->cursor >= view->top + page)
        view->top = view->cursor - page + 1;
    for (size_t i = view->top; i < MR_MIN(view->count, view->top + page); i++, row += rows) {
        struct canvas canvas = canvas_for_rows(row, MR_MIN(row + rows, bottom));

        canvas.highlight = i == view->cursor;
        if (canvas.highlight && row < bottom)
            mvaddch(row, MR_MAX(canvas.left - 2, 0), '>');
        view->item(&canvas, view, i);
    }
    if (!scrolls)
        return row;
    struct canvas canvas = canvas_for_rows(row, bottom);
    canvas_cell(&canvas, ACCENT, -canvas.width, "%s of %s", mr_count_text(view->cursor + 1).text,
                mr_count_text(view->count).text);
    return row + 1;
}

void view_draw(struct view *view)
{
    erase();
    draw_title(view);
    const int bottom = draw_bottom(view);
    const int foot_rows = view->foot && view->count ? view->foot_rows + 1 : 0;
    const size_t list_rows = MR_MIN(view->count * (size_t)rows_per_item(view), LIST_ROWS_KEPT);
    int row = draw_head(view, 2, bottom - 2 - foot_rows - (int)list_rows - (view->count != 0));

    if (view->count) {
        view->cursor = MR_MIN(view->cursor, view->count - 1);
        row = draw_list(view, row + (view->head != NULL), bottom - foot_rows);
    }
    if (foot_rows) {
        struct canvas canvas =
            canvas_for_rows(view->foot_at_bottom ? bottom - view->foot_rows : row + 1, bottom);

        view->foot(&canvas, view);
    }
    move(LINES - 1, 0);
    refresh();
}

static void move_cursor(struct view *view, ptrdiff_t distance)
{
    const ptrdiff_t last = (ptrdiff_t)view->count - 1;
    const ptrdiff_t step = distance < 0 ? -1 : 1;
    ptrdiff_t at = MR_MAX(MR_MIN((ptrdiff_t)view->cursor + distance, last), 0);

    while (at > 0 && at < last && is_passed_over(view, (size_t)at))
        at += step;
    if (!is_passed_over(view, (size_t)at))
        view->cursor = (size_t)at;
}

static bool navigate(struct view *view, int key)
{
    const bool paging = key == PRESS_PAGE_UP || key == PRESS_PAGE_DOWN;
    const bool in_head = !view->count || (paging && view->hidden);
    const int page = in_head ? view->head_rows : view->page;
    int distance = paging ? page : 1;

    if ((key == PRESS_HOME || key == PRESS_END) && !(view->typing && in_head))
        distance = INT_MAX / 2;
    else if (!paging && key != PRESS_UP && key != PRESS_DOWN)
        return false;
    if (key == PRESS_UP || key == PRESS_PAGE_UP || key == PRESS_HOME)
        distance = -distance;
    if (in_head)
        view->scroll += distance;
    else
        move_cursor(view, distance);
    return true;
}

void view_draw_text(struct canvas *canvas, const struct view *view)
{
    canvas_text(canvas, PLAIN, "%s", (const char *)view->context);
}

static void show_help(const char *title, const char *help)
{
    struct view view = {
        .title = "Help",
        .corner = title,
        .keys = "Up/Down:Scroll|Ctrl-L:Repaint|Esc:Back",
        .context = (void *)help,
        .head = view_draw_text,
    };

    view_show(&view);
}

int view_run(struct view *view)
{
    uint64_t seen = view->generation ? *view->generation : 0;

    for (;;) {
        view_draw(view);
        const int key = terminal_key(POLL_MS);

        if (key == PRESS_NOTHING) {
            const uint64_t before = seen;

            /* A disk's partitions appear a moment after it does. */
            if (view->generation && (seen = mr_media_generation()) == before &&
                seen != *view->generation)
                return PRESS_CHANGED;
        } else if (key == PRESS_HELP || (key == '?' && !view->typing)) {
            if (view->help)
                show_help(view->title, view->help);
        } else if (!navigate(view, key)) {
            return key > 0 && !view->typing ? (int)towlower((wint_t)key) : key;
        }
    }
}

void view_show(struct view *view)
{
    int key;

    do
        key = view_run(view);
    while (key != PRESS_ENTER && key != PRESS_BACK);
}

struct entry *menu_add(struct menu *menu, int key, const char *label, const char *about)
{
    menu->view.count = MR_MIN(menu->view.count + 1, MENU_ENTRIES);
    struct entry *entry = &menu->entries[menu->view.count - 1];

    *entry = (struct entry){.key = key};
    SET_TEXT(entry->label, "%s", label);
    SET_TEXT(entry->about, "%s", about);
    return entry;
}

static void draw_entry(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct entry *entries = ((const struct menu *)view)->entries;
    const struct entry *entry = &entries[index];
    size_t widest = 0;

    for (size_t i = 0; i < view->count; i++)
        widest = MR_MAX(widest, strlen(entries[i].label));
    canvas_put(canvas, ACCENT, " %c  ", entry->disabled ? ' ' : entry->key);
    canvas_cell(canvas, entry->disabled ? PLAIN : STRONG, (int)widest + 3, "%s", entry->label);
    if (strchr(entry->note, '/'))
        canvas_path(canvas, PLAIN, canvas->width, entry->note);
    else
        canvas_put(canvas, PLAIN, "%s", entry->note);
    canvas_newline(canvas);
}

static void draw_about(struct canvas *canvas, const struct view *view)
{
    canvas_text(canvas, PLAIN, "%s", ((const struct menu *)view)->entries[view->cursor].about);
}

int menu_run(struct menu *menu)
{
    struct view *view = &menu->view;
    struct canvas measure = canvas_for_rows(0, 0);

    view->item = draw_entry;
    view->foot_rows = 0;
    for (size_t i = 0; i < view->count; i++) {
        measure.row = 0;
        if (menu->entries[i].about[0])
            canvas_text(&measure, PLAIN, "%s", menu->entries[i].about);
        view->foot_rows = MR_MAX(view->foot_rows, measure.row);
    }
    view->foot = view->foot_rows ? draw_about : NULL;
    if (!view->keys)
        view->keys = "Up/Down:Move|Enter:Choose|Esc:Back";
    for (;;) {
        const int key = view_run(view);

        if (key == PRESS_BACK || key == PRESS_CHANGED)
            return key;
        for (size_t i = 0; i < view->count; i++) {
            if (key == PRESS_ENTER ? i != view->cursor : key != menu->entries[i].key)
                continue;
            view->cursor = i;
            if (!menu->entries[i].disabled)
                return menu->entries[i].key;
        }
    }
}
