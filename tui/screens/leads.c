/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a search has found, and the ways on from there. */
#include "tui/screens/search.h"

#define MAX_MARKED 256U

static const char HELP[] =
    "The search looked for lost partitions, for volumes that were formatted, overwritten or "
    "damaged, and for deleted files. What is likeliest to help is first. Choosing a line writes "
    "nothing: you see the files, a plan, and then a question.\n\n"
    "There is nothing to compare the files with, so none can be called intact. Many kinds of file "
    "can prove themselves by their own checksums; open the others that matter afterwards. Files "
    "whose folder was overwritten are put under \"Orphaned files\".\n\n"
    "If your files are not here, read the whole disk. That takes hours on a large disk, and can be "
    "stopped and taken up again. The last resort is to search by content, which needs no record, "
    "but finds few names.\n\n"
    "d searches again, and gives a formatted volume also the files that were deleted before the "
    "format. s saves the search in another place.";

struct listing {
    struct search *search;
    struct mr_leads leads;
    bool rescued[MAX_MARKED]; /* by volume */
};

static void draw_head(struct canvas *canvas, const struct view *view)
{
    const struct listing *listing = view->context;
    const struct search *search = listing->search;

    canvas_text(canvas, STRONG, "%s", listing->leads.verdict);
    canvas_newline(canvas);
    target_draw(canvas, &search->target);
    if (search->is_saved)
        canvas_field(canvas, "Saved in", "%s", place_text(&search->store, search->store.path).text);
    else
        canvas_field(canvas, "Not saved", "press s to keep this search");
    if (search->notes.count)
        canvas_field(canvas, "Notes", "%zu; press n to read them", search->notes.count);
}

static void draw_volume(struct canvas *canvas, const struct listing *listing, size_t index)
{
    static const char *const WORDS[MR_FATES] = {
        [MR_FATE_UNLISTED] = "Lost partition", [MR_FATE_REPLACED] = "Old volume",
        [MR_FATE_RAW] = "Damaged volume",      [MR_FATE_THINNED] = "Deleted files on",
        [MR_FATE_NESTED] = "Image in a file",  [MR_FATE_BACK] = "Back in place"};
    const struct mr_diagnosis *diagnosis = &listing->search->diagnosis;
    const struct mr_snapshot *snapshot = &diagnosis->salvaged.volumes.items[index];
    const struct mr_header *header = &snapshot->header;
    const enum mr_fate fate = mr_fate_of(diagnosis, index);

    canvas_put(canvas, STRONG, "%s%s %s", WORDS[fate], fate == MR_FATE_THINNED ? "" : ":",
               volume_name(&header->volume).text);
    canvas_line(canvas, GOOD, "%s", index < MAX_MARKED && listing->rescued[index] ? " (done)" : "");
    canvas_line(canvas, PLAIN, "  %s, %s; starts at %s", counted(header->totals.files, "file").text,
                mr_size_text(header->totals.data_bytes).text,
                mr_size_text(header->volume.offset_bytes).text);
}

static void draw_sweep(struct canvas *canvas, const struct mr_diagnosis *diagnosis)
{
    const uint64_t swept = diagnosis->bookmark.swept_bytes;
    const uint64_t unexplained = mr_diagnosis_unexplained_bytes(diagnosis);

    canvas_line(canvas, STRONG, "%s", swept ? "Go on reading the disk" : "Read the whole disk");
    if (swept)
        canvas_line(canvas, PLAIN, "  %s of %s is done", mr_size_text(swept).text,
                    mr_size_text(diagnosis->disk.size_bytes).text);
    else if (unexplained)
        canvas_line(canvas, WARN, "  %s of it is not accounted for",
                    mr_size_text(unexplained).text);
    else
        canvas_line(canvas, PLAIN, "  may find more");
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct listing *listing = view->context;
    const struct mr_diagnosis *diagnosis = &listing->search->diagnosis;
    const struct mr_lead lead = listing->leads.list.items[index];

    switch (lead.kind) {
    case MR_LEAD_TABLE:
        canvas_line(
            canvas, STRONG, "Bring back %s",
            counted(mr_found_volumes_count_new(&diagnosis->partitions), "lost partition").text);
        canvas_line(canvas, PLAIN, "  writes a new partition table");
        break;
    case MR_LEAD_COPY_ALL:
        canvas_line(canvas, STRONG, "Copy out all %zu in one go", listing->leads.copied_count);
        canvas_line(canvas, PLAIN, "  to another disk");
        break;
    case MR_LEAD_VOLUME:
        draw_volume(canvas, listing, lead.volume);
        break;
    case MR_LEAD_SWEEP:
        draw_sweep(canvas, diagnosis);
        break;
    case MR_LEAD_CARVE:
        canvas_line(canvas, STRONG, "Search by content");
        canvas_line(canvas, PLAIN, "  the last step, for files that no record tells of");
        break;
    }
}

static void draw_top_names(struct canvas *canvas, const struct mr_snapshot *snapshot)
{
    const struct mr_children children = mr_node_children(snapshot, snapshot->root);

    canvas_cell(canvas, ACCENT, LABEL_COLUMNS, "Holds");
    for (uint32_t name = children.first; name < children.end && canvas->column < canvas->width;
         name++) {
        const struct mr_bytes text = mr_name_text(snapshot, name);

        canvas_put(canvas, PLAIN, "%s%.*s", name > children.first ? ", " : "", (int)text.length,
                   (const char *)text.data);
    }
    canvas_newline(canvas);
    canvas_field(canvas, "Last changed", "%s",
                 day_text(mr_salvage_last_change(snapshot).seconds).text);
}

static void draw_foot(struct canvas *canvas, const struct view *view)
{
    static const char *const ABOUT[] = {
        [MR_LEAD_TABLE] = "Often this is all that the disk needs. No file is touched, you see the "
                          "partitions first, and it can be undone.",
        [MR_LEAD_COPY_ALL] = "Each gets a folder of its own. This disk is only read.",
        [MR_LEAD_SWEEP] = "Only the likely places have been read. It takes hours on a large disk; "
                          "you can stop, and go on later.",
        [MR_LEAD_CARVE] = "Copies out photos, documents and the like that it knows by their "
                          "content. The files of the volumes above are left out."};
    const struct listing *listing = view->context;
    const struct mr_lead lead = listing->leads.list.items[view->cursor];

    if (lead.kind == MR_LEAD_VOLUME)
        draw_top_names(canvas, &listing->search->diagnosis.salvaged.volumes.items[lead.volume]);
    else
        canvas_text(canvas, PLAIN, "%s", ABOUT[lead.kind]);
}

/* The rescue borrows the snapshot. */
static bool rescue_volume(struct listing *listing, size_t index)
{
    struct search *search = listing->search;
    struct rescue rescue;

    rescue_begin(&rescue, search->app, &search->target, search->mapfile);
    rescue.job.choice = (struct mr_choice){0};
    rescue.notes = search->notes;
    rescue.status = search->status;
    rescue.journal = search->store;
    rescue.snapshot = search->diagnosis.salvaged.volumes.items[index];
    const bool written = rescue_run(&rescue);

    if (written && rescue.remedy != MR_REMEDY_COPY_OUT)
        search->status = "The disk has been written to. Undo takes that back.";
    rescue.snapshot = (struct mr_snapshot){0};
    rescue_end(&rescue);
    if (written && index < MAX_MARKED)
        listing->rescued[index] = true;
    return written;
}

static bool carve(struct search *search)
{
    const struct carving carving = {.target = &search->target,
                                    .mapfile = search->diagnosis.mapfile,
                                    .except = search->diagnosis.salvaged.volumes.items,
                                    .except_count = search->diagnosis.salvaged.volumes.count,
                                    .status = search->status};

    return carve_screen(search->app, &carving);
}

static bool follow(struct listing *listing, struct mr_lead lead)
{
    if (lead.kind == MR_LEAD_TABLE)
        return partitions_screen(listing->search);
    if (lead.kind == MR_LEAD_COPY_ALL)
        return copy_all_screen(listing->search);
    return lead.kind == MR_LEAD_CARVE ? carve(listing->search)
                                      : rescue_volume(listing, lead.volume);
}

/* A sweep that has been made is gone through again from its bookmark, which is short. */
static bool search_again(struct listing *listing, bool sweep)
{
    memset(listing->rescued, 0, sizeof listing->rescued);
    return sweep ? search_sweep(listing->search) : search_look(listing->search);
}

static void draw_leaving(struct canvas *canvas, const struct view *view)
{
    (void)view;
    canvas_text(canvas, WARN, "This search is not saved. If you leave, it has to be made again.");
}

static bool may_leave(const struct search *search)
{
    const struct question question = {
        .title = "Leave the search?", .yes = "Yes, leave", .head = draw_leaving};

    return search->is_saved || !search->took_long || terminal_ending() || confirm(&question);
}

bool leads_screen(struct search *search)
{
    struct mr_diagnosis *diagnosis = &search->diagnosis;
    struct listing listing = {.search = search};
    struct view view = {.title = "What was found",
                        .corner = "Step 1 of 4",
                        .help = HELP,
                        .context = &listing,
                        .head = draw_head,
                        .item = draw_item,
                        .item_rows = 2,
                        .foot = draw_foot,
                        .foot_rows = 2,
                        .foot_at_bottom = true};
    struct mr_error error;
    bool written = false;

    for (bool going = true; going;) {
        if (mr_leads_find(diagnosis, &listing.leads, &error)) {
            show_error(&error, search->status);
            break;
        }
        view.status = search->status;
        view.keys = diagnosis->with_deleted
                        ? "Enter:Choose|d:Without deleted files|s:Save elsewhere|Esc:Back"
                        : "Enter:Choose|d:More deleted files|s:Save elsewhere|Esc:Back";
        view.count = listing.leads.list.count;
        view.cursor = MR_MIN(view.cursor, view.count - 1);
        const int key = view_run(&view);
        const struct mr_lead lead = listing.leads.list.items[view.cursor];

        if (key == PRESS_BACK) {
            going = !may_leave(search);
        } else if (key == 'n' && search->notes.count) {
            show_notes("Notes on the search", &search->notes);
        } else if (key == 's') {
            search_save_elsewhere(search);
        } else if (key == 'd' || (key == PRESS_ENTER && lead.kind == MR_LEAD_SWEEP)) {
            diagnosis->with_deleted ^= key == 'd';
            going = search_again(&listing, key != 'd' || diagnosis->salvaged.is_swept);
            view.cursor = view.top = 0;
        } else if (key == PRESS_ENTER && follow(&listing, lead)) {
            written = true;
            going = lead.kind == MR_LEAD_COPY_ALL || lead.kind == MR_LEAD_CARVE ||
                    search_refresh(search);
        }
    }
    MR_RELEASE(&listing.leads.list);
    return written;
}
