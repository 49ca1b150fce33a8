/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "tui/widgets/draw.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define TEXT_BYTES 6144
#define ELLIPSIS L"..."
#define ELLIPSIS_COLUMNS 3

struct wide {
    wchar_t characters[TEXT_BYTES];
    int count;
};

#define FORMAT_INTO(buffer, format)                                                                \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        vsnprintf(buffer, sizeof(buffer), format, arguments);                                      \
        va_end(arguments);                                                                         \
    } while (0)

static void widen(const char *text, size_t length, struct wide *wide)
{
    char *escaped = mr_escape((struct mr_bytes){(const uint8_t *)text, length}, MR_ESCAPE_TERMINAL);
    struct mr_bytes rest = {(const uint8_t *)escaped, escaped ? strlen(escaped) : 0};

    wide->count = 0;
    while (rest.length && wide->count < TEXT_BYTES) {
        uint32_t code_point = '?';
        const size_t decoded = mr_wtf8_decode(rest, &code_point);
        const size_t used = decoded ? decoded : 1;

        wide->characters[wide->count++] = terminal_showable((wchar_t)code_point);
        rest.data += used;
        rest.length -= used;
    }
    free(escaped);
}

static int columns_of(const wchar_t *characters, int count)
{
    int columns = 0;

    for (int i = 0; i < count; i++)
        columns += wcwidth(characters[i]);
    return columns;
}

/* How many of the characters fit in `columns`. */
static int fitting(const wchar_t *characters, int count, int columns)
{
    int taken = 0;

    while (taken < count && (columns -= wcwidth(characters[taken])) >= 0)
        taken++;
    return taken;
}

static void emit(struct canvas *canvas, enum style style, const wchar_t *characters, int count)
{
    count = fitting(characters, count, canvas->width - canvas->column);
    if (count && canvas->row >= canvas->top && canvas->row < canvas->bottom) {
        attrset((int)(canvas->highlight ? A_REVERSE : terminal_attributes(style)));
        mvaddnwstr(canvas->row, canvas->left + canvas->column, characters, count);
        attrset(A_NORMAL);
    }
    canvas->column += columns_of(characters, count);
}

void canvas_repeat(struct canvas *canvas, enum style style, wchar_t character, int count)
{
    for (int i = 0; i < count; i++)
        emit(canvas, style, &character, 1);
}

static void put_within(struct canvas *canvas, enum style style, const struct wide *wide, int room)
{
    if (columns_of(wide->characters, wide->count) <= room) {
        emit(canvas, style, wide->characters, wide->count);
        return;
    }
    emit(canvas, style, wide->characters,
         fitting(wide->characters, wide->count, room - ELLIPSIS_COLUMNS));
    emit(canvas, style, ELLIPSIS, MR_MIN(room, ELLIPSIS_COLUMNS));
}

static void put(struct canvas *canvas, enum style style, const char *text)
{
    struct wide wide;

    widen(text, strlen(text), &wide);
    put_within(canvas, style, &wide, canvas->width - canvas->column);
}

void canvas_put(struct canvas *canvas, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    put(canvas, style, text);
}

void canvas_cell(struct canvas *canvas, enum style style, int width, const char *format, ...)
{
    const int room = MR_MIN(abs(width), canvas->width - canvas->column);
    const int end = canvas->column + room;
    char text[TEXT_BYTES];
    struct wide wide;

    FORMAT_INTO(text, format);
    widen(text, strlen(text), &wide);
    if (width < 0)
        canvas_repeat(canvas, style, L' ', room - columns_of(wide.characters, wide.count));
    put_within(canvas, style, &wide, end - canvas->column);
    canvas_repeat(canvas, style, L' ', end - canvas->column);
}

void canvas_path(struct canvas *canvas, enum style style, int width, const char *path)
{
    const int end = MR_MIN(canvas->column + width, canvas->width);
    const size_t length = strlen(path);
    const size_t kept = MR_MIN(length, (size_t)TEXT_BYTES / 4);
    struct wide wide;
    int first = 0;

    widen(path + length - kept, kept, &wide);
    int columns = columns_of(wide.characters, wide.count);
    if (columns > end - canvas->column)
        emit(canvas, style, ELLIPSIS, ELLIPSIS_COLUMNS);
    while (first < wide.count && columns > end - canvas->column)
        columns -= wcwidth(wide.characters[first++]);
    emit(canvas, style, wide.characters + first, wide.count - first);
    canvas_repeat(canvas, style, L' ', end - canvas->column);
}

void canvas_newline(struct canvas *canvas)
{
    if (canvas->highlight)
        canvas_repeat(canvas, PLAIN, L' ', canvas->width - canvas->column);
    canvas->row++;
    canvas->column = 0;
}

void canvas_line(struct canvas *canvas, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    put(canvas, style, text);
    canvas_newline(canvas);
}

static void wrap(struct canvas *canvas, enum style style, const struct wide *wide, int indent)
{
    int at = 0;

    do {
        const wchar_t *rest = wide->characters + at;
        const int left = wide->count - at;
        int taken = fitting(rest, left, canvas->width - indent);
        int space = taken;

        while (taken < left && space > 0 && rest[space] != L' ')
            space--;
        taken = MR_MIN(left, MR_MAX(space ? space : taken, 1));
        canvas->column = indent;
        emit(canvas, style, rest, taken);
        canvas_newline(canvas);
        for (at += taken; at < wide->count && wide->characters[at] == L' '; at++)
            continue;
    } while (at < wide->count);
}

static void put_wrapped(struct canvas *canvas, enum style style, const char *text)
{
    const int indent = canvas->column;
    struct wide wide;

    do {
        const size_t length = strcspn(text, "\n");

        widen(text, length, &wide);
        wrap(canvas, style, &wide, indent);
        text += length;
    } while (*text++);
}

void canvas_text(struct canvas *canvas, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    put_wrapped(canvas, style, text);
}

void canvas_paragraph(struct canvas *canvas, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    canvas_newline(canvas);
    put_wrapped(canvas, style, text);
}

void canvas_field(struct canvas *canvas, const char *label, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    canvas_cell(canvas, ACCENT, LABEL_COLUMNS, "%s", label);
    put_wrapped(canvas, PLAIN, text);
}
