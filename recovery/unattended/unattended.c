/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "unattended/unattended.h"

#include <string.h>

#include "newest/newest.h"
#include "rescue/verify.h"
#include "restore/in_place/in_place.h"
#include "unattended/choice.h"
#include "unattended/place.h"
#include "unattended/report.h"
#include "volume/families.h"

struct run {
    const struct mr_auto_request *request;
    const struct mr_auto_settings *settings;
    const struct mr_observer *observer;
    struct mr_auto_report report;
    struct mr_inventory inventory;
    const struct mr_medium *source; /* the medium that a snapshot was loaded from, or NULL */
};

static int take_inventory(struct run *run, struct mr_error *error)
{
    const char *store = run->settings->store;
    const bool reads = run->settings->action != MR_AUTO_SNAPSHOT;
    const struct mr_inventory_request request = {
        .devices = run->request->devices,
        .device_count = run->request->device_count,
        .stores = &store,
        .store_count = reads && store[0],
        /* Even for a moment, no volume is mounted unless the snapshots may be on it. */
        .mount = reads && store[0] != '/' && !mr_location_is_url(store),
        .observer = run->observer,
    };

    if (mr_inventory_take(&request, &run->inventory, error))
        return -1;
    if (!run->inventory.unreadable_stores)
        return 0;
    mr_error_set(error, MR_E_IO, "the store cannot be read");
    mr_error_advise(error, "Check madrescue.store= and the network.");
    return mr_fail_unchanged(error);
}

/* Closes a place without hiding an earlier failure. */
static int leave(struct mr_auto_place *place, int result, struct mr_error *error)
{
    struct mr_error later;

    return mr_auto_close_place(place, result ? &later : error) ? -1 : result;
}

static bool wants_snapshot(const struct run *run, const struct mr_disk *disk,
                           const struct mr_slot *slot, const struct mr_auto_place *store)
{
    const uint32_t number = run->settings->partition_number;

    if ((number && number != slot->number) ||
        (store->at.on_medium && strcmp(store->at.medium.slot.node, slot->node) == 0))
        return false;
    if (slot->holding == MR_HOLDS_CONTAINER)
        mr_notice(run->observer, "Left out partition %u of %s: %s.", slot->number, disk->path,
                  slot->description);
    /* An unattended run restores in place, so it has no use for a snapshot of an EFI partition. */
    return number ? mr_fs_for_type(slot->type) != NULL : mr_type_is_writable(slot->type);
}

static int snapshot_volume(struct run *run, const struct mr_disk *disk, const struct mr_slot *slot,
                           const char *store, struct mr_error *error)
{
    const struct mr_take_request request = {
        .source = disk->path,
        .choice = {.has_offset = true, .offset_bytes = slot->offset_bytes},
        .output = store,
        .hash = true,
        .keep_small = run->settings->keep_small,
        .observer = run->observer,
    };
    struct mr_taken taken = {0};
    const bool failed = mr_take(&request, &taken, error) ||
                        mr_auto_report_taken(&run->report, disk->path, &taken, error);

    mr_header_release(&taken.header);
    return failed ? -1 : 0;
}

static int snapshot_volumes(struct run *run, const struct mr_auto_place *store,
                            struct mr_error *error)
{
    size_t tried = 0;

    for (size_t i = 0; i < run->inventory.disks.count; i++) {
        const struct mr_disk *disk = &run->inventory.disks.items[i];

        if (disk->removable && !run->request->device_count) {
            mr_notice(run->observer, "Left out %s, which is removable.", disk->path);
            continue;
        }
        for (size_t j = 0; j < disk->slots.count; j++) {
            if (!wants_snapshot(run, disk, &disk->slots.items[j], store))
                continue;
            tried++;
            if (mr_check_cancel(run->observer, error))
                return -1;
            if (snapshot_volume(run, disk, &disk->slots.items[j], store->at.path, error))
                mr_auto_report_failure(&run->report, error, disk->path);
        }
    }
    return tried ? 0 : mr_fail(error, MR_E_NOT_FOUND, "found no NTFS or ext volume to snapshot");
}

static int snapshot_machine(struct run *run, struct mr_error *error)
{
    struct mr_auto_place store = {0};

    if (mr_auto_open_store(&run->inventory, run->settings->store, &store, error)) {
        mr_error_prefix(error, "there is nowhere to keep a snapshot");
        mr_error_advise(error, "Give madrescue.store=LABEL=name or madrescue.store=URL.");
        return leave(&store, -1, error);
    }
    return leave(&store, snapshot_volumes(run, &store, error), error);
}

static int load(struct run *run, const struct mr_pairing *pairing, struct mr_snapshot *snapshot,
                struct mr_error *error)
{
    const struct mr_known_snapshot *known = &run->inventory.snapshots.items[pairing->snapshot];
    const struct mr_wanted wanted = {.location = known->entry.location, .at_ns = MR_NEWEST};
    struct mr_place place;
    char loaded[MR_PATH_BYTES];

    mr_place_set(&place, &run->inventory, wanted.location, known->medium);
    if (place.on_medium)
        run->source = &run->inventory.media.items[known->medium];
    if (mr_place_begin(&place, MR_READ_ONLY, error))
        return -1;
    return mr_place_end(&place, mr_store_load(&wanted, run->observer, snapshot, loaded, error),
                        error);
}

static int resume(struct run *run, const char *journal, const char *device, struct mr_error *error)
{
    struct mr_replay *replay = NULL;

    /* Staging looks at the journal again, and says why it passes over one that no longer fits. */
    if (mr_replay_open(journal, device, MR_RESUME, false, run->observer, &replay, error))
        return mr_journal_is_stale(error) ? 0 : -1;
    mr_notice(run->observer, "An earlier run was cut off; resuming %s.", journal);
    const int result = mr_replay_run(replay, error);
    mr_replay_close(replay);
    return result;
}

/* A machine that lost power in a restore boots into the same run, which must end as a whole one. */
static int resume_unfinished(struct run *run, const char *directory,
                             const struct mr_pairing *pairing, struct mr_error *error)
{
    const struct mr_disk *disk = &run->inventory.disks.items[pairing->disk];
    const struct mr_header *header =
        &run->inventory.snapshots.items[pairing->snapshot].entry.header;
    const struct mr_slot *slot = mr_fit_slot(header, disk, &pairing->fit);
    struct mr_journals journals = {0};
    int result = mr_journal_list(directory, disk, &journals, error);

    if (result && error->cause == MR_E_NOT_FOUND)
        result = 0;
    for (size_t i = 0; i < journals.count && slot && !result; i++) {
        const struct mr_journal_info *journal = &journals.items[i];

        if (journal->state == MR_JOURNAL_UNFINISHED && journal->range.start == slot->offset_bytes)
            result = resume(run, journal->path, disk->path, error);
    }
    MR_RELEASE(&journals);
    return result;
}

/* One volume's snapshot, and what is made of it. */
struct work {
    struct mr_snapshot snapshot;
    struct mr_newest newest;
    uint8_t *selected;
    struct mr_job job;
    struct mr_report report;
};

static int choose_files(const struct run *run, struct work *work, const char *journal_directory,
                        struct mr_error *error)
{
    if ((run->settings->newest &&
         mr_newest_merge(&work->job, journal_directory, &work->snapshot, &work->newest, error)) ||
        mr_select(&work->snapshot, NULL, run->observer, &work->selected, error))
        return -1;
    work->job.newest = run->settings->newest ? &work->newest : NULL;
    work->job.selected = work->selected;
    return 0;
}

static int restore(struct run *run, const struct mr_pairing *pairing, struct work *work,
                   struct mr_error *error)
{
    struct mr_auto_place journal = {0};
    const struct mr_in_place_options options = {.journal_directory = journal.at.path};
    struct mr_staged *staged = NULL;
    const bool failed =
        mr_auto_open_journal(&run->inventory, pairing, run->settings->journal, &journal, error) ||
        resume_unfinished(run, journal.at.path, pairing, error) ||
        choose_files(run, work, journal.at.path, error) ||
        mr_in_place_stage(&work->job, &options, &work->report, &staged, error) ||
        (mr_in_place_summary(staged)->changed_bytes && mr_in_place_commit(staged, error));

    mr_in_place_close(staged);
    return leave(&journal, failed ? -1 : 0, error);
}

static int check_content(const struct mr_pairing *pairing, const char *location,
                         struct mr_error *error)
{
    if (pairing->fit.kind == MR_FIT_CONTENT || pairing->fit.tried == 0)
        return 0;
    mr_error_set(error, MR_E_REFUSED, "%s is of this disk, but none of its samples is on it",
                 location);
    mr_error_advise(
        error, "The volume was erased or overwritten. madrescue.auto=verify lists what is left.");
    return mr_fail_unchanged(error);
}

static int work_on_volume(struct run *run, const struct mr_pairing *pairing, struct mr_error *error)
{
    const bool writes = run->settings->action == MR_AUTO_RESTORE && run->settings->confirmed;
    const char *location = run->inventory.snapshots.items[pairing->snapshot].entry.location;
    struct work work = {.job = {.snapshot = &work.snapshot,
                                .device_path = run->inventory.disks.items[pairing->disk].path,
                                .depth = run->settings->depth,
                                .observer = run->observer}};
    struct mr_recommendation best = {.remedy = MR_REMEDY_NONE};
    bool failed = (writes && check_content(pairing, location, error)) ||
                  load(run, pairing, &work.snapshot, error) ||
                  (writes ? restore(run, pairing, &work, error)
                          : choose_files(run, &work, NULL, error) ||
                                mr_verify(&work.job, &work.report, &best, error));
    /* It has no command, since the snapshot's medium is not mounted once the run has ended. */
    const struct mr_rendered_advice advice = {mr_remedy_name(best.remedy), best.reason, NULL};
    const struct mr_rendering rendering = {.report = &work.report,
                                           .snapshot = &work.snapshot,
                                           .snapshot_location = location,
                                           .advice = writes ? NULL : &advice};

    failed = failed || mr_auto_report_files(&run->report, &rendering, error);
    mr_report_release(&work.report);
    free(work.selected);
    mr_newest_release(&work.newest);
    mr_snapshot_release(&work.snapshot);
    return failed ? -1 : 0;
}

static int work_on_machine(struct run *run, struct mr_error *error)
{
    struct mr_auto_choice choice = {0};
    int result = mr_auto_choose(&run->inventory, run->report.machine.id,
                                run->settings->partition_number, &choice, error)
                     ? mr_fail_unchanged(error)
                     : 0;

    for (size_t i = 0; i < choice.count && !result; i++) {
        result = mr_check_cancel(run->observer, error);
        if (!result && work_on_volume(run, choice.items[i], error))
            mr_auto_report_failure(&run->report, error,
                                   run->inventory.disks.items[choice.items[i]->disk].path);
    }
    MR_RELEASE(&choice);
    if (result || run->settings->action != MR_AUTO_RESTORE || run->settings->confirmed)
        return result;
    mr_error_set(error, MR_E_REFUSED, "an unattended restore needs madrescue.confirm=yes");
    mr_error_advise(error, "The files were only verified.");
    return mr_fail_unchanged(error);
}

static int send_report(struct run *run, struct mr_error *error)
{
    struct mr_auto_place store = {0};
    /* A volume on which a snapshot merely happened to be found is not ours to write to. */
    const bool beside = !run->settings->store[0] && run->source &&
                        (run->source->is_stick || run->settings->confirmed);
    const bool failed =
        (beside ? mr_auto_open_medium(&run->inventory, run->source, &store, error)
                : mr_auto_open_store(&run->inventory, run->settings->store, &store, error)) ||
        mr_auto_report_send(&run->report, store.at.path, error);

    return leave(&store, failed ? -1 : 0, error);
}

enum mr_auto_outcome mr_auto_run(const struct mr_auto_request *request)
{
    struct run run = {.request = request, .settings = request->settings};
    enum mr_auto_outcome outcome = MR_AUTO_FAILED;
    struct mr_error error;

    run.observer = &run.report.observer;
    if (mr_auto_report_start(&run.report, request, &error)) {
        mr_notice(request->observer, "Stopped: %s.", error.what);
    } else {
        if (take_inventory(&run, &error) ||
            (run.settings->action == MR_AUTO_SNAPSHOT ? snapshot_machine(&run, &error)
                                                      : work_on_machine(&run, &error)))
            mr_auto_report_failure(&run.report, &error, NULL);
        outcome = run.report.outcome;
        /* The work is done by now, and the outcome tells of that. */
        if (mr_auto_report_finish(&run.report, &error) || send_report(&run, &error))
            mr_notice(request->observer, "The report was not saved: %s.", error.what);
    }
    mr_inventory_release(&run.inventory);
    mr_auto_report_release(&run.report);
    return outcome;
}
