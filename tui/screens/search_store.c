/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Keeping a search, and taking an earlier one up. */
#include <string.h>

#include "tui/screens/search.h"

static const char HELP[] =
    "A search is saved when it ends, and every minute while it reads the whole disk. Taking it up "
    "brings back what it had found, and goes on where it stopped.\n\n"
    "Search afresh if files have been lost since then. If the disk has only been used since, the "
    "earlier search may know of more files than a new one would find.";

struct earlier_search {
    const struct search *search;
    struct mr_place store;
    struct mr_saved_search saved;
};

static int save(struct search *search, struct mr_error *error)
{
    struct work work;
    const struct mr_observer *observer =
        work_begin(&work, "Saving the search", search->status, &search->notes);

    if (mr_place_begin(&search->store, MR_READ_WRITE, error) ||
        mr_place_end(&search->store,
                     mr_search_save(&search->diagnosis, search->store.path, observer, error),
                     error))
        return -1;
    search->is_saved = true;
    /* So that it is found again. */
    return search->store.on_medium ? 0
                                   : strings_add(&search->app->folders, search->store.path, error);
}

void search_save_elsewhere(struct search *search)
{
    const struct place_request request = {
        .title = "Where to keep the search",
        .question = "Where should the search be kept, so that it can be taken up later? It must be "
                    "another volume. Esc goes on without that.",
        .folder = MR_MEDIUM_STORE,
        .typed = MR_MEDIUM_STORE,
        .spared = &search->target,
    };
    struct mr_error error;

    while (place_choose(search->app, &request, &search->store)) {
        search->is_saved = false;
        if (!save(search, &error))
            return;
        search->store = (struct mr_place){0};
        show_error(&error, search->status);
    }
    search->has_declined_store = true;
}

void search_save(struct search *search)
{
    const struct app *app = search->app;
    struct target whole = search->target;
    struct mr_error error;

    whole.range = (struct mr_range){0, UINT64_MAX};
    const struct mr_surroundings surroundings = place_surroundings(app, &whole);

    if (search->store.path[0] || mr_search_place(app->stores.count ? app->stores.items[0] : NULL,
                                                 &surroundings, &search->store)) {
        if (!save(search, &error))
            return;
        search->store = (struct mr_place){0};
        if (search->took_long)
            show_error(&error, search->status);
    }
    if (search->took_long && !search->has_declined_store && !terminal_ending())
        search_save_elsewhere(search);
}

static void peek(const struct search *search, const struct mr_known_search *known,
                 struct earlier_search *newest)
{
    struct earlier_search earlier = {.search = search};
    struct mr_error ignored;

    mr_place_set(&earlier.store, &search->app->inventory, known->store, known->medium);
    if (!mr_place_begin(&earlier.store, MR_READ_ONLY, &ignored) &&
        !mr_place_end(&earlier.store,
                      mr_search_peek(&search->diagnosis, known->store, &earlier.saved, &ignored),
                      &ignored) &&
        earlier.saved.saved_ns > newest->saved.saved_ns)
        *newest = earlier;
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct earlier_search *earlier = view->context;
    const struct mr_saved_search *saved = &earlier->saved;

    canvas_line(canvas, STRONG, "This disk has been searched before.");
    canvas_newline(canvas);
    target_draw(canvas, &earlier->search->target);
    canvas_field(canvas, "Searched", "%s", when_text(saved->saved_ns).text);
    canvas_field(canvas, "Found", "%s", counted(saved->volume_count, "volume").text);
    if (saved->is_swept || saved->swept_bytes)
        canvas_field(canvas, "Read", "%s",
                     saved->is_swept ? "the whole disk" : mr_size_text(saved->swept_bytes).text);
    canvas_field(canvas, "Kept in", "%s", place_text(&earlier->store, earlier->store.path).text);
    if (saved->disk_has_changed)
        canvas_paragraph(canvas, WARN, "Its partitions or volumes have changed since then.");
}

static bool take_up(struct search *search, struct mr_place *store)
{
    struct mr_error error;
    struct work work;
    const struct mr_observer *observer =
        work_begin(&work, "Reading the search", search->status, &search->notes);

    if (mr_place_begin(store, MR_READ_ONLY, &error) ||
        mr_place_end(store, mr_search_load(&search->diagnosis, store->path, observer, &error),
                     &error))
        return show_error(&error, search->status);
    search->store = *store;
    search->is_saved = true;
    return true;
}

enum earlier earlier_search_screen(struct search *search)
{
    const struct mr_inventory *inventory = &search->app->inventory;
    struct earlier_search newest = {0};
    struct menu menu = {.view = {.title = "An earlier search",
                                 .status = search->status,
                                 .help = HELP,
                                 .context = &newest,
                                 .head = draw}};
    struct mr_error error;

    if (mr_diagnosis_probe(&search->diagnosis, &error)) {
        show_error(&error, search->status);
        return EARLIER_BACK;
    }
    for (size_t i = 0; i < inventory->searches.count; i++) {
        const struct mr_known_search *known = &inventory->searches.items[i];

        if (!strcmp(inventory->disks.items[known->disk].path, search->target.device))
            peek(search, known, &newest);
    }
    if (!newest.search)
        return EARLIER_NONE;
    menu_add(&menu, 't', "Take it up", "Shows what it found, or goes on where it stopped.");
    menu_add(&menu, 'a', "Search afresh", "Choose this if files have been lost since then.");
    /* After a new accident, the old findings are not what is wanted. */
    menu.view.cursor = newest.saved.disk_has_changed;
    for (;;) {
        const int key = menu_run(&menu);

        if (key != 't')
            return key == 'a' ? EARLIER_NONE : EARLIER_BACK;
        if (take_up(search, &newest.store))
            return EARLIER_TAKEN_UP;
    }
}
