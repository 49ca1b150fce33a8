/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing the snapshot to restore from. */
#include <string.h>

#include "tui/screens/rescue.h"

static const char HELP[] =
    "Every snapshot that was found is compared with every disk. The best match is first; of "
    "several snapshots of one volume, the newest is.\n\n"
    "\"Fits\" means that data recorded in the snapshot was found on that disk. \"Same disk\" and "
    "\"same size\" mean that only those agree, and the next screen will tell more.\n\n"
    "If yours is missing, plug in the stick or disk that holds it, or press o and type a folder, "
    "a file, or an http, https or s3 address.\n\n"
    "d tries the snapshot on a disk or a volume of your choice. m is for a disk, or a copy of one, "
    "that GNU ddrescue has read: what its map does not mark as rescued is not read again.\n\n"
    "With no snapshot, the last line searches a disk, or takes up an earlier search.";

struct choosing {
    struct app *app;
    struct mapfile mapfile;
};

static void draw_head(struct canvas *canvas, const struct view *view)
{
    const struct choosing *choosing = view->context;

    if (mr_inventory_fitting(&choosing->app->inventory))
        canvas_text(canvas, PLAIN, "Which volume has lost files? Choose its snapshot.");
    else
        canvas_text(canvas, PLAIN,
                    "No snapshot fits these disks. If you have one, plug in the stick "
                    "that holds it or press o. Many files can come back without one, too.");
    if (choosing->mapfile.path[0])
        canvas_line(canvas, WARN, "Only what %s marks as rescued will be read.",
                    choosing->mapfile.name);
}

static void draw_fit(struct canvas *canvas, const struct mr_inventory *inventory,
                     const struct mr_pairing *pairing)
{
    static const char *const WORDS[] = {"", "same size as", "same disk:", "fits"};

    if (pairing->disk == MR_NOWHERE) {
        canvas_line(canvas, PLAIN, "  fits none of these disks");
        return;
    }
    canvas_put(canvas, pairing->fit.kind == MR_FIT_CONTENT && !pairing->maybe_clone ? GOOD : WARN,
               "  %s%s ", pairing->maybe_clone ? "taken on another machine; " : "",
               WORDS[pairing->fit.kind]);
    canvas_line(canvas, PLAIN, "%s", disk_name(&inventory->disks.items[pairing->disk]).text);
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct mr_inventory *inventory =
        &((const struct choosing *)view->context)->app->inventory;

    if (index == inventory->pairings.count) {
        canvas_line(canvas, STRONG, "Search a disk without a snapshot");
        canvas_line(canvas, PLAIN, "  works out what has happened, and what can come back");
        return;
    }
    const struct mr_pairing *pairing = &inventory->pairings.items[index];
    const struct mr_entry *entry = &inventory->snapshots.items[pairing->snapshot].entry;
    const struct mr_header *header = &entry->header;
    if (entry->problem) {
        canvas_line(canvas, STRONG, "%s", basename(entry->location));
        canvas_line(canvas, BAD, "  cannot be read");
        return;
    }
    canvas_cell(canvas, STRONG, canvas->width - 32, "%s%s%s", volume_name(&header->volume).text,
                header->machine[0] ? ", of " : "", header->machine);
    canvas_cell(canvas, PLAIN, -17, "%s", counted(header->totals.files, "file").text);
    canvas_cell(canvas, PLAIN, -15, "%s", age_text(header->taken_ns).text);
    canvas_newline(canvas);
    draw_fit(canvas, inventory, pairing);
}

static void draw_foot(struct canvas *canvas, const struct view *view)
{
    const struct app *app = ((const struct choosing *)view->context)->app;
    const struct mr_inventory *inventory = &app->inventory;
    struct mr_place place;

    if (view->cursor == inventory->pairings.count) {
        canvas_text(canvas, PLAIN,
                    "It looks for lost partitions, for formatted and damaged volumes, and for "
                    "deleted files. It only reads.");
        return;
    }
    const struct mr_pairing *pairing = &inventory->pairings.items[view->cursor];
    const struct mr_known_snapshot *known = &inventory->snapshots.items[pairing->snapshot];
    const struct mr_header *header = &known->entry.header;
    if (known->entry.problem) {
        canvas_text(canvas, PLAIN, "%s", known->entry.problem);
        return;
    }
    mr_place_set(&place, &app->inventory, known->entry.location, known->medium);
    canvas_field(canvas, header->origin == MR_ORIGIN_SALVAGE ? "Salvaged" : "Taken",
                 "%s; %s of data%s", date_text(header->taken_ns).text,
                 mr_size_text(header->totals.data_bytes).text, header->hashed ? "" : "; no hashes");
    if (pairing->disk != MR_NOWHERE) {
        const struct mr_slot *slot =
            mr_fit_slot(header, &inventory->disks.items[pairing->disk], &pairing->fit);

        canvas_field(canvas, "There now", "%s", slot ? slot_name(slot).text : "no partition");
    }
    canvas_cell(canvas, ACCENT, LABEL_COLUMNS, "Kept as");
    canvas_path(canvas, PLAIN, canvas->width, place_text(&place, place.path).text);
}

static bool restore_from(struct choosing *choosing, struct mr_pairing pairing, bool ask_disk)
{
    struct app *app = choosing->app;
    const struct mr_known_snapshot *known = &app->inventory.snapshots.items[pairing.snapshot];
    struct mr_place source;
    struct target target;
    struct rescue rescue;

    mr_place_set(&source, &app->inventory, known->entry.location, known->medium);
    if (!ask_disk && pairing.disk != MR_NOWHERE)
        target_set(&target, &app->inventory.disks.items[pairing.disk], NULL);
    else if (!target_choose(app, "Choose a disk",
                            "Where should the snapshot's files be looked for?", true, &target))
        return false;
    rescue_begin(&rescue, app, &target, &choosing->mapfile);
    rescue.source = source;
    const bool written = choose_time_screen(&rescue) && rescue_run(&rescue);
    rescue_end(&rescue);
    if (written)
        app_rescan(app);
    return written;
}

static void open_store(struct app *app)
{
    char store[MR_PATH_BYTES] = "";
    struct mr_error error;

    if (!ask_text("Snapshots elsewhere",
                  "Type a folder, a .mad file, or an http, https or s3 address.", store))
        return;
    const size_t stores = app->stores.count;
    const size_t unreadable = app->inventory.unreadable_stores;
    if (strings_add(&app->stores, store, &error) || app_scan(app, &error)) {
        show_error(&error, NULL);
    } else if (app->stores.count > stores && app->inventory.unreadable_stores > unreadable) {
        show_notes("That cannot be read", &app->notes);
        free(app->stores.items[--app->stores.count]);
        app_rescan(app);
    }
}

void snapshots_screen(struct app *app)
{
    const struct mr_inventory *inventory = &app->inventory;
    struct choosing choosing = {.app = app};
    struct view view = {
        .title = "Choose a snapshot",
        .corner = "Step 1 of 4",
        .status = NOTHING_WRITTEN,
        .keys = "Enter:Choose|o:Open|d:Other disk|m:ddrescue map|Esc:Back",
        .help = HELP,
        .context = &choosing,
        .head = draw_head,
        .item = draw_item,
        .foot = draw_foot,
        .foot_rows = 4,
        .foot_at_bottom = true,
        .generation = app_generation(app),
    };
    int key = PRESS_CHANGED;

    for (bool done = false; !done && key != PRESS_BACK;) {
        view.count = inventory->pairings.count + 1;
        view.item_rows = (int)MR_MIN(view.count, 100) * 3 <= LINES - 12 ? 3 : 2;
        if (key == PRESS_CHANGED || key == 'o')
            view.cursor = mr_inventory_fitting(inventory) ? 0 : inventory->pairings.count;
        key = view_run(&view);
        if (key == PRESS_CHANGED)
            app_rescan(app);
        else if (key == 'o')
            open_store(app);
        else if (key == 'm')
            mapfile_toggle(app, &choosing.mapfile);
        else if (key == PRESS_ENTER && view.cursor == inventory->pairings.count)
            done = search_screen(app, NULL, &choosing.mapfile);
        else if ((key == PRESS_ENTER || key == 'd') && view.cursor < inventory->pairings.count)
            done = restore_from(&choosing, inventory->pairings.items[view.cursor], key == 'd');
    }
    mapfile_release(&choosing.mapfile);
}
