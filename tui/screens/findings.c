/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What can be recovered: the counts, the map, and the ways to choose files. */
#include "tui/screens/rescue.h"

#define KEYS(state)                                                                                \
    "Enter:Continue|f:See and choose files|p:Patterns|" state                                      \
    "c:Check every byte|s:Save a report|Esc:Back"

static const char HELP[] =
    "Intact: every byte was read and matches the snapshot.\n"
    "Unchecked: no damage was found, but not all of the file was compared. Press c to "
    "compare it all now; a restore does so too, unless you ask for the quick check. A file "
    "without a hash is asked instead whether it is what its name says. It is proven if its own "
    "checksums or structure hold from end to end, and suspect if something speaks against it.\n"
    "Present: the volume has the file now.\n"
    "Damaged, lost: some or all of it was overwritten or cannot be read. Such a file never comes "
    "back under its own name.\n\n"
    "If the volume was used after the snapshot, the records of that work may still be on the disk. "
    "The files are then shown as they were just before the accident; those that are new or changed "
    "have no hashes. n switches between that state and the snapshot's own.\n\n"
    "The map shows the volume from its start, at the top left, to its end. A cell is marked as "
    "overwritten if any file's data in it was.\n\n"
    "All files are chosen unless you narrow the choice: f shows them, to mark files and folders; "
    "p takes patterns such as *.jpg, and replaces the marks. What you leave out now can still be "
    "restored later, as long as nothing else writes to the volume.";

struct findings {
    struct rescue *rescue;
    struct map map;
};

static void draw_verdict(struct canvas *canvas, const struct rescue *rescue)
{
    const uint64_t *counts = rescue->outlook.counts;
    const uint64_t good = counts[MR_INTACT] + counts[MR_UNCHECKED];
    const uint64_t hurt = counts[MR_DAMAGED] + counts[MR_LOST];
    const char *can = counts[MR_UNCHECKED] ? "can probably" : "can";

    if (rescue->survey.erased && !counts[MR_INTACT])
        canvas_text(canvas, BAD,
                    "The files' data reads as zeros: the disk was trimmed or zero-filled.");
    else if (!rescue->outlook.files)
        canvas_text(canvas, WARN, "No file is chosen.");
    else if (!good && !hurt && rescue->snapshot.header.origin == MR_ORIGIN_SALVAGE)
        canvas_text(canvas, GOOD, "All of these files can still be read from the volume.");
    else if (!good && !hurt)
        canvas_text(canvas, GOOD, "The volume has all of these files. None is missing.");
    else if (!good)
        canvas_text(canvas, BAD, "None of the missing files is whole.");
    else if (!hurt)
        canvas_text(canvas, GOOD, "%s%s %s be brought back.", good > 1 ? "All " : "",
                    counted(good, counts[MR_PRESENT] ? "missing file" : "file").text, can);
    else
        canvas_text(canvas, WARN, "%s of %s %s be brought back.", mr_count_text(good).text,
                    counted(good + hurt, counts[MR_PRESENT] ? "missing file" : "file").text, can);
}

static bool has_two_states(const struct rescue *rescue)
{
    return mr_news_has_any(&rescue->survey.news) ||
           (rescue->job.newest && rescue->newest.was_saved);
}

static void draw_state(struct canvas *canvas, const struct rescue *rescue)
{
    const struct mr_news *news = &rescue->survey.news;

    if (!has_two_states(rescue))
        return;
    if (mr_news_has_any(news))
        canvas_field(canvas, "Since then", "%s", mr_news_text(news).text);
    canvas_field(canvas, "Shown", "as it was %s",
                 news->is_merged ? "just before the accident"
                                 : "at the snapshot, without that work");
}

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct findings *findings = view->context;
    const struct rescue *rescue = findings->rescue;
    const struct mr_header *header = &rescue->snapshot.header;
    const bool salvaged = header->origin == MR_ORIGIN_SALVAGE;

    draw_verdict(canvas, rescue);
    canvas_newline(canvas);
    canvas_field(canvas, "Disk", "%s", rescue->target.name);
    canvas_field(canvas, salvaged ? "Found" : "Snapshot", "%s%s%s",
                 volume_name(&header->volume).text, salvaged ? "" : ", taken ",
                 salvaged ? "" : age_text(header->taken_ns).text);
    draw_state(canvas, rescue);
    if (rescue->outlook.files != header->totals.files)
        canvas_field(canvas, "Chosen", "%s of %s", mr_count_text(rescue->outlook.files).text,
                     counted(header->totals.files, "file").text);
    canvas_newline(canvas);
    tally_draw(canvas, rescue->outlook.counts, rescue->outlook.trust_counts);
    canvas_newline(canvas);
    map_draw(canvas, &findings->map, MR_MAX(LINES / 4 - (rescue->notes.count ? 4 : 2), 2));
    notes_draw(canvas, &rescue->notes);
}

bool findings_screen(struct rescue *rescue)
{
    struct findings findings = {.rescue = rescue};
    struct view view = {
        .title = "What can be recovered",
        .corner = "Step 2 of 4",
        .status = rescue->status,
        .help = HELP,
        .context = &findings,
        .head = draw,
    };

    for (;;) {
        view.keys = !has_two_states(rescue) ? KEYS("")
                    : rescue->job.newest    ? KEYS("n:As at the snapshot|")
                                            : KEYS("n:As before the accident|");
        mr_outlook_count(&rescue->job, &rescue->survey, &rescue->outlook);
        map_fill(&findings.map, &rescue->snapshot, &rescue->survey);
        const int key = view_run(&view);

        if (key == PRESS_ENTER || key == PRESS_BACK)
            return key == PRESS_ENTER;
        if (key == 'n' && has_two_states(rescue) && !rescue_switch_state(rescue))
            return false;
        if (key == 'f')
            browser_screen(&rescue->snapshot, &rescue->survey, rescue->selected);
        else if (key == 'p' && patterns_screen(rescue->app, &rescue->patterns))
            rescue_select(rescue);
        else if (key == 'c')
            rescue_survey(rescue, MR_DEPTH_FULL);
        else if (key == 's')
            report_screen(rescue, &rescue->survey);
    }
}
