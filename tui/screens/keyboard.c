/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing a keyboard layout. */
#include <glob.h>
#include <string.h>

#include "tui/screens/app.h"

#define KEYMAPS "/usr/share/madrescue/keymaps"

static const char HELP[] =
    "The layout matters when you type a name or a pattern, and for the letters that choose from a "
    "menu. The arrow keys and Enter work with any. It does not apply to a serial line.";

static const char *const LANGUAGES[][2] = {
    {"be", "Belgian"},         {"br", "Brazilian"},
    {"ca", "Canadian French"}, {"ch", "Swiss German"},
    {"ch-fr", "Swiss French"}, {"cz", "Czech"},
    {"de", "German"},          {"dk", "Danish"},
    {"dvorak", "Dvorak"},      {"es", "Spanish"},
    {"fi", "Finnish"},         {"fr", "French"},
    {"hu", "Hungarian"},       {"it", "Italian"},
    {"jp", "Japanese"},        {"latam", "Latin American"},
    {"nl", "Dutch"},           {"no", "Norwegian"},
    {"pl", "Polish"},          {"pt", "Portuguese"},
    {"ru", "Russian"},         {"se", "Swedish"},
    {"tr", "Turkish"},         {"uk", "English (UK)"},
    {"us", "English (US)"},
};

static struct mr_short_text name_of(const glob_t *files, size_t index)
{
    const char *file = basename(files->gl_pathv[index]);
    struct mr_short_text name;

    SET_TEXT(name.text, "%.*s", (int)(strlen(file) - strlen(".bmap")), file);
    return name;
}

static void draw_head(struct canvas *canvas, const struct view *view)
{
    canvas_text(canvas, PLAIN, "%s",
                view->count ? "Which keyboard do you have?" : "No keyboard layouts are installed.");
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct mr_short_text name = name_of(view->context, index);

    canvas_cell(canvas, STRONG, 12, "%s", name.text);
    for (size_t i = 0; i < MR_COUNT(LANGUAGES); i++)
        if (strcmp(LANGUAGES[i][0], name.text) == 0)
            canvas_put(canvas, PLAIN, "%s", LANGUAGES[i][1]);
    canvas_newline(canvas);
}

static void load(struct app *app, const glob_t *files, size_t index)
{
    const char *const command[] = {"sh", "-c", "loadkmap < \"$0\"", files->gl_pathv[index], NULL};
    struct mr_error error;

    if (mr_process_run(command, &error))
        show_error(&error, NULL);
    else
        SET_TEXT(app->keymap, "%s", name_of(files, index).text);
}

void keyboard_screen(struct app *app)
{
    const char *folder = getenv("MADRESCUE_KEYMAPS");
    char pattern[MR_PATH_BYTES];
    glob_t files = {0};
    struct view view = {.title = "Keyboard",
                        .keys = "Up/Down:Move|Enter:Choose|Esc:Back",
                        .help = HELP,
                        .context = &files,
                        .head = draw_head,
                        .item = draw_item};
    int key;

    SET_TEXT(pattern, "%s/*.bmap", folder ? folder : KEYMAPS);
    view.count = glob(pattern, 0, NULL, &files) == 0 ? files.gl_pathc : 0;
    for (size_t i = 0; i < view.count; i++)
        if (strcmp(name_of(&files, i).text, app->keymap[0] ? app->keymap : "us") == 0)
            view.cursor = i;
    do
        key = view_run(&view);
    while (key != PRESS_ENTER && key != PRESS_BACK);
    if (key == PRESS_ENTER && view.count)
        load(app, &files, view.cursor);
    globfree(&files);
}
