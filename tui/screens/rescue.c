#include "tui/screens/rescue.h"

/* A full check that is this short is not worth asking about. */
#define UNASKED_SECONDS 2.0

void rescue_begin(struct rescue *rescue, struct app *app, const struct target *target,
                  const struct mapfile *mapfile)
{
    *rescue = (struct rescue){.app = app, .target = *target, .status = NOTHING_WRITTEN};
    rescue->job = (struct mr_job){
        .snapshot = &rescue->snapshot,
        .device_path = rescue->target.device,
        .choice = target->choice,
        .mapfile = mapfile->path[0] ? mapfile->path : NULL,
    };
}

bool rescue_load(struct rescue *rescue, int64_t at_ns)
{
    const struct mr_wanted wanted = {.location = rescue->source.path, .at_ns = at_ns};
    char loaded[MR_PATH_BYTES];
    struct mr_error error;
    struct work work;
    const struct mr_observer *observer =
        work_begin(&work, "Reading the snapshot", rescue->status, &rescue->notes);

    if (place_begin(&rescue->source, MR_READ_ONLY, &error))
        return show_error(&error, rescue->status);
    const int result = mr_store_load(&wanted, observer, &rescue->snapshot, loaded, &error);
    return place_end(&rescue->source, result, &error) == 0 || show_error(&error, rescue->status);
}

bool rescue_select(struct rescue *rescue)
{
    struct mr_error error;
    struct work work;
    uint8_t *selected = NULL;

    if (mr_select(&rescue->snapshot, &rescue->patterns,
                  work_begin(&work, "Choosing files", rescue->status, &rescue->notes), &selected,
                  &error))
        return show_error(&error, rescue->status);
    free(rescue->selected);
    rescue->job.selected = rescue->selected = selected;
    return true;
}

static int verify_all(struct rescue *rescue, enum mr_depth depth, struct mr_report *report,
                      struct mr_error *error)
{
    struct mr_job job = rescue->job;
    struct work work;
    uint8_t *all = NULL;

    if (mr_select(&rescue->snapshot, NULL, NULL, &all, error))
        return -1;
    job.selected = all;
    job.depth = depth;
    job.observer = work_begin(&work, "Looking at the files", rescue->status, &rescue->notes);
    const int result = mr_verify(&job, report, error);
    free(all);
    return result;
}

bool rescue_survey(struct rescue *rescue, enum mr_depth depth)
{
    struct mr_report report = {0};
    struct mr_error error;

    if (verify_all(rescue, depth, &report, &error)) {
        mr_report_release(&report);
        return show_error(&error, rescue->status);
    }
    mr_report_release(&rescue->survey);
    rescue->survey = report;
    if (depth == MR_DEPTH_QUICK)
        rescue->pace = mr_pace_measure(&report);
    mr_outlook_count(&rescue->job, &rescue->survey, &rescue->outlook);
    return true;
}

bool rescue_fail(struct rescue *rescue, const struct mr_error *error, const char *journal)
{
    rescue->cut_off = journal[0];
    return show_error(error, rescue->cut_off ? "The journal can finish or undo the work."
                                             : rescue->status);
}

static bool first_look(struct rescue *rescue)
{
    if (!rescue_survey(rescue, MR_DEPTH_QUICK))
        return false;
    if (rescue->snapshot.header.hashed && rescue->outlook.counts[MR_UNCHECKED] &&
        !rescue->survey.bytes_unreadable &&
        mr_remedy_seconds(MR_REMEDY_NONE, MR_DEPTH_FULL, &rescue->outlook, rescue->pace) <
            UNASKED_SECONDS)
        rescue_survey(rescue, MR_DEPTH_FULL);
    return true;
}

bool rescue_run(struct rescue *rescue)
{
    enum mr_remedy remedy = MR_REMEDY_NONE;
    bool written = false;
    bool going = rescue_select(rescue) && first_look(rescue);

    while (going && findings_screen(rescue)) {
        bool done = false;

        while (!done && remedy_screen(rescue, &remedy))
            done = plan_screen(rescue, remedy);
        written |= done;
        /* With its table back, the volume may still need its files. */
        going = !done || (remedy == MR_REMEDY_TABLE && !rescue->cut_off && first_look(rescue));
    }
    return written;
}

void rescue_end(struct rescue *rescue)
{
    mr_report_release(&rescue->survey);
    free(rescue->selected);
    mr_patterns_release(&rescue->patterns);
    mr_snapshot_release(&rescue->snapshot);
    MR_RELEASE(&rescue->timeline.moments);
}
