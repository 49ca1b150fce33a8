/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing files by patterns, as --include and --exclude do. */
#include <sys/stat.h>

#include "tui/screens/app.h"

#define TITLE "Patterns"

static const char HELP[] =
    "With no pattern, every file is chosen. With some to include, only what they match is; what "
    "is excluded is always left out.\n\n"
    "A pattern is a name or a path, with * and ? as wildcards: *.jpg, Users/Ann/Documents, "
    "C:\\Photos. A folder stands for all that is in it.\n\n"
    "A list is a text file with one pattern a line.";

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct mr_patterns *patterns = view->context;

    if (!patterns->count)
        canvas_line(canvas, PLAIN, "There is no pattern, so every file is chosen.");
    for (size_t i = 0; i < patterns->count; i++)
        canvas_field(canvas, patterns->items[i].include ? "Include" : "Exclude", "%s",
                     patterns->items[i].text);
}

static int add_typed(struct mr_patterns *patterns, bool include, struct mr_error *error)
{
    char text[MR_PATH_BYTES] = "";

    if (!ask_text(include ? "Include" : "Exclude",
                  "Type a name or a path, such as *.jpg or Users/Ann/Documents.", text))
        return 0;
    return mr_patterns_add(patterns, text, include, error);
}

static int read_list(struct mr_patterns *patterns, const char *path, bool include,
                     struct mr_error *error)
{
    struct stat status;

    /* No key would end the wait for a pipe or a terminal. */
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return mr_fail(error, MR_E_USAGE, "the list %s is not a text file", path);
    return mr_patterns_add_file(patterns, path, include, error);
}

static int add_list(struct app *app, struct mr_patterns *patterns, bool include,
                    struct mr_error *error)
{
    struct mr_place place;

    if (!place_choose_file(app, "A list of patterns", "Where is the list?", &place))
        return 0;
    if (mr_place_begin(&place, MR_READ_ONLY, error))
        return -1;
    return mr_place_end(&place, read_list(patterns, place.path, include, error), error);
}

bool patterns_screen(struct app *app, struct mr_patterns *patterns)
{
    struct menu menu = {.view = {.title = TITLE, .help = HELP, .context = patterns, .head = draw}};
    struct mr_error error;
    bool changed = false;

    menu_add(&menu, 'd', "Done", "");
    menu_add(&menu, 'i', "Include...", "");
    menu_add(&menu, 'e', "Exclude...", "");
    menu_add(&menu, 'l', "Include from a list...", "");
    menu_add(&menu, 'x', "Exclude from a list...", "");
    menu_add(&menu, 'c', "Clear all patterns", "");
    for (int key; (key = menu_run(&menu)) != 'd' && key != PRESS_BACK; menu.view.cursor = 0) {
        const size_t before = patterns->count;

        if (key == 'c')
            mr_patterns_release(patterns);
        else if (key == 'i' || key == 'e' ? add_typed(patterns, key == 'i', &error)
                                          : add_list(app, patterns, key == 'l', &error))
            show_error(&error, NULL);
        changed |= patterns->count != before;
    }
    return changed;
}
