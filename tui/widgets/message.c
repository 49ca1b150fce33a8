/* Screens that only say something: a message, an error. */
#include <ctype.h>
#include <stdarg.h>
#include <string.h>

#include "tui/widgets/dialogs.h"

#define KEYS "Enter:Continue"

void show_message(const char *title, const char *format, ...)
{
    char text[2 * MR_PATH_BYTES];
    struct view view = {.title = title, .keys = KEYS, .context = text, .head = view_draw_text};
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    view_show(&view);
}

static void draw_error(struct canvas *canvas, const struct view *view)
{
    const struct mr_error *error = view->context;

    canvas_line(canvas, BAD, "That did not work.");
    canvas_paragraph(canvas, STRONG, "%s.", error->what);
    if (error->next[0])
        canvas_paragraph(canvas, PLAIN, "%s", error->next);
    /* The engine words its advice for the command line. */
    if (strstr(error->next, " --") || strstr(error->next, "madrescue "))
        canvas_paragraph(canvas, PLAIN,
                         "You need not type commands or options: the same choices are in "
                         "the menus. Enter takes you back to them.");
}

bool show_error(const struct mr_error *error, const char *status)
{
    struct mr_error shown = *error;
    struct view view = {
        .title = "Stopped", .status = status, .keys = KEYS, .context = &shown, .head = draw_error};
    const char *first = shown.what;

    /* A message may start with a file's name, whose case matters. */
    while (islower((unsigned char)*first))
        first++;
    if (*first == ' ')
        shown.what[0] = (char)toupper((unsigned char)shown.what[0]);
    if (error->cause != MR_E_CANCELLED) {
        flushinp();
        view_show(&view);
    }
    return false;
}
