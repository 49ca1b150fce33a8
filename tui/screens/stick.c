/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Growing the rescue stick's data partition. */
#include <string.h>

#include "tui/screens/app.h"

struct growing {
    struct target target;
    uint64_t grown_bytes;
};

static const struct mr_disk *disk_of(const struct app *app, const struct mr_medium *medium)
{
    const struct mr_disk *disk = app->inventory.disks.items;

    while (strcmp(disk->path, medium->disk_path) != 0)
        disk++;
    return disk;
}

const struct mr_medium *growable_stick(const struct app *app, uint64_t *grown_bytes)
{
    for (size_t i = 0; i < app->inventory.media.count && app->rescue; i++) {
        const struct mr_medium *medium = &app->inventory.media.items[i];

        *grown_bytes = mr_stick_grown_bytes(disk_of(app, medium), medium);
        if (*grown_bytes)
            return medium;
    }
    return NULL;
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct growing *growing = view->context;

    canvas_line(canvas, STRONG, "Give the unused rest of this stick to its data partition?");
    canvas_newline(canvas);
    target_draw(canvas, &growing->target);
    canvas_field(canvas, "Will have", "%s", mr_size_text(growing->grown_bytes).text);
    canvas_paragraph(canvas, PLAIN,
                     "The snapshots, journals and reports on it are kept, even if the "
                     "power fails. Whatever lay on the stick before it became a rescue "
                     "stick is overwritten. This cannot be undone.");
}

void stick_screen(struct app *app)
{
    struct growing growing;
    const struct mr_medium *stick = growable_stick(app, &growing.grown_bytes);
    const struct question question = {"Grow the data partition", "Yes, grow it", draw, &growing};
    struct work work;
    struct mr_error error;

    if (!stick)
        return;
    target_set(&growing.target, disk_of(app, stick), &stick->slot);
    if (!confirm(&question))
        return;
    if (mr_stick_grow(stick, work_begin(&work, "Growing", WRITING_NOW, NULL), &error))
        show_error(&error, NULL);
    else
        show_message("Result", "The stick now has %s for snapshots, journals and reports.",
                     mr_size_text(growing.grown_bytes).text);
    app_rescan(app);
}
