/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Taking a snapshot. */
#include "tui/screens/app.h"

#define TITLE "Take a snapshot"
#define STATUS "The volume is only read."

static const char HELP[] =
    "A snapshot records the names of a volume's files, where their content lies, and a hash of it. "
    "It is small because it holds none of the content: it is no backup, and does not help if the "
    "disk breaks or is overwritten.\n\n"
    "It brings files back after a format, a deletion or a lost partition table, as they were when "
    "it was taken. Take a new one from time to time, and keep it on another disk.\n\n"
    "Very small files live inside the file system's own records, which a format overwrites first. "
    "If you keep them in the snapshot, they are safe; whoever has the snapshot can then read them.";

struct taking {
    struct app *app;
    struct target target;
    struct mr_place store;
    struct mr_totals totals;
    struct mr_patterns patterns;
    bool hash;
    bool keep_small;
    struct mr_taken taken;
    struct notes notes;
};

static void draw_plan(struct canvas *canvas, const struct view *view)
{
    const struct taking *taking = view->context;

    target_draw(canvas, &taking->target);
    canvas_field(canvas, "Holds", "%s, %s", counted(taking->totals.files, "file").text,
                 mr_size_text(taking->totals.data_bytes).text);
    if (taking->target.identity.discards && !taking->target.is_image)
        canvas_paragraph(canvas, WARN,
                         "This disk supports TRIM. A format may then erase the files' "
                         "content, and no snapshot brings that back: keep a backup too.");
}

static void build(struct menu *menu, const struct taking *taking)
{
    const uint64_t small = taking->totals.small_files;
    struct entry *entry;

    menu->view.count = 0;
    menu_add(menu, 't', "Take the snapshot", "Reads the volume and saves the snapshot.");
    entry = menu_add(menu, 's', "Save it to", "Choose another disk than this one, if you can.");
    SET_TEXT(entry->note, "%s", place_text(&taking->store, taking->store.path).text);
    entry = menu_add(menu, 'k', "Keep small files",
                     "Their content lives inside the metadata, which a format destroys first. "
                     "Keeping it protects them; whoever has the snapshot can then read them.");
    SET_TEXT(entry->note, taking->keep_small ? "yes: protects %s" : "no: it would protect %s",
             counted(small, "small file").text);
    entry = menu_add(menu, 'h', "Hash the content",
                     "Hashes take time, as every file is read. Without them nobody can tell later "
                     "whether a file has come back right.");
    SET_TEXT(entry->note, "%s", taking->hash ? "yes" : "no: files cannot be checked later");
    entry = menu_add(menu, 'p', "Which files", "Include or exclude files and folders by patterns.");
    SET_TEXT(entry->note, "%s",
             taking->patterns.count ? counted(taking->patterns.count, "pattern").text : "all");
}

static void draw_result(struct canvas *canvas, const struct view *view)
{
    const struct taking *taking = view->context;
    const struct mr_header *header = &taking->taken.header;

    canvas_line(canvas, GOOD, "The snapshot is saved.");
    canvas_newline(canvas);
    target_draw(canvas, &taking->target);
    canvas_field(canvas, "Protects", "%s, %s", counted(header->totals.files, "file").text,
                 mr_size_text(header->totals.data_bytes).text);
    canvas_field(canvas, "Saved as", "%s", place_text(&taking->store, taking->taken.location).text);
    if (header->totals.small_files && !header->keeps_small)
        canvas_paragraph(canvas, PLAIN,
                         "Keeping small files would also protect %s whose content lives "
                         "inside the metadata.",
                         counted(header->totals.small_files, "file").text);
    if (taking->taken.problem_count)
        canvas_paragraph(canvas, WARN, "%s could not be recorded whole.",
                         counted(taking->taken.problem_count, "file").text);
    place_draw_pull(canvas, &taking->store);
    notes_draw(canvas, &taking->notes);
}

static bool take(struct taking *taking)
{
    const struct target *target = &taking->target;
    const bool mounted = target->slot.mount_point[0];
    struct work work;
    struct mr_error error;
    struct view view = {.title = "Snapshot taken",
                        .keys = "Enter:Continue",
                        .help = HELP,
                        .context = taking,
                        .head = draw_result};
    const struct mr_take_request request = {
        .source = mounted ? target->slot.mount_point : target->device,
        .choice = mounted ? (struct mr_choice){0} : target->choice,
        .output = taking->store.path,
        .hash = taking->hash,
        .keep_small = taking->keep_small,
        .patterns = &taking->patterns,
        .observer = work_begin(&work, "Taking the snapshot", STATUS, &taking->notes),
    };

    mr_header_release(&taking->taken.header);
    taking->taken = (struct mr_taken){0};
    if (mr_place_begin(&taking->store, MR_READ_WRITE, &error) ||
        mr_place_end(&taking->store, mr_take(&request, &taking->taken, &error), &error) ||
        (!taking->store.on_medium && strings_add(&taking->app->stores, request.output, &error)))
        return show_error(&error, STATUS);
    view_show(&view);
    app_rescan(taking->app);
    return true;
}

static bool choose_store(struct taking *taking, bool by_itself)
{
    const struct app *app = taking->app;
    const struct place_request request = {
        .title = "Where to save it",
        .question = "Where should the snapshot be kept? It must not be on the volume itself.",
        .folder = MR_MEDIUM_STORE,
        .typed = app->stores.count ? app->stores.items[0] : MR_MEDIUM_STORE,
        .spared = &taking->target,
    };
    const struct mr_surroundings surroundings = place_surroundings(app, request.spared);

    if (by_itself && !app->media_too && mr_location_is_store(app->stores.items[0]) &&
        !mr_store_is_label(app->stores.items[0])) {
        mr_place_set(&taking->store, &app->inventory, app->stores.items[0], MR_NOWHERE);
        return true;
    }
    return (by_itself && mr_place_on_stick(&taking->store, request.folder, &surroundings)) ||
           place_choose(taking->app, &request, &taking->store);
}

static bool count_files(struct taking *taking)
{
    struct work work;
    struct mr_error error;

    return mr_inventory_count(taking->target.device, taking->target.choice,
                              work_begin(&work, "Counting the files", STATUS, NULL),
                              &taking->totals, &error) == 0 ||
           unreadable_volume_screen(taking->app, &taking->target, &error, STATUS);
}

void take_screen(struct app *app, const struct target *target)
{
    struct taking taking = {.app = app, .hash = true};
    struct menu menu = {
        .view = {
            .title = TITLE, .status = STATUS, .help = HELP, .context = &taking, .head = draw_plan}};

    if (target)
        taking.target = *target;
    else if (!target_choose(app, "Choose a volume", "Which volume do you want to protect?", false,
                            &taking.target))
        return;
    for (bool going = count_files(&taking) && choose_store(&taking, true); going;) {
        build(&menu, &taking);
        const int key = menu_run(&menu);

        going = key != PRESS_BACK && !(key == 't' && take(&taking));
        taking.keep_small ^= key == 'k';
        taking.hash ^= key == 'h';
        if (key == 's')
            choose_store(&taking, false);
        if (key == 'p')
            patterns_screen(app, &taking.patterns);
    }
    mr_header_release(&taking.taken.header);
    mr_patterns_release(&taking.patterns);
}
