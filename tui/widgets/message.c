/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Screens that only say something: a message, an error. */
#include <ctype.h>
#include <stdarg.h>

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
}

static const struct {
    enum mr_action action;
    int key;
    const char *label;
} OFFERS[] = {
    {MR_DO_RESUME, 'u', "Finish or undo the earlier work"},
    {MR_DO_TABLE, 't', "Write the partition table back"},
    {MR_DO_TABLE_WITH_LOSS, 'x', "Write the table, and drop what it cuts"},
    {MR_DO_REBUILD, 'b', "Rebuild the file system"},
    {MR_DO_REBUILD_WITH_LOSS, 'x', "Rebuild, and discard what is there now"},
    {MR_DO_COPY_OUT, 'c', "Copy out to another volume"},
    {MR_DO_OTHER_DESTINATION, 'w', "Copy to another place"},
    {MR_DO_FEWER_FILES, 'f', "Choose fewer files"},
    {MR_DO_OTHER_JOURNAL, 'w', "Keep the journal in another place"},
    {MR_DO_RESTORE, 'r', "Restore from a snapshot"},
    {MR_DO_SALVAGE, 's', "Search without a snapshot"},
    {MR_DO_SALVAGE_DELETED, 'd', "Search for deleted files too"},
    {MR_DO_SEARCH_TABLE, 'p', "Search for lost partitions"},
    {MR_DO_CARVE, 'v', "Search for files by their content"},
};

static uint32_t offer(const struct view *view, uint32_t actions)
{
    struct menu menu = {.view = *view};

    menu.view.keys = NULL;
    menu_add(&menu, 'n', "Go back", "");
    for (size_t i = 0; i < MR_COUNT(OFFERS); i++)
        if (actions & OFFERS[i].action)
            menu_add(&menu, OFFERS[i].key, OFFERS[i].label, "");
    const int key = menu_run(&menu);
    for (size_t i = 0; i < MR_COUNT(OFFERS); i++)
        if (actions & OFFERS[i].action && OFFERS[i].key == key)
            return OFFERS[i].action;
    return 0;
}

uint32_t show_error_offering(const struct mr_error *error, const char *status, uint32_t handled)
{
    struct mr_error shown = *error;
    struct view view = {.title = "Stopped",
                        .status = error->disk == MR_DISK_CHANGED ? mr_disk_state_text(error->disk)
                                                                 : status,
                        .keys = KEYS,
                        .context = &shown,
                        .head = draw_error};
    const char *first = shown.what;

    if (error->cause == MR_E_CANCELLED)
        return 0;
    /* A message may start with a file's name, whose case matters. */
    while (islower((unsigned char)*first))
        first++;
    if (*first == ' ')
        shown.what[0] = (char)toupper((unsigned char)shown.what[0]);
    flushinp();
    if (error->actions & handled)
        return offer(&view, error->actions & handled);
    view_show(&view);
    return 0;
}

bool show_error(const struct mr_error *error, const char *status)
{
    show_error_offering(error, status, 0);
    return false;
}
