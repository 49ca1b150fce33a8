#include "tui/widgets/view.h"

#include <limits.h>
#include <string.h>
#include <wctype.h>

#include "base/array.h"
#include "base/text.h"
#include "rescue/media.h"
#include "tui/widgets/dialogs.h"

#define MARGIN 2
#define WIDEST 116
#define LIST_ROWS_KEPT 7
#define POLL_MS 400

static struct pen pen_for_rows(int top, int bottom)
{
    const int width = MR_MAX(MR_MIN(COLS - 2 * MARGIN, WIDEST), 1);

    return (struct pen){.left = MR_MAX((COLS - width) / 2, 1),
                        .width = width,
                        .top = top,
                        .bottom = bottom,
                        .row = top};
}

static void draw_bar(int row)
{
    struct pen pen = {.width = COLS, .bottom = LINES, .row = row};

    pen_repeat(&pen, BAR, L' ', COLS);
}

static void draw_title(const struct view *view)
{
    static char shown[80];
    struct pen pen = pen_for_rows(0, 1);

    /* A whole repaint also serves a serial terminal that was attached late. */
    if (strcmp(shown, view->title) != 0)
        clearok(curscr, TRUE);
    SET_TEXT(shown, "%s", view->title);
    draw_bar(0);
    pen_put(&pen, BAR, "madrescue: %s", view->title);
    if (view->corner)
        pen_cell(&pen, BAR, pen.column - pen.width, "%s", view->corner);
}

static void draw_keys(struct pen *pen, const struct view *view)
{
    char keys[400];
    char *rest = keys;

    SET_TEXT(keys, "%s%s", view->keys ? view->keys : "", view->help ? "|F1:Help" : "");
    for (char *pair; (pair = strsep(&rest, "|"));) {
        if (!*pair)
            continue;
        if (pen->column && pen->column + (int)strlen(pair) > pen->width)
            pen_newline(pen);
        pen_put(pen, ACCENT, "%s", strsep(&pair, ":"));
        pen_put(pen, PLAIN, " %s", pair ? pair : "");
        pen->column += 3;
    }
    pen_newline(pen);
}

/* Returns the first row that it takes. */
static int draw_bottom(const struct view *view)
{
    struct pen measure = pen_for_rows(0, 0);

    draw_keys(&measure, view);
    struct pen pen = pen_for_rows(LINES - measure.row - 1, LINES);
    if (view->status) {
        pen_repeat(&pen, PLAIN, terminal_glyph(GLYPH_RULE), 2);
        pen_put(&pen, PLAIN, " %s ", view->status);
    }
    pen_repeat(&pen, PLAIN, terminal_glyph(GLYPH_RULE), pen.width - pen.column);
    pen_newline(&pen);
    draw_keys(&pen, view);
    return pen.top;
}

static int rows_per_item(const struct view *view)
{
    return MR_MAX(view->item_rows, 1);
}

/* Returns the row below it. */
static int draw_head(struct view *view, int top, int room)
{
    struct pen pen = pen_for_rows(0, 0);

    view->hidden = view->head_rows = 0;
    if (!view->head)
        return top;
    view->head(&pen, view);
    room = MR_MAX(room, 2);
    view->head_rows = pen.row <= room ? pen.row : room - 1;
    view->hidden = pen.row - view->head_rows;
    view->scroll = MR_MAX(MR_MIN(view->scroll, view->hidden), 0);
    pen = pen_for_rows(top, top + view->head_rows);
    pen.row -= view->scroll;
    view->head(&pen, view);
    if (!view->hidden)
        return top + view->head_rows;
    pen = pen_for_rows(top + view->head_rows, top + room);
    pen_cell(&pen, WARN, -pen.width, "%s",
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
        struct pen pen = pen_for_rows(row, MR_MIN(row + rows, bottom));

        pen.highlight = i == view->cursor;
        if (pen.highlight && row < bottom)
            mvaddch(row, MR_MAX(pen.left - 2, 0), '>');
        view->item(&pen, view, i);
    }
    if (!scrolls)
        return row;
    struct pen pen = pen_for_rows(row, bottom);
    pen_cell(&pen, ACCENT, -pen.width, "%s of %s", mr_count_text(view->cursor + 1).text,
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
        struct pen pen =
            pen_for_rows(view->foot_at_bottom ? bottom - view->foot_rows : row + 1, bottom);

        view->foot(&pen, view);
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

static void draw_entry(struct pen *pen, const struct view *view, size_t index)
{
    const struct entry *entries = ((const struct menu *)view)->entries;
    const struct entry *entry = &entries[index];
    size_t widest = 0;

    for (size_t i = 0; i < view->count; i++)
        widest = MR_MAX(widest, strlen(entries[i].label));
    pen_put(pen, ACCENT, " %c  ", entry->disabled ? ' ' : entry->key);
    pen_cell(pen, entry->disabled ? PLAIN : STRONG, (int)widest + 3, "%s", entry->label);
    if (strchr(entry->note, '/'))
        pen_path(pen, PLAIN, pen->width, entry->note);
    else
        pen_put(pen, PLAIN, "%s", entry->note);
    pen_newline(pen);
}

static void draw_about(struct pen *pen, const struct view *view)
{
    pen_text(pen, PLAIN, "%s", ((const struct menu *)view)->entries[view->cursor].about);
}

int menu_run(struct menu *menu)
{
    struct view *view = &menu->view;
    struct pen measure = pen_for_rows(0, 0);

    view->item = draw_entry;
    view->foot_rows = 0;
    for (size_t i = 0; i < view->count; i++) {
        measure.row = 0;
        if (menu->entries[i].about[0])
            pen_text(&measure, PLAIN, "%s", menu->entries[i].about);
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
