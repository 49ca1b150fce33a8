/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "restore/copy/metadata.h"
#include "restore/copy/state.h"

/* These two return 0 or an errno; EEXIST when the name is taken, which is never replaced. */

static int link_item(const struct mr_copy *copy, uint32_t item, int directory_fd, const char *text)
{
    return linkat(copy->target.staging_fd, mr_staged_path(item).text, directory_fd, text, 0) ? errno
                                                                                             : 0;
}

static int move_item(const struct mr_copy *copy, uint32_t item, int directory_fd, const char *text)
{
    const struct mr_staged_path path = mr_staged_path(item);

    return mr_target_move(copy->target.staging_fd, path.text, directory_fd, text);
}

/* Gives a staged item the first of the candidate's names that is free. Returns 0 or an errno. */
static int place(struct mr_copy *copy, uint32_t item, int directory_fd,
                 struct mr_candidate *candidate, unsigned *losses)
{
    const uint32_t original = item;
    bool is_needed_again = --copy->items[item].names_left != 0;
    int errnum = 0;

    *losses |= copy->items[item].losses;
    for (;;) {
        errnum = (is_needed_again ? link_item : move_item)(copy, item, directory_fd,
                                                           mr_candidate_text(candidate));
        if (is_needed_again && mr_target_lacks_links(errnum)) {
            if ((errnum = mr_copy_stage_duplicate(copy, item)))
                return errnum;
            item = copy->spare_item;
            is_needed_again = false;
            *losses |= MR_LOSS_LINK;
        } else if (!errnum) {
            mr_copy_count(copy, original, item != original);
            return 0;
        } else if (!mr_candidate_next(candidate, errnum)) {
            return errnum;
        }
    }
}

/* `stream` is MR_NONE unless only that stand-in failed. */
static int report_failure(struct mr_copy *copy, uint32_t name, uint32_t stream, int errnum,
                          struct mr_error *error)
{
    char text[200];

    if (mr_copy_check_cancel(copy, error))
        return -1;
    if (mr_target_error_is_fatal(errnum))
        return mr_target_fail(&copy->target, errnum, error);
    snprintf(text, sizeof text, "it cannot be made at the destination: %s", strerror(errnum));
    const char *reason = errnum == EFBIG     ? MR_TOO_LARGE_REASON
                         : errnum == EBADMSG ? "its compressed data does not decode"
                                             : text;
    if (stream != MR_NONE)
        return mr_report_stream_problem(copy->report, name, stream, MR_LOST, reason, NULL, error);
    return mr_report_problem(copy->report, copy->snapshot, name, MR_LOST, reason, NULL, error);
}

static int remark_on_name(struct mr_copy *copy, const char *before,
                          const struct mr_candidate *candidate, struct mr_error *error)
{
    char text[sizeof candidate->spelt.bytes + 100];

    snprintf(text, sizeof text, "%s \"%s\"", before, mr_candidate_text(candidate));
    return mr_report_remark(copy->report, candidate->name, text, error);
}

static enum mr_state judgement_of(const struct mr_copy *copy, uint32_t item)
{
    if (!copy->surveyed || item >= copy->snapshot->streams.count)
        return MR_INTACT;
    return copy->survey.states[mr_copy_source(copy->snapshot, item)];
}

static bool is_hurt(const struct mr_copy *copy, uint32_t item)
{
    return judgement_of(copy, item) == MR_DAMAGED || judgement_of(copy, item) == MR_LOST;
}

static bool is_proved(const struct mr_copy *copy, uint32_t item)
{
    return copy->items[item].state == MR_ITEM_DURABLE &&
           (item >= copy->snapshot->streams.count || mr_copy_is_provable(copy->snapshot, item));
}

static bool is_node_proved(const struct mr_copy *copy, uint32_t node)
{
    const uint32_t item = mr_copy_own_item(copy->snapshot, node);
    bool proved = item != MR_NONE && is_proved(copy, item);

    for (uint32_t stream = MR_NONE;
         proved && (stream = mr_copy_next_stand_in(copy->snapshot, node, stream)) != MR_NONE;)
        proved = is_proved(copy, stream);
    return proved;
}

/* Returns 0 or an errno. */
static int publish_item(struct mr_copy *copy, const struct mr_spot *spot, uint32_t item,
                        struct mr_candidate *candidate, unsigned *losses)
{
    if (spot->errnum || item == MR_NONE)
        return spot->errnum;
    if (copy->items[item].state != MR_ITEM_DURABLE)
        return copy->items[item].state == MR_ITEM_FAILED ? copy->items[item].errnum : ENODATA;
    return place(copy, item, spot->directory_fd, candidate, losses);
}

static int publish_stand_ins(struct mr_copy *copy, const struct mr_spot *spot, uint32_t node,
                             struct mr_error *error)
{
    struct mr_candidate candidate;
    unsigned losses = 0;

    for (uint32_t stream = MR_NONE;
         (stream = mr_copy_next_stand_in(copy->snapshot, node, stream)) != MR_NONE;) {
        mr_candidate_start_stand_in(&candidate, copy, spot->name, stream);
        if (is_hurt(copy, stream) ||
            mr_copy_find(copy, spot->directory_fd, &candidate, stream, false))
            continue;
        if (mr_copy_check_cancel(copy, error))
            return -1;
        mr_candidate_start_stand_in(&candidate, copy, spot->name, stream);
        const int errnum = publish_item(copy, spot, stream, &candidate, &losses);
        if (errnum ? report_failure(copy, spot->name, stream, errnum, error)
                   : remark_on_name(copy, "a named stream became the file", &candidate, error))
            return -1;
    }
    return 0;
}

static int report_judgement(struct mr_copy *copy, uint32_t name, struct mr_error *error)
{
    if (copy->surveyed)
        return mr_survey_report_name(&copy->survey, copy->snapshot, name, copy->report, error);
    mr_report_state(copy->report, copy->snapshot, name, MR_INTACT);
    return 0;
}

/* Leaves the name lost if the destination does not take it. */
static int publish_own_item(struct mr_copy *copy, struct mr_spot *spot, uint32_t item,
                            struct mr_error *error)
{
    unsigned losses = 0;

    if (item != MR_NONE)
        mr_candidate_start(&spot->called, copy, spot->name);
    const int errnum = publish_item(copy, spot, item, &spot->called, &losses);
    if (errnum)
        return report_failure(copy, spot->name, MR_NONE, errnum, error);
    if (mr_candidate_is_changed(&spot->called) &&
        remark_on_name(copy, "restored as", &spot->called, error))
        return -1;
    if (item == MR_NONE && !spot->is_ours &&
        mr_report_remark(copy->report, spot->name,
                         "merged with a directory whose name differs only in case", error))
        return -1;
    return mr_metadata_report(copy->report, spot->name, losses, error);
}

static bool has_failed(const struct mr_copy *copy, uint32_t name)
{
    return copy->report->states[name] == MR_DAMAGED || copy->report->states[name] == MR_LOST;
}

static void foresee_item(struct mr_copy *copy, uint32_t item, bool is_wanted)
{
    if (item != MR_NONE && copy->items[item].names_left &&
        (judgement_of(copy, item) == MR_DAMAGED ? copy->options->keep_damaged
                                                : is_wanted && !is_hurt(copy, item)))
        mr_copy_count(copy, item, copy->target.is_fat);
}

/* For a dry run: counts what a real one would leave at the destination for this name. */
static void foresee_name(struct mr_copy *copy, uint32_t name, enum mr_errand errand)
{
    const uint32_t node = copy->snapshot->names.items[name].node;

    if (errand == MR_ERRAND_ALL)
        foresee_item(copy, mr_copy_own_item(copy->snapshot, node), !has_failed(copy, name));
    for (uint32_t stream = MR_NONE;
         (stream = mr_copy_next_stand_in(copy->snapshot, node, stream)) != MR_NONE;)
        foresee_item(copy, stream, !has_failed(copy, name));
}

static int publish_name(struct mr_copy *copy, void *context, struct mr_spot *spot,
                        struct mr_error *error)
{
    const uint32_t name = spot->name;
    const uint32_t node = copy->snapshot->names.items[name].node;
    const uint32_t item = mr_copy_own_item(copy->snapshot, node);
    const enum mr_errand errand = copy->errands[name];

    (void)context;
    if ((errand != MR_ERRAND_ALL && errand != MR_ERRAND_STAND_INS) ||
        (!copy->surveyed && !is_node_proved(copy, node)))
        return 0;
    copy->errands[name] = MR_ERRAND_NONE;
    if (report_judgement(copy, name, error))
        return -1;
    if (copy->options->dry_run)
        foresee_name(copy, name, errand);
    if (has_failed(copy, name))
        return 0;
    if (errand == MR_ERRAND_STAND_INS)
        mr_report_state(copy->report, copy->snapshot, name, MR_PRESENT);
    if (copy->options->dry_run)
        return 0;
    if (errand == MR_ERRAND_ALL && publish_own_item(copy, spot, item, error))
        return -1;
    return has_failed(copy, name) ? 0 : publish_stand_ins(copy, spot, node, error);
}

static int make_durable(struct mr_copy *copy, struct mr_error *error)
{
    /* Marked first: what another thread stages from here on may miss this sync. */
    for (uint32_t i = 0; i < copy->spare_item; i++) {
        if (copy->items[i].state == MR_ITEM_STAGED)
            copy->items[i].state = MR_ITEM_DURABLE;
    }
    copy->sync_failed = mr_target_sync(&copy->target, error) != 0;
    return copy->sync_failed ? -1 : 0;
}

int mr_copy_publish(struct mr_copy *copy, struct mr_error *error)
{
    const bool dry_run = copy->options->dry_run;
    const struct mr_walk walk = {
        .mode = dry_run ? MR_WALK_LOOK : MR_WALK_SETTLE,
        .root_fd = dry_run ? -1 : copy->target.fd,
        .selected = copy->job->selected,
        .phase = copy->surveyed && !dry_run ? "Naming files" : NULL,
        .visit = publish_name,
    };

    return !dry_run && make_durable(copy, error) ? -1 : mr_copy_walk(copy, &walk, error);
}

int mr_copy_publish_batch(struct mr_copy *copy, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = copy->snapshot;

    if (make_durable(copy, error))
        return -1;
    uint8_t *ready = calloc(snapshot->names.count + 1, 1);
    if (!ready)
        return mr_fail_memory(error);
    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        if (copy->errands[name] == MR_ERRAND_ALL &&
            is_node_proved(copy, snapshot->names.items[name].node))
            mr_copy_select(snapshot, ready, name);
    }
    const struct mr_walk walk = {MR_WALK_MAKE, copy->target.fd, ready, NULL, NULL, publish_name};
    const int failed = mr_copy_walk(copy, &walk, error);
    free(ready);
    return failed;
}

static int keep_stream(struct mr_copy *copy, const struct mr_spot *spot,
                       const struct mr_candidate *first, uint32_t stream, struct mr_error *error)
{
    struct mr_item *item = &copy->items[stream];
    struct mr_candidate candidate = *first;
    unsigned losses = 0;
    int errnum = spot->errnum;

    if (judgement_of(copy, stream) != MR_DAMAGED || !item->names_left)
        return 0;
    if (!errnum && !mr_copy_find(copy, spot->directory_fd, &candidate, stream, true)) {
        if (mr_copy_check_cancel(copy, error) ||
            (item->state != MR_ITEM_STAGED && mr_copy_stage_damaged(copy, stream, error)))
            return -1;
        candidate = *first;
        errnum = item->state == MR_ITEM_STAGED
                     ? place(copy, stream, spot->directory_fd, &candidate, &losses)
                     : item->errnum;
    }
    if (mr_target_error_is_fatal(errnum))
        return mr_target_fail(&copy->target, errnum, error);
    if (errnum)
        return mr_report_remark(copy->report, spot->name, "what is left of it could not be kept",
                                error);
    return remark_on_name(copy, "what is left of it is kept under " MR_DAMAGED_NAME " as",
                          &candidate, error);
}

static int keep_name(struct mr_copy *copy, void *context, struct mr_spot *spot,
                     struct mr_error *error)
{
    const uint32_t node = copy->snapshot->names.items[spot->name].node;
    struct mr_candidate own;
    struct mr_candidate stand_in;

    (void)context;
    if (copy->snapshot->nodes.items[node].type != MR_TYPE_FILE)
        return 0;
    mr_candidate_start(&own, copy, spot->name);
    if (keep_stream(copy, spot, &own, mr_copy_own_item(copy->snapshot, node), error))
        return -1;
    for (uint32_t stream = MR_NONE;
         (stream = mr_copy_next_stand_in(copy->snapshot, node, stream)) != MR_NONE;) {
        mr_candidate_start_stand_in(&stand_in, copy, spot->name, stream);
        if (keep_stream(copy, spot, &stand_in, stream, error))
            return -1;
    }
    return 0;
}

/* Selects the files that have a damaged stream, and the directories above them. */
static bool select_damaged(const struct mr_copy *copy, uint8_t *selected)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    bool any = false;

    for (uint32_t stream = 0; stream < snapshot->streams.count; stream++) {
        const struct mr_node *node = &snapshot->nodes.items[snapshot->streams.items[stream].node];

        if (node->type != MR_TYPE_FILE || !copy->items[stream].names_left ||
            judgement_of(copy, stream) != MR_DAMAGED)
            continue;
        for (uint32_t name = node->first_name; name != MR_NONE;
             name = snapshot->names.items[name].next_link) {
            if (!copy->job->selected[name])
                continue;
            any = true;
            mr_copy_select(snapshot, selected, name);
        }
    }
    return any;
}

static int keep_selected(struct mr_copy *copy, const uint8_t *selected, struct mr_error *error)
{
    const struct mr_target *target = &copy->target;
    struct mr_walk walk = {MR_WALK_MAKE_PRIVATE,    -1,   selected,
                           "Keeping damaged files", NULL, keep_name};

    if ((mkdirat(target->fd, MR_DAMAGED_NAME, 0700) && errno != EEXIST) ||
        (walk.root_fd = openat(target->fd, MR_DAMAGED_NAME,
                               O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)) < 0) {
        mr_error_set_errno(error, errno, "cannot use %s/" MR_DAMAGED_NAME, target->path);
        return mr_advise(error, "All other files were copied. Move it away and run this again.");
    }
    mr_content_tolerate(copy->readers[0].content);
    const int failed = mr_copy_walk(copy, &walk, error);
    close(walk.root_fd);
    return failed;
}

int mr_copy_keep_damaged(struct mr_copy *copy, struct mr_error *error)
{
    uint8_t *selected = calloc(copy->snapshot->names.count + 1, 1);

    if (!selected)
        return mr_fail_memory(error);
    const int failed = select_damaged(copy, selected) ? keep_selected(copy, selected, error) : 0;
    free(selected);
    return failed;
}
