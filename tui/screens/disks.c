/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The disks with their partitions: to look at, and to choose from. */
#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include "tui/screens/app.h"

/* A disk's rows are its name, its bar, one for each slot, and a gap. */
#define ROWS_BEFORE_SLOTS 2
#define ROWS_BESIDE_SLOTS 3

static const char HELP[] =
    "Each disk is shown with its model and size, a bar of its partitions, and a line for each of "
    "them. Dots in the bar are space that is in no partition.\n\n"
    "madrescue reads NTFS, ext2, ext3, ext4, FAT and exFAT. An encrypted volume (BitLocker, LUKS) "
    "or a member of LVM or RAID must be unlocked or assembled first; it then appears as a disk of "
    "its own.\n\n"
    "A disk that you plug in appears by itself.";

struct listing {
    struct app *app;
    const char *question;
    bool whole;
};

struct row {
    const struct mr_disk *disk;
    const struct mr_slot *slot; /* NULL on the other rows */
    size_t line;
};

static size_t count_rows(const struct mr_disks *disks)
{
    size_t rows = 0;

    for (size_t i = 0; i < disks->count; i++)
        rows += disks->items[i].slots.count + ROWS_BESIDE_SLOTS;
    return rows ? rows - 1 : 0;
}

static struct row row_at(const struct view *view, size_t index)
{
    const struct listing *listing = view->context;
    struct row row = {.disk = listing->app->inventory.disks.items, .line = index};

    for (; row.line >= row.disk->slots.count + ROWS_BESIDE_SLOTS; row.disk++)
        row.line -= row.disk->slots.count + ROWS_BESIDE_SLOTS;
    if (row.line >= ROWS_BEFORE_SLOTS && row.line - ROWS_BEFORE_SLOTS < row.disk->slots.count)
        row.slot = &row.disk->slots.items[row.line - ROWS_BEFORE_SLOTS];
    return row;
}

static bool passed_over(const struct view *view, size_t index)
{
    const struct row row = row_at(view, index);

    return !row.slot && (row.line || !((const struct listing *)view->context)->whole);
}

static void draw_segment(struct canvas *canvas, const struct mr_slot *slot, size_t index, int cells)
{
    const enum style style = slot->holding == MR_HOLDS_NOTHING ? PLAIN : index % 2 ? GOOD : ACCENT;
    const enum glyph glyph = slot->holding == MR_HOLDS_NOTHING ? GLYPH_LIGHT
                             : index % 2                       ? GLYPH_HALF
                                                               : GLYPH_FULL;
    const int end = canvas->column + cells;

    if (slot->number)
        canvas_put(canvas, STRONG, "%" PRIu32, slot->number);
    canvas_repeat(canvas, style, terminal_glyph(glyph), end - canvas->column);
}

/* To scale, but for the two cells that each partition gets however small it is. */
static void draw_bar(struct canvas *canvas, const struct mr_disk *disk)
{
    const int spare = MR_MAX(canvas->width - 4 - 2 * (int)disk->slots.count, 0);
    const double scale = spare / (double)MR_MAX(disk->size_bytes, 1);

    canvas_put(canvas, PLAIN, "  [");
    canvas->width--;
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];
        const uint64_t start = MR_MIN(slot->offset_bytes, disk->size_bytes);
        const uint64_t end = start + MR_MIN(slot->size_bytes, disk->size_bytes - start);
        const int origin = 3 + 2 * (int)i;

        canvas_repeat(canvas, PLAIN, terminal_glyph(GLYPH_DOT),
                      origin + (int)((double)start * scale + 0.5) - canvas->column);
        draw_segment(canvas, slot, i,
                     origin + 2 + (int)((double)end * scale + 0.5) - canvas->column);
    }
    canvas_repeat(canvas, PLAIN, terminal_glyph(GLYPH_DOT), canvas->width - canvas->column);
    canvas->width++;
    canvas_put(canvas, PLAIN, "]");
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    static const char *const TABLES[] = {"no table", "MBR", "GPT"};
    const struct row row = row_at(view, index);

    if (row.slot) {
        canvas_put(canvas, STRONG, "   ");
        if (row.slot->number)
            canvas_put(canvas, STRONG, "%" PRIu32, row.slot->number);
        canvas_repeat(canvas, PLAIN, L' ', 5 - canvas->column);
        canvas_cell(canvas, PLAIN, -10, "%s", mr_size_text(row.slot->size_bytes).text);
        canvas_put(canvas, PLAIN, "  %s", row.slot->description);
        if (row.slot->label[0])
            canvas_put(canvas, PLAIN, " \"%s\"", row.slot->label);
        if (row.slot->mount_point[0])
            canvas_put(canvas, PLAIN, ", mounted at %s", row.slot->mount_point);
    } else if (row.line == 0) {
        canvas_cell(canvas, STRONG, canvas->width - 20, "%s", disk_name(row.disk).text);
        if (mr_disk_is_stick(row.disk))
            canvas_cell(canvas, WARN, -20, "the rescue stick");
        else
            canvas_cell(canvas, PLAIN, -20, "%s%s", row.disk->removable ? "removable, " : "",
                        TABLES[row.disk->table.kind]);
    } else if (row.line == 1) {
        draw_bar(canvas, row.disk);
    }
    canvas_newline(canvas);
}

static size_t snapshots_of(const struct mr_inventory *inventory, struct row row, int64_t *newest_ns)
{
    size_t count = 0;

    for (size_t i = 0; i < inventory->pairings.count; i++) {
        const struct mr_pairing *pairing = &inventory->pairings.items[i];
        const struct mr_header *header =
            &inventory->snapshots.items[pairing->snapshot].entry.header;

        if (pairing->disk == (size_t)(row.disk - inventory->disks.items) &&
            (!row.slot || mr_fit_slot(header, row.disk, &pairing->fit) == row.slot)) {
            count++;
            *newest_ns = MR_MAX(*newest_ns, pairing->taken_ns);
        }
    }
    return count;
}

static void draw_foot(struct canvas *canvas, const struct view *view)
{
    const struct listing *listing = view->context;
    const struct row row = row_at(view, view->cursor);
    int64_t newest_ns = 0;
    const size_t count = snapshots_of(&listing->app->inventory, row, &newest_ns);
    struct mr_error refusal;

    if (row.slot && row.slot->holding == MR_HOLDS_CONTAINER) {
        mr_slot_refuse(row.disk, row.slot, &refusal);
        canvas_text(canvas, WARN, "%s", refusal.next);
        return;
    }
    if (count)
        canvas_line(canvas, GOOD, "%s of it, the newest taken %s.", counted(count, "snapshot").text,
                    age_text(newest_ns).text);
    else
        canvas_line(canvas, PLAIN, "No snapshot of it was found.");
    if (row.slot)
        canvas_line(canvas, PLAIN, "Starts at byte %s%s%s",
                    mr_count_text(row.slot->offset_bytes).text, row.slot->uuid[0] ? "; ID " : "",
                    row.slot->uuid);
    else
        canvas_line(canvas, PLAIN, "Sectors of %" PRIu32 " bytes%s%s",
                    row.disk->identity.sector_bytes,
                    row.disk->identity.serial[0] && !row.disk->is_image ? "; serial " : "",
                    row.disk->is_image ? "" : row.disk->identity.serial);
}

static void draw_head(struct canvas *canvas, const struct view *view)
{
    const struct listing *listing = view->context;

    canvas_text(canvas, PLAIN, "%s", view->count ? listing->question : "No disk was found.");
    if (listing->whole)
        notes_draw(canvas, &listing->app->notes);
}

void target_set(struct target *target, const struct mr_disk *disk, const struct mr_slot *slot)
{
    *target = (struct target){
        .identity = disk->identity, .is_image = disk->is_image, .range = {0, disk->size_bytes}};
    SET_TEXT(target->device, "%s", disk->path);
    SET_TEXT(target->name, "%s", disk_name(disk).text);
    if (!slot)
        return;
    target->has_slot = true;
    target->slot = *slot;
    target->choice.partition_number = disk->partition_number ? 0 : slot->number;
    target->range = (struct mr_range){slot->offset_bytes, slot->offset_bytes + slot->size_bytes};
}

void target_draw(struct canvas *canvas, const struct target *target)
{
    canvas_field(canvas, "Disk", "%s", target->name);
    if (target->has_slot)
        canvas_field(canvas, "Volume", "%s", slot_name(&target->slot).text);
    else if (target->choice.has_offset)
        canvas_field(canvas, "Volume", "at byte %s",
                     mr_count_text(target->choice.offset_bytes).text);
}

static bool ask_offset(const struct mr_disk *disk, struct target *target)
{
    char text[MR_PATH_BYTES] = "";

    while (ask_text("A volume in no partition", "At which byte of the disk does the volume start?",
                    text)) {
        char *end = NULL;
        const uint64_t offset = strtoull(text, &end, 10);

        if (isdigit((unsigned char)text[0]) && !*end && offset < disk->size_bytes) {
            target_set(target, disk, NULL);
            target->choice = (struct mr_choice){.has_offset = true, .offset_bytes = offset};
            target->range.start = offset;
            return true;
        }
        show_message("That is no offset", "Type digits only, for a number below %s.",
                     mr_count_text(disk->size_bytes).text);
    }
    return false;
}

/* Gives a key with the target under the cursor, or PRESS_BACK. */
static int run(struct view *view, struct target *target)
{
    const struct listing *listing = view->context;

    view->help = HELP;
    view->head = draw_head;
    view->item = draw_item;
    view->passed_over = passed_over;
    view->foot = draw_foot;
    view->foot_rows = 3;
    view->foot_at_bottom = true;
    view->generation = app_generation(listing->app);
    for (;;) {
        view->count = count_rows(&listing->app->inventory.disks);
        if (view->cursor >= view->count)
            view->cursor = 0;
        while (view->cursor + 1 < view->count && passed_over(view, view->cursor))
            view->cursor++;
        const int key = view_run(view);

        if (key == PRESS_BACK)
            return key;
        if (key == PRESS_CHANGED || key == 'r') {
            app_rescan(listing->app);
        } else if (view->count && key == 'o') {
            if (ask_offset(row_at(view, view->cursor).disk, target))
                return PRESS_ENTER;
        } else if (view->count) {
            const struct row row = row_at(view, view->cursor);

            target_set(target, row.disk, row.slot);
            return key;
        }
    }
}

/* The rescue stick is hardly the disk that is meant, and FAT may be a partition to boot from. */
static size_t first_choice(const struct view *view)
{
    const struct listing *listing = view->context;

    for (size_t i = 0, count = count_rows(&listing->app->inventory.disks); i < count; i++) {
        const struct row row = row_at(view, i);

        if (!mr_disk_is_stick(row.disk) &&
            (listing->whole || (row.slot && mr_type_is_writable(row.slot->type))))
            return i;
    }
    return 0;
}

bool target_choose(struct app *app, const char *title, const char *question, bool whole,
                   struct target *target)
{
    struct listing listing = {app, question, whole};
    struct view view = {
        .title = title,
        .keys = "Enter:Choose|o:At an offset|r:Look again|Esc:Back",
        .context = &listing,
    };
    int key;

    view.cursor = first_choice(&view);
    do
        key = run(&view, target);
    while (key != PRESS_ENTER && key != PRESS_BACK);
    return key == PRESS_ENTER;
}

static void draw_target(struct canvas *canvas, const struct view *view)
{
    target_draw(canvas, view->context);
}

static void act_on(struct app *app, struct target *target)
{
    struct menu menu = {
        .view = {.title = "What to do with it", .context = target, .head = draw_target}};

    menu_add(&menu, 'c', "Check", "Looks for faults in the file system. It only reads.");
    menu_add(&menu, 't', "Take a snapshot",
             "Records where its files lie, against a later accident.");
    menu_add(&menu, 's', "Search for lost files",
             "Looks for lost partitions, old volumes and deleted files. It needs no snapshot.");
    const int key = menu_run(&menu);
    if (key == 'c')
        check_screen(app, target);
    else if (key == 't')
        take_screen(app, target);
    else if (key == 's')
        search_screen(app, target, NULL);
}

void disks_screen(struct app *app)
{
    struct listing listing = {app, "These are only read while you look at them.", true};
    struct view view = {
        .title = "Disks",
        .keys = "Enter:Check or search|o:At an offset|r:Look again|Esc:Back",
        .context = &listing,
    };
    struct target target;

    for (int key; (key = run(&view, &target)) != PRESS_BACK;)
        if (key == PRESS_ENTER)
            act_on(app, &target);
}
