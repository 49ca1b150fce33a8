/* SPDX-License-Identifier: GPL-3.0-or-later */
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

    rescue->at_ns = at_ns;
    if (mr_place_begin(&rescue->source, MR_READ_ONLY, &error))
        return show_error(&error, rescue->status);
    const int result = mr_store_load(&wanted, observer, &rescue->snapshot, loaded, &error);
    return mr_place_end(&rescue->source, result, &error) == 0 || show_error(&error, rescue->status);
}

/* An earlier restore would have put its journal where a new one does. */
static bool merge_newest(struct rescue *rescue)
{
    const struct mr_surroundings surroundings = place_surroundings(rescue->app, &rescue->target);
    struct mr_place journal;
    struct mr_error error;
    struct work work;

    rescue->job.observer =
        work_begin(&work, "Looking for newer work", rescue->status, &rescue->notes);
    const bool has_journal = !mr_journal_place(&rescue->source, &surroundings, &journal, &error) &&
                             !mr_place_begin(&journal, MR_READ_ONLY, &error);
    int result = mr_newest_merge(&rescue->job, has_journal ? journal.path : NULL, &rescue->snapshot,
                                 &rescue->newest, &error);

    if (has_journal)
        result = mr_place_end(&journal, result, &error);
    rescue->job.newest = &rescue->newest;
    return result == 0 || show_error(&error, rescue->status);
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
    const int result = mr_verify(&job, report, NULL, error);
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

static enum step change_remedy(struct rescue *rescue, enum mr_remedy remedy, bool accepts_loss)
{
    struct mr_ruling ruling;

    mr_policy_rule(&rescue->situation, remedy, &ruling);
    rescue->remedy = remedy;
    rescue->accepts_loss = accepts_loss || ruling.permission == MR_POSSIBLE_WITH_LOSS;
    return STEP_NEW_PLAN;
}

enum step rescue_fail(struct rescue *rescue, const struct mr_error *error, const char *status)
{
    const uint32_t handled =
        MR_DO_RESUME | MR_DO_TABLE | MR_DO_TABLE_WITH_LOSS | MR_DO_REBUILD |
        MR_DO_REBUILD_WITH_LOSS | MR_DO_COPY_OUT | MR_DO_FEWER_FILES |
        (rescue->remedy == MR_REMEDY_COPY_OUT ? MR_DO_OTHER_DESTINATION : MR_DO_OTHER_JOURNAL);
    const uint32_t action = show_error_offering(error, status, handled);

    switch (action) {
    case MR_DO_RESUME:
        resume_or_undo(rescue->app);
        return STEP_END;
    case MR_DO_TABLE:
    case MR_DO_TABLE_WITH_LOSS:
        return change_remedy(rescue, MR_REMEDY_TABLE, action == MR_DO_TABLE_WITH_LOSS);
    case MR_DO_REBUILD:
    case MR_DO_REBUILD_WITH_LOSS:
        return change_remedy(rescue, MR_REMEDY_REBUILD, action == MR_DO_REBUILD_WITH_LOSS);
    case MR_DO_COPY_OUT:
        return change_remedy(rescue, MR_REMEDY_COPY_OUT, false);
    case MR_DO_FEWER_FILES:
        return STEP_FINDINGS;
    case MR_DO_OTHER_DESTINATION:
    case MR_DO_OTHER_JOURNAL:
        return STEP_OTHER_PLACE;
    default:
        /* After a write that stopped part-way, only resume or undo can follow. */
        return error->disk == MR_DISK_CHANGED ? STEP_END : STEP_SAME_PLAN;
    }
}

static bool first_look(struct rescue *rescue)
{
    if (!rescue_survey(rescue, MR_DEPTH_QUICK))
        return false;
    if (rescue->survey.left_unread && rescue->outlook.counts[MR_UNCHECKED] &&
        !rescue->survey.bytes_unreadable &&
        mr_remedy_seconds(MR_REMEDY_NONE, MR_DEPTH_FULL, &rescue->outlook, rescue->pace) <
            UNASKED_SECONDS)
        rescue_survey(rescue, MR_DEPTH_FULL);
    return true;
}

bool rescue_switch_state(struct rescue *rescue)
{
    const bool was_newest = rescue->job.newest;

    mr_report_release(&rescue->survey);
    if (was_newest) {
        rescue->job.newest = NULL;
        mr_newest_release(&rescue->newest);
        mr_snapshot_release(&rescue->snapshot);
    }
    return (was_newest ? rescue_load(rescue, rescue->at_ns) : merge_newest(rescue)) &&
           rescue_select(rescue) && first_look(rescue);
}

bool rescue_run(struct rescue *rescue)
{
    /* Whoever has chosen an earlier time wants the files as they were then. */
    const bool wants_newest =
        rescue->snapshot.header.origin != MR_ORIGIN_SALVAGE && rescue->at_ns == MR_NEWEST;
    enum step step = STEP_FINDINGS;
    bool written = false;

    if (wants_newest ? !rescue_switch_state(rescue) : !rescue_select(rescue) || !first_look(rescue))
        return false;
    while (step != STEP_END) {
        if (step == STEP_FINDINGS) {
            if (!findings_screen(rescue))
                return written;
            step = STEP_REMEDY;
        } else if (step == STEP_REMEDY) {
            step = remedy_screen(rescue) ? STEP_NEW_PLAN : STEP_FINDINGS;
        } else if (step == STEP_TABLE_WRITTEN) {
            /* With its table back, the volume may still need its files. */
            written = true;
            step = first_look(rescue) ? STEP_FINDINGS : STEP_END;
        } else {
            step = plan_screen(rescue);
        }
    }
    return true;
}

void rescue_end(struct rescue *rescue)
{
    mr_report_release(&rescue->survey);
    free(rescue->selected);
    mr_patterns_release(&rescue->patterns);
    mr_newest_release(&rescue->newest);
    mr_snapshot_release(&rescue->snapshot);
    MR_RELEASE(&rescue->timeline.moments);
}
