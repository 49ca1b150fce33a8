/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Typing one line. */
#include <string.h>

#include "tui/widgets/dialogs.h"

#define CONTROL_U 0x15

static bool is_continuation(char byte)
{
    return ((unsigned char)byte & 0xc0) == 0x80;
}

static size_t step_back(const char *text, size_t at)
{
    while (at && is_continuation(text[--at]))
        continue;
    return at;
}

static size_t step_forward(const char *text, size_t at)
{
    while (text[at] && is_continuation(text[++at]))
        continue;
    return at;
}

/* Replaces [from, to), and leaves the caret after what was put there. */
static void splice(struct line *line, size_t from, size_t to, const uint8_t *bytes, size_t count)
{
    const size_t tail = strlen(line->text + to);

    if (from + count + tail >= sizeof line->text)
        return;
    memmove(line->text + from + count, line->text + to, tail + 1);
    memcpy(line->text + from, bytes, count);
    line->back = tail;
}

bool line_edit(struct line *line, int key)
{
    const size_t length = strlen(line->text);
    const size_t caret = length - line->back;
    uint8_t bytes[4] = {0};

    if (key >= ' ')
        splice(line, caret, caret, bytes, mr_wtf8_encode((uint32_t)key, bytes));
    else if (key == PRESS_ERASE)
        splice(line, step_back(line->text, caret), caret, bytes, 0);
    else if (key == PRESS_DELETE)
        splice(line, caret, step_forward(line->text, caret), bytes, 0);
    else if (key == CONTROL_U)
        splice(line, 0, length, bytes, 0);
    else if (key == PRESS_LEFT)
        line->back = length - step_back(line->text, caret);
    else if (key == PRESS_RIGHT)
        line->back = length - step_forward(line->text, caret);
    else if (key == PRESS_HOME || key == PRESS_END)
        line->back = key == PRESS_HOME ? length : 0;
    else
        return false;
    return true;
}

void line_draw(struct canvas *canvas, const struct line *line)
{
    const size_t caret = strlen(line->text) - line->back;
    const size_t after = step_forward(line->text, caret);
    const size_t room = (size_t)MR_MAX(canvas->width - canvas->column - 8, 1);
    const size_t first = caret > room ? step_forward(line->text, caret - room) : 0;

    canvas_put(canvas, STRONG, "%s%.*s", first ? "..." : "", (int)(caret - first),
               line->text + first);
    canvas->highlight = true;
    canvas_put(canvas, STRONG, "%.*s", line->back ? (int)(after - caret) : 1,
               line->back ? line->text + caret : " ");
    canvas->highlight = false;
    canvas_line(canvas, STRONG, "%s", line->text + after);
}

struct asking {
    const char *question;
    struct line line;
};

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct asking *asking = view->context;

    canvas_text(canvas, PLAIN, "%s", asking->question);
    canvas_newline(canvas);
    canvas_put(canvas, ACCENT, "> ");
    line_draw(canvas, &asking->line);
}

bool ask_text(const char *title, const char *question, char text[MR_PATH_BYTES])
{
    struct asking asking = {.question = question};
    struct view view = {
        .title = title,
        .keys = "Enter:Accept|Ctrl-U:Clear|Esc:Back",
        .context = &asking,
        .head = draw,
        .typing = true,
    };

    SET_TEXT(asking.line.text, "%s", text);
    for (;;) {
        const int key = view_run(&view);

        if (key == PRESS_BACK)
            return false;
        if (key == PRESS_ENTER && asking.line.text[0]) {
            snprintf(text, MR_PATH_BYTES, "%s", asking.line.text);
            return true;
        }
        line_edit(&asking.line, key);
    }
}
