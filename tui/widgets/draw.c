#include "tui/widgets/draw.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/array.h"
#include "base/text.h"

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

static void emit(struct pen *pen, enum style style, const wchar_t *characters, int count)
{
    count = fitting(characters, count, pen->width - pen->column);
    if (count && pen->row >= pen->top && pen->row < pen->bottom) {
        attrset((int)(pen->highlight ? A_REVERSE : terminal_attributes(style)));
        mvaddnwstr(pen->row, pen->left + pen->column, characters, count);
        attrset(A_NORMAL);
    }
    pen->column += columns_of(characters, count);
}

void pen_repeat(struct pen *pen, enum style style, wchar_t character, int count)
{
    for (int i = 0; i < count; i++)
        emit(pen, style, &character, 1);
}

static void put_within(struct pen *pen, enum style style, const struct wide *wide, int room)
{
    if (columns_of(wide->characters, wide->count) <= room) {
        emit(pen, style, wide->characters, wide->count);
        return;
    }
    emit(pen, style, wide->characters,
         fitting(wide->characters, wide->count, room - ELLIPSIS_COLUMNS));
    emit(pen, style, ELLIPSIS, MR_MIN(room, ELLIPSIS_COLUMNS));
}

static void put(struct pen *pen, enum style style, const char *text)
{
    struct wide wide;

    widen(text, strlen(text), &wide);
    put_within(pen, style, &wide, pen->width - pen->column);
}

void pen_put(struct pen *pen, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    put(pen, style, text);
}

void pen_cell(struct pen *pen, enum style style, int width, const char *format, ...)
{
    const int room = MR_MIN(abs(width), pen->width - pen->column);
    const int end = pen->column + room;
    char text[TEXT_BYTES];
    struct wide wide;

    FORMAT_INTO(text, format);
    widen(text, strlen(text), &wide);
    if (width < 0)
        pen_repeat(pen, style, L' ', room - columns_of(wide.characters, wide.count));
    put_within(pen, style, &wide, end - pen->column);
    pen_repeat(pen, style, L' ', end - pen->column);
}

void pen_path(struct pen *pen, enum style style, int width, const char *path)
{
    const int end = MR_MIN(pen->column + width, pen->width);
    const size_t length = strlen(path);
    const size_t kept = MR_MIN(length, (size_t)TEXT_BYTES / 4);
    struct wide wide;
    int first = 0;

    widen(path + length - kept, kept, &wide);
    int columns = columns_of(wide.characters, wide.count);
    if (columns > end - pen->column)
        emit(pen, style, ELLIPSIS, ELLIPSIS_COLUMNS);
    while (first < wide.count && columns > end - pen->column)
        columns -= wcwidth(wide.characters[first++]);
    emit(pen, style, wide.characters + first, wide.count - first);
    pen_repeat(pen, style, L' ', end - pen->column);
}

void pen_newline(struct pen *pen)
{
    if (pen->highlight)
        pen_repeat(pen, PLAIN, L' ', pen->width - pen->column);
    pen->row++;
    pen->column = 0;
}

void pen_line(struct pen *pen, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    put(pen, style, text);
    pen_newline(pen);
}

static void wrap(struct pen *pen, enum style style, const struct wide *wide, int indent)
{
    int at = 0;

    do {
        const wchar_t *rest = wide->characters + at;
        const int left = wide->count - at;
        int taken = fitting(rest, left, pen->width - indent);
        int space = taken;

        while (taken < left && space > 0 && rest[space] != L' ')
            space--;
        taken = MR_MIN(left, MR_MAX(space ? space : taken, 1));
        pen->column = indent;
        emit(pen, style, rest, taken);
        pen_newline(pen);
        for (at += taken; at < wide->count && wide->characters[at] == L' '; at++)
            continue;
    } while (at < wide->count);
}

static void put_wrapped(struct pen *pen, enum style style, const char *text)
{
    const int indent = pen->column;
    struct wide wide;

    do {
        const size_t length = strcspn(text, "\n");

        widen(text, length, &wide);
        wrap(pen, style, &wide, indent);
        text += length;
    } while (*text++);
}

void pen_text(struct pen *pen, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    put_wrapped(pen, style, text);
}

void pen_paragraph(struct pen *pen, enum style style, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    pen_newline(pen);
    put_wrapped(pen, style, text);
}

void pen_field(struct pen *pen, const char *label, const char *format, ...)
{
    char text[TEXT_BYTES];

    FORMAT_INTO(text, format);
    pen_cell(pen, ACCENT, LABEL_COLUMNS, "%s", label);
    put_wrapped(pen, PLAIN, text);
}
