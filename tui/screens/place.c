/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing where something is kept, and reaching it. */
#include <string.h>

#include "tui/screens/app.h"

#define COPY_FOLDER "Restored files"

static const char HELP[] =
    "These are the volumes that could be mounted: FAT, exFAT, NTFS and ext. Only the one that you "
    "choose for saving is ever written to.\n\n"
    "A volume that has lost files cannot be chosen, because what is saved there may land on "
    "them.\n\n"
    "A disk that you plug in now appears by itself. FAT cannot hold a file of 4 GiB or more.";

struct chooser {
    struct app *app;
    const struct place_request *request;
    bool writing;
};

struct mr_surroundings place_surroundings(const struct app *app, const struct target *spared)
{
    return (struct mr_surroundings){&app->inventory, app->rescue, spared ? spared->device : NULL,
                                    spared ? spared->range : (struct mr_range){0, 0}};
}

/* NULL if it can be chosen. */
static const char *objection(const struct chooser *chooser, const struct mr_medium *medium)
{
    static const char *const WORDS[] = {[MR_FIT_FOR_USE] = NULL,
                                        [MR_UNFIT_UNDER_RESCUE] = "this very volume",
                                        [MR_UNFIT_ENDANGERED] = "holds lost files",
                                        [MR_UNFIT_UNMOUNTED] = "not mounted"};
    const struct mr_surroundings surroundings =
        place_surroundings(chooser->app, chooser->request->spared);

    return WORDS[mr_medium_unfit(medium, chooser->writing ? MR_READ_WRITE : MR_READ_ONLY,
                                 &surroundings)];
}

static void draw_head(struct canvas *canvas, const struct view *view)
{
    const struct chooser *chooser = view->context;

    canvas_text(canvas, PLAIN, "%s", chooser->request->question);
    if (chooser->app->rescue)
        canvas_text(canvas, PLAIN, "You can plug in a stick or a disk now.");
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct chooser *chooser = view->context;
    const struct mr_media *media = &chooser->app->inventory.media;

    if (index == media->count) {
        canvas_line(canvas, STRONG, "Type a path...");
        return;
    }
    const struct mr_medium *medium = &media->items[index];
    const char *no = objection(chooser, medium);
    canvas_cell(canvas, no ? PLAIN : STRONG, canvas->width - 46, "%s", medium_name(medium).text);
    canvas_cell(canvas, PLAIN, 18, " %s", medium->disk.model);
    canvas_cell(canvas, PLAIN, -10, "%s", mr_size_text(medium->slot.size_bytes).text);
    if (no)
        canvas_cell(canvas, WARN, -18, "%s", no);
    else if (medium->free_bytes)
        canvas_cell(canvas, PLAIN, -18, "%s free", mr_size_text(medium->free_bytes).text);
    canvas_newline(canvas);
}

static bool type_place(const struct chooser *chooser, struct mr_place *place)
{
    const struct place_request *request = chooser->request;
    char path[MR_PATH_BYTES];

    SET_TEXT(path, "%s", chooser->app->rescue ? "" : request->typed);
    if (!ask_text(request->title, request->question, path))
        return false;
    mr_place_set(place, &chooser->app->inventory, path, MR_NOWHERE);
    return true;
}

static bool choose(struct chooser *chooser, struct mr_place *place)
{
    const struct mr_media *media = &chooser->app->inventory.media;
    struct view view = {
        .title = chooser->request->title,
        .keys = "Up/Down:Move|Enter:Choose|Esc:Back",
        .help = HELP,
        .context = chooser,
        .head = draw_head,
        .item = draw_item,
        .generation = app_generation(chooser->app),
    };

    while (view.cursor < media->count && objection(chooser, &media->items[view.cursor]))
        view.cursor++;
    if (view.cursor == media->count && !chooser->app->rescue)
        return type_place(chooser, place);
    for (;;) {
        view.count = media->count + 1;
        const int key = view_run(&view);

        if (key == PRESS_BACK)
            return false;
        if (key == PRESS_CHANGED)
            app_rescan(chooser->app);
        if (key == PRESS_ENTER && view.cursor == media->count && type_place(chooser, place))
            return true;
        if (key == PRESS_ENTER && view.cursor < media->count &&
            !objection(chooser, &media->items[view.cursor])) {
            mr_place_on_medium(place, &media->items[view.cursor], chooser->request->folder);
            return true;
        }
    }
}

bool place_choose(struct app *app, const struct place_request *request, struct mr_place *place)
{
    struct chooser chooser = {app, request, true};

    return choose(&chooser, place);
}

bool place_choose_file(struct app *app, const char *title, const char *question,
                       struct mr_place *place)
{
    const struct place_request request = {title, question, "", "", NULL};
    struct chooser chooser = {app, &request, false};

    return choose(&chooser, place) &&
           (!place->on_medium || ask_text(title, "Add its name to the path.", place->path));
}

bool destination_choose(struct app *app, const struct target *target, struct mr_place *place)
{
    const struct place_request request = {
        .title = "Where to copy",
        .question = "Where should the files go? It must be another volume, with room for them.",
        .folder = COPY_FOLDER,
        .typed = COPY_FOLDER,
        .spared = target,
    };

    return place_choose(app, &request, place);
}

bool journal_choose(struct app *app, const struct target *target, const struct mr_place *snapshot,
                    bool by_itself, struct mr_place *journal)
{
    const struct place_request request = {
        .title = "Where to keep the journal",
        .question = "Where should the journal be kept? It makes the work safe against a power "
                    "cut, and must be on another volume.",
        .folder = MR_MEDIUM_STORE,
        .typed = ".",
        .spared = target,
    };
    const struct mr_surroundings surroundings = place_surroundings(app, target);
    struct mr_error ignored;
    const bool is_set = by_itself && (journal->path[0] || !mr_journal_place(snapshot, &surroundings,
                                                                            journal, &ignored));

    if (!is_set && !place_choose(app, &request, journal))
        return false;
    /* So that Undo finds the journal. */
    if (!journal->on_medium)
        strings_add(&app->folders, journal->path, &ignored);
    return true;
}

struct phrase place_text(const struct mr_place *place, const char *path)
{
    const size_t top = strlen(place->medium.directory);
    struct phrase text;

    if (place->on_medium && !place->medium.foreign &&
        strncmp(path, place->medium.directory, top) == 0)
        SET_TEXT(text.text, "%s on %s", path[top] ? path + top : "/",
                 medium_name(&place->medium).text);
    else
        SET_TEXT(text.text, "%s", path);
    return text;
}

void place_draw_pull(struct canvas *canvas, const struct mr_place *place)
{
    if (!place->on_medium || !(place->medium.removable || place->medium.is_stick) ||
        mr_medium_is_mounted(&place->medium))
        return;
    canvas_paragraph(canvas, GOOD, "All is saved: %s can be pulled out.",
                     medium_name(&place->medium).text);
}
