/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Copying out all that a search has found, in one go. */
#include "tui/screens/search.h"

static const char HELP[] =
    "Each volume has a folder of its own. The report beside it, which has the same name, lists "
    "every file that is damaged, lost or suspect.\n\n"
    "None of the files could be compared with its original. Those that are proven passed a test "
    "of their own checksums or structure. Open the others that matter before you rely on them.";

struct copying {
    struct mr_place destination;
    struct mr_volume_copies copies;
    struct notes notes;
};

static void draw_copy(struct canvas *canvas, const struct mr_volume_copy *copy)
{
    canvas_paragraph(canvas, STRONG, "%s", copy->folder);
    if (copy->failure[0])
        canvas_text(canvas, BAD, "Not copied in full: %s.", copy->failure);
    else
        tally_draw(canvas, copy->counts, copy->trust_counts);
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct copying *copying = view->context;
    uint64_t back = 0;
    bool is_all = true;

    for (size_t i = 0; i < copying->copies.count; i++) {
        const struct mr_volume_copy *copy = &copying->copies.items[i];

        back += copy->failure[0] ? 0 : copy->counts[MR_UNCHECKED] + copy->counts[MR_PRESENT];
        is_all &= !copy->failure[0] && !copy->counts[MR_DAMAGED] && !copy->counts[MR_LOST];
    }
    canvas_line(canvas, is_all ? GOOD : WARN, "%s %s copied out%s.", counted(back, "file").text,
                back == 1 ? "is" : "are", is_all ? "" : ", but not everything is");
    canvas_field(canvas, "Copied to", "%s",
                 place_text(&copying->destination, copying->destination.path).text);
    for (size_t i = 0; i < copying->copies.count; i++)
        draw_copy(canvas, &copying->copies.items[i]);
    place_draw_pull(canvas, &copying->destination);
    notes_draw(canvas, &copying->notes);
}

bool copy_all_screen(struct search *search)
{
    struct copying copying = {0};
    struct mr_place *destination = &copying.destination;
    struct view view = {
        .title = "Result", .keys = "Enter:Done", .help = HELP, .context = &copying, .head = draw};
    struct mr_error error;
    struct work work;
    bool done = false;

    while (!done && destination_choose(search->app, &search->target, destination)) {
        const struct mr_observer *observer =
            work_begin(&work, "Copying", ONLY_READ, &copying.notes);

        copying.copies.count = 0;
        done = !mr_place_begin(destination, MR_READ_WRITE, &error) &&
               !mr_place_end(destination,
                             mr_copy_all(&search->diagnosis, destination->path, observer,
                                         &copying.copies, &error),
                             &error);
        if (done) {
            flushinp();
            view_show(&view);
        } else if (error.cause == MR_E_CANCELLED) {
            show_copy_cancelled();
            break;
        } else {
            show_error(&error, ONLY_READ);
        }
    }
    MR_RELEASE(&copying.copies);
    return done;
}
