/* Choosing where something is kept, and reaching it. */
#include <string.h>

#include "tui/screens/app.h"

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

static bool overlaps(const struct mr_medium *medium, const struct target *target)
{
    return target && (strcmp(medium->slot.node, target->device) == 0 ||
                      (strcmp(medium->disk_path, target->device) == 0 &&
                       medium->slot.offset_bytes < target->range.end &&
                       medium->slot.offset_bytes + medium->slot.size_bytes > target->range.start));
}

bool place_overlaps(const struct place *place, const struct target *target)
{
    return place->on_medium && overlaps(&place->medium, target);
}

/* NULL if it can be chosen. */
static const char *objection(const struct chooser *chooser, const struct mr_medium *medium)
{
    if (chooser->writing && overlaps(medium, chooser->request->spared))
        return "this very volume";
    if (chooser->writing && mr_inventory_endangered(&chooser->app->inventory, medium))
        return "holds lost files";
    return chooser->app->rescue || medium->foreign ? NULL : "not mounted";
}

void place_set(struct place *place, const struct app *app, const char *path, size_t medium)
{
    *place = (struct place){.on_medium = medium != MR_NOWHERE};
    SET_TEXT(place->path, "%s", path);
    if (place->on_medium)
        place->medium = app->inventory.media.items[medium];
}

static void set_on_medium(struct place *place, const struct chooser *chooser, size_t medium)
{
    const char *top = chooser->app->inventory.media.items[medium].directory;
    char path[MR_PATH_BYTES];

    SET_TEXT(path, "%s/%s", strcmp(top, "/") != 0 ? top : "", chooser->request->folder);
    place_set(place, chooser->app, path, medium);
}

bool place_on_stick(const struct app *app, const struct place_request *request, struct place *place)
{
    const struct chooser chooser = {(struct app *)app, request, true};
    const struct mr_media *media = &app->inventory.media;

    if (!media->count || !media->items[0].is_stick || objection(&chooser, &media->items[0]) ||
        (media->count > 1 && media->items[1].is_stick))
        return false;
    set_on_medium(place, &chooser, 0);
    return true;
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

static bool type_place(const struct chooser *chooser, struct place *place)
{
    const struct place_request *request = chooser->request;
    char path[MR_PATH_BYTES];

    SET_TEXT(path, "%s", chooser->app->rescue ? "" : request->typed);
    if (!ask_text(request->title, request->question, path))
        return false;
    place_set(place, chooser->app, path, MR_NOWHERE);
    return true;
}

static bool choose(struct chooser *chooser, struct place *place)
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
            set_on_medium(place, chooser, view.cursor);
            return true;
        }
    }
}

bool place_choose(struct app *app, const struct place_request *request, struct place *place)
{
    struct chooser chooser = {app, request, true};

    return choose(&chooser, place);
}

bool place_choose_file(struct app *app, const char *title, const char *question,
                       struct place *place)
{
    const struct place_request request = {title, question, "", "", NULL};
    struct chooser chooser = {app, &request, false};

    return choose(&chooser, place) &&
           (!place->on_medium || ask_text(title, "Add its name to the path.", place->path));
}

int place_begin(struct place *place, enum mr_access access, struct mr_error *error)
{
    return place->on_medium ? mr_medium_begin(&place->medium, access, &place->use, error) : 0;
}

int place_end(struct place *place, int result, struct mr_error *error)
{
    struct mr_error later;

    return mr_medium_end(&place->use, result ? &later : error) || result ? -1 : 0;
}

struct phrase place_text(const struct place *place, const char *path)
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

void place_draw_pull(struct canvas *canvas, const struct place *place)
{
    if (!place->on_medium || !(place->medium.removable || place->medium.is_stick) ||
        mr_medium_is_mounted(&place->medium))
        return;
    canvas_paragraph(canvas, GOOD, "All is saved: %s can be pulled out.",
                     medium_name(&place->medium).text);
}
