/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Searching a disk of which there is no snapshot. */
#include "tui/screens/search.h"

/* A shorter search is as soon done again as a question about keeping it is answered. */
#define LONG_SECONDS 30.0

bool search_refresh(struct search *search)
{
    struct mr_error error;
    struct work work;

    return !mr_diagnosis_refresh(&search->diagnosis,
                                 work_begin(&work, "Searching", search->status, &search->notes),
                                 &error) ||
           show_error(&error, search->status);
}

bool search_look(struct search *search)
{
    const double started = mr_clock_seconds();
    struct mr_error error;
    struct work work;

    search->notes.count = 0;
    search->is_saved = false;
    if (mr_diagnosis_look(&search->diagnosis,
                          work_begin(&work, "Searching", search->status, &search->notes), &error))
        return show_error(&error, search->status);
    search->took_long |= mr_clock_seconds() - started > LONG_SECONDS;
    search_save(search);
    return true;
}

static int sweep(struct search *search, struct mr_error *error)
{
    struct work work;
    const struct mr_observer *observer =
        work_begin(&work, "Reading the whole disk", search->status, &search->notes);

    work.view.keys = "Esc:Stop for now";
    if (!search->is_saved || mr_place_begin(&search->store, MR_READ_WRITE, error))
        return mr_diagnosis_sweep(&search->diagnosis, observer, error);
    const int result =
        mr_search_sweep_saving(&search->diagnosis, search->store.path, observer, error);
    struct mr_error unsaved;

    /* The findings are in memory. If the store has failed, saving them will say so. */
    mr_place_end(&search->store, 0, &unsaved);
    return result;
}

bool search_sweep(struct search *search)
{
    struct mr_error error;

    if (!search->is_saved && !search->took_long) {
        search->took_long = true;
        search_save(search);
    }
    search->notes.count = 0;
    if (sweep(search, &error)) {
        show_error(&error, search->status);
        return !terminal_ending() && search_look(search);
    }
    search->is_saved = false;
    search->took_long = true;
    search_save(search);
    return true;
}

static bool run(struct search *search)
{
    const enum earlier earlier = earlier_search_screen(search);

    if (earlier == EARLIER_BACK || (earlier == EARLIER_NONE && !search_look(search)) ||
        (mr_diagnosis_wants_sweep(&search->diagnosis) && !search_sweep(search)))
        return false;
    return leads_screen(search);
}

bool search_screen(struct app *app, const struct target *target, const struct mapfile *mapfile)
{
    static const struct mapfile none;
    struct search search = {
        .app = app, .mapfile = mapfile ? mapfile : &none, .status = NOTHING_WRITTEN};

    if (target)
        search.target = *target;
    else if (!target_choose(app, "Choose a disk",
                            "Which disk has lost files? If in doubt, choose the whole disk.", true,
                            &search.target))
        return false;
    search.diagnosis = (struct mr_diagnosis){
        .device_path = search.target.device,
        .choice = search.target.choice,
        .mapfile = search.mapfile->path[0] ? search.mapfile->path : NULL,
    };
    const bool written = run(&search);

    mr_diagnosis_release(&search.diagnosis);
    app_rescan(app);
    return written;
}
