/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing a snapshot from a store, and loading it. */
#include <stdio.h>

#include "base/text.h"
#include "fs/ntfs/read/amend.h"
#include "snapshot/samples.h"
#include "store/backend/layout.h"
#include "store/pick.h"
#include "volume/clones.h"

#define MAX_RESAMPLED 16

static struct mr_short_text time_text(int64_t time_ns)
{
    return mr_time_text(time_ns / 1000000000);
}

/* By what the volume's place was when the snapshot was taken. */
static bool is_chosen_as_saved(struct mr_choice choice, const struct mr_volume *volume)
{
    if (choice.has_offset)
        return choice.offset_bytes == volume->offset_bytes;
    return !choice.partition_number || choice.partition_number == volume->partition_number;
}

static bool has_partition(const struct mr_disk *disk, uint32_t number)
{
    for (size_t i = 0; i < disk->slots.count; i++)
        if (disk->slots.items[i].number == number)
            return true;
    return false;
}

/* A number means today's partition if there is one, and else the one that the snapshot knew. */
static bool is_chosen(const struct mr_contest *contest, const struct mr_header *header,
                      const struct mr_standing *standing)
{
    const struct mr_choice choice = contest->wanted->choice;
    const struct mr_slot *slot = mr_fit_slot(header, &contest->disk, &standing->fit);

    if (choice.has_offset)
        return standing->as_saved || standing->fit.origin_bytes == (int64_t)choice.offset_bytes ||
               (slot && slot->offset_bytes == choice.offset_bytes);
    if (choice.partition_number && slot && has_partition(&contest->disk, choice.partition_number))
        return choice.partition_number == slot->number;
    return standing->as_saved;
}

/* Machines cloned from one image all match by content, so the disk's identity breaks the tie. */
static struct mr_standing standing_of(const struct mr_contest *contest,
                                      const struct mr_entry *entry)
{
    struct mr_standing standing = {
        .as_saved = is_chosen_as_saved(contest->wanted->choice, &entry->header.volume)};

    if (entry->problem || entry->header.taken_ns > contest->wanted->at_ns)
        return standing;
    if (!contest->device) {
        standing.rank = standing.as_saved;
        return standing;
    }
    mr_fit_header(&entry->header, contest->device, &contest->disk, &standing.fit);
    if (standing.fit.kind != MR_FIT_NONE && is_chosen(contest, &entry->header, &standing))
        standing.rank = 2 * (unsigned)standing.fit.kind + standing.fit.same_disk;
    return standing;
}

static int rank_entries(struct mr_contest *contest, struct mr_error *error)
{
    contest->standings.count = 0;
    for (size_t i = 0; i < contest->entries.count; i++) {
        const struct mr_standing standing = standing_of(contest, &contest->entries.items[i]);

        if (MR_PUSH(&contest->standings, standing, error) ||
            mr_check_cancel(contest->backend->observer, error))
            return -1;
    }
    mr_contest_find_best(contest);
    return 0;
}

/* A header's samples are of the first state, whose files may all have changed by a later one. */
static int read_state(struct mr_backend *backend, const char *location, int64_t at_ns,
                      const struct mr_observer *observer, struct mr_snapshot *snapshot,
                      struct mr_error *error)
{
    struct mr_io *io;

    if (backend->ops->open(backend, location, true, &io, error))
        return -1;

    const int result = mr_snapshot_read(io, at_ns, observer, snapshot, error);

    backend->ops->close(io);
    if (result == 0 && snapshot->header.hashed && snapshot->header.origin == MR_ORIGIN_MOUNTED)
        mr_samples_choose(snapshot);
    return result ? result : mr_ntfs_amend(snapshot, error);
}

/* For a copy of a disk, which only content can tie to a snapshot: tries the newest files of watch.
 */
static int resample(struct mr_contest *contest, struct mr_error *error)
{
    size_t tried = 0;

    for (size_t i = 0; i < contest->entries.count && tried < MAX_RESAMPLED; i++) {
        struct mr_entry *entry = &contest->entries.items[i];
        struct mr_snapshot state = {0};

        if (entry->problem || !mr_layout_is_growing(entry->location) ||
            entry->header.taken_ns > contest->wanted->at_ns)
            continue;
        tried++;
        if (read_state(contest->backend, entry->location, contest->wanted->at_ns, NULL, &state,
                       error) == 0) {
            entry->header.sample_count = state.header.sample_count;
            memcpy(entry->header.samples, state.header.samples, sizeof state.header.samples);
        }
        mr_snapshot_release(&state);
    }
    return tried ? rank_entries(contest, error) : 0;
}

/* The disk's own directory first: the whole store is read only when nothing there fits. */
static int gather(struct mr_contest *contest, struct mr_error *error)
{
    const char *store = contest->wanted->location;

    if (contest->wanted->device_path) {
        if (mr_device_open(contest->wanted->device_path, MR_READ_ONLY, &contest->device, error) ||
            mr_disk_probe(contest->device, &contest->disk, error) ||
            mr_catalogue_list_disk(contest->backend, store, &contest->disk, &contest->entries,
                                   error) ||
            rank_entries(contest, error))
            return -1;
        if (contest->best < contest->entries.count)
            return 0;
        mr_entries_release(&contest->entries);
    }
    if (mr_catalogue_list(contest->backend, store, MR_STORE_DEPTH, &contest->entries, error) ||
        rank_entries(contest, error))
        return -1;

    const bool is_known = contest->best < contest->entries.count &&
                          contest->standings.items[contest->best].fit.same_disk;

    return contest->device && !is_known ? resample(contest, error) : 0;
}

static int refuse_none(const struct mr_contest *contest, struct mr_error *error)
{
    const struct mr_wanted *wanted = contest->wanted;

    mr_error_set(error, MR_E_NOT_FOUND, "the store %s has no snapshot%s%s%s%s", wanted->location,
                 wanted->at_ns != MR_NEWEST ? " as old as " : "",
                 wanted->at_ns != MR_NEWEST ? time_text(wanted->at_ns).text : "",
                 wanted->device_path ? " that fits " : "",
                 wanted->device_path ? wanted->device_path : "");
    return contest->entries.count ? mr_offer(error, MR_DO_LIST_SNAPSHOTS) : -1;
}

static int choose(struct mr_backend *backend, const struct mr_wanted *wanted,
                  char chosen[MR_PATH_BYTES], struct mr_error *error)
{
    struct mr_contest contest = {.wanted = wanted, .backend = backend};
    size_t picked = 0;
    int result = gather(&contest, error);

    for (size_t i = 0; result == 0 && i < contest.entries.count; i++)
        if (contest.entries.items[i].problem)
            mr_notice(backend->observer, "Passed over: %s.", contest.entries.items[i].problem);
    if (result == 0)
        result = contest.best < contest.entries.count ? mr_contest_pick(&contest, &picked, error)
                                                      : refuse_none(&contest, error);
    if (result == 0)
        result = mr_location_format(chosen, error, "%s", contest.entries.items[picked].location);
    MR_RELEASE(&contest.standings);
    mr_entries_release(&contest.entries);
    mr_disk_release(&contest.disk);
    mr_device_close(contest.device);
    return result;
}

/* Looks beside a snapshot for the one of the same volume that came before it. */
static bool find_previous(struct mr_backend *backend, const char *location,
                          char previous[MR_PATH_BYTES])
{
    const struct mr_entry *own = NULL;
    struct mr_entries entries = {0};
    struct mr_error ignored;
    struct mr_objects objects = {0};
    char own_location[MR_PATH_BYTES];
    bool found = false;

    const bool listed =
        !mr_catalogue_list_beside(backend, location, &objects, own_location, &ignored) &&
        !mr_catalogue_read(backend, &objects, &entries, &ignored);

    for (size_t i = 0; listed && i < entries.count && !found; i++) {
        const struct mr_entry *entry = &entries.items[i];

        found = own && !entry->problem &&
                mr_catalogue_compare_volumes(&own->header, &entry->header) == 0 &&
                !mr_machines_differ(&own->header, &entry->header);
        if (found)
            snprintf(previous, MR_PATH_BYTES, "%s", entry->location);
        else if (strcmp(entry->location, own_location) == 0)
            own = entry;
    }
    mr_entries_release(&entries);
    mr_objects_release(&objects);
    return found;
}

static int load(struct mr_backend *backend, const char *location, int64_t at_ns,
                struct mr_snapshot *snapshot, struct mr_error *error)
{
    char previous[MR_PATH_BYTES];
    const int result = read_state(backend, location, at_ns, backend->observer, snapshot, error);
    const bool corrupt = result ? error->cause == MR_E_CORRUPT : snapshot->bad_frames > 0;

    if (!corrupt || !find_previous(backend, location, previous))
        return result;
    if (result)
        return mr_advise(error, "The previous snapshot of this volume is %s.", previous);
    mr_notice(backend->observer,
              "Only the good parts of %s are used. For the other files, try the previous snapshot "
              "of this volume: %s",
              location, previous);
    return 0;
}

int mr_store_load(const struct mr_wanted *wanted, const struct mr_observer *observer,
                  struct mr_snapshot *snapshot, char loaded[MR_PATH_BYTES], struct mr_error *error)
{
    struct mr_backend backend;
    int result = mr_backend_open(&backend, wanted->location, observer, error);

    backend.takes_earlier_state = true;
    if (result == 0)
        result = mr_location_is_store(wanted->location)
                     ? choose(&backend, wanted, loaded, error)
                     : mr_location_format(loaded, error, "%s", wanted->location);
    if (result == 0)
        result = load(&backend, loaded, wanted->at_ns, snapshot, error);
    mr_backend_close(&backend);
    return result;
}
