/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing a snapshot from a store, and loading it. */
#include <stdio.h>

#include "base/text.h"
#include "snapshot/samples.h"
#include "store/backend/layout.h"
#include "store/catalogue.h"

#define NAMED_RIVALS 3
#define MAX_RESAMPLED 16

/* The snapshots of a store, each with how well it fits: 0 is not at all. */
struct contest {
    const struct mr_wanted *wanted;
    struct mr_backend *backend;
    struct mr_device *device; /* NULL when any will do */
    struct mr_disk disk;
    struct mr_entries entries;
    MR_ARRAY(unsigned) ranks;
    size_t best; /* the newest of the highest rank; entries.count when none fits */
};

static struct mr_short_text time_text(int64_t time_ns)
{
    return mr_time_text(time_ns / 1000000000);
}

static bool is_chosen(const struct contest *contest, const struct mr_header *header,
                      const struct mr_fit *fit)
{
    const struct mr_choice choice = contest->wanted->choice;
    const struct mr_slot *slot = fit ? mr_fit_slot(header, &contest->disk, fit) : NULL;

    if (choice.has_offset)
        return choice.offset_bytes == header->volume.offset_bytes ||
               (fit && fit->origin_bytes == (int64_t)choice.offset_bytes) ||
               (slot && slot->offset_bytes == choice.offset_bytes);
    if (choice.partition_number == 0)
        return true;
    return choice.partition_number ==
           (slot && slot->number ? slot->number : header->volume.partition_number);
}

/* Machines cloned from one image all match by content, so the disk's identity breaks the tie. */
static unsigned rank_of(const struct contest *contest, const struct mr_entry *entry)
{
    struct mr_fit fit;

    if (entry->problem)
        return 0;
    if (!contest->device)
        return is_chosen(contest, &entry->header, NULL);
    mr_fit_header(&entry->header, contest->device, &contest->disk, &fit);
    if (fit.kind == MR_FIT_NONE || !is_chosen(contest, &entry->header, &fit))
        return 0;
    return 2 * (unsigned)fit.kind + fit.same_disk;
}

static int rank_entries(struct contest *contest, struct mr_error *error)
{
    unsigned highest = 0;

    contest->ranks.count = 0;
    contest->best = contest->entries.count;
    for (size_t i = 0; i < contest->entries.count; i++) {
        const struct mr_entry *entry = &contest->entries.items[i];
        const unsigned rank =
            entry->header.taken_ns <= contest->wanted->at_ns ? rank_of(contest, entry) : 0;

        if (MR_PUSH(&contest->ranks, rank, error) ||
            mr_check_cancel(contest->backend->observer, error))
            return -1;
        if (rank > highest) {
            highest = rank;
            contest->best = i;
        }
    }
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
    return result;
}

/* For a copy of a disk, which only content can tie to a snapshot: tries the newest files of watch.
 */
static int resample(struct contest *contest, struct mr_error *error)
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
static int gather(struct contest *contest, struct mr_error *error)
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

    const bool is_known =
        contest->best < contest->entries.count && contest->ranks.items[contest->best] % 2;

    return contest->device && !is_known ? resample(contest, error) : 0;
}

static int refuse_none(const struct contest *contest, struct mr_error *error)
{
    const struct mr_wanted *wanted = contest->wanted;

    mr_error_set(error, MR_E_NOT_FOUND, "the store %s has no snapshot%s%s%s%s", wanted->location,
                 wanted->at_ns != MR_NEWEST ? " as old as " : "",
                 wanted->at_ns != MR_NEWEST ? time_text(wanted->at_ns).text : "",
                 wanted->device_path ? " that fits " : "",
                 wanted->device_path ? wanted->device_path : "");
    return contest->entries.count ? mr_offer(error, MR_DO_LIST_SNAPSHOTS) : -1;
}

static bool same_lineage(const struct contest *contest, size_t a, size_t b)
{
    return mr_lineage_compare(&contest->entries.items[a].header,
                              &contest->entries.items[b].header) == 0;
}

/* Another partition of the same disk is a rival even if it matches worse: it may be the victim. */
static bool is_rival(const struct contest *contest, size_t index)
{
    const struct mr_volume *best = &contest->entries.items[contest->best].header.volume;
    const struct mr_volume *other = &contest->entries.items[index].header.volume;
    const unsigned rank = contest->ranks.items[index];
    const bool apart = other->offset_bytes >= best->offset_bytes + best->size_bytes ||
                       best->offset_bytes >= other->offset_bytes + other->size_bytes;

    return rank == contest->ranks.items[contest->best] || (rank % 2 && apart);
}

static int check_one_volume(const struct contest *contest, struct mr_error *error)
{
    size_t rivals[NAMED_RIVALS];
    size_t count = 0;

    for (size_t i = 0; i < contest->entries.count && count < NAMED_RIVALS; i++) {
        size_t known = 0;

        while (known < count && !same_lineage(contest, rivals[known], i))
            known++;
        if (known == count && is_rival(contest, i))
            rivals[count++] = i;
    }
    if (count < 2)
        return 0;
    mr_error_set(error, MR_E_REFUSED, "the store %s has snapshots of several volumes%s%s",
                 contest->wanted->location, contest->device ? " that fit " : "",
                 contest->device ? contest->wanted->device_path : "");
    mr_error_advise(error, "Name one snapshot.");
    error->actions = MR_DO_LIST_SNAPSHOTS | (contest->device ? MR_DO_CHOOSE_VOLUME : 0);
    for (size_t i = 0; i < count; i++) {
        const struct mr_entry *entry = &contest->entries.items[rivals[i]];

        mr_error_advise(error, "%s is of %s '%s'.", entry->location, entry->header.volume.type,
                        entry->header.volume.label);
    }
    return -1;
}

/* The time of the last state that is wanted, or of the start if the updates cannot be read. */
static int64_t last_wanted_ns(const struct contest *contest, const struct mr_entry *entry)
{
    struct mr_timeline timeline = {0};
    struct mr_error ignored;
    int64_t last = entry->header.taken_ns;

    if (mr_catalogue_timeline(contest->backend, entry->location, &timeline, &ignored) == 0)
        for (size_t i = 0; i < timeline.moments.count; i++)
            if (timeline.moments.items[i].taken_ns <= contest->wanted->at_ns)
                last = MR_MAX(last, timeline.moments.items[i].taken_ns);
    MR_RELEASE(&timeline.moments);
    return last;
}

/* A snapshot that `watch` began earlier may have updates that are newer than the newest start. */
static size_t newest_of_best(const struct contest *contest)
{
    size_t newest = SIZE_MAX;

    for (size_t i = 0; i < contest->entries.count; i++) {
        const struct mr_entry *entry = &contest->entries.items[i];

        if (!contest->ranks.items[i] || !same_lineage(contest, contest->best, i))
            continue;
        if (newest == SIZE_MAX)
            newest = i;
        if (!mr_layout_is_growing(entry->location))
            continue;
        if (newest != i &&
            last_wanted_ns(contest, entry) > contest->entries.items[newest].header.taken_ns)
            newest = i;
        break;
    }
    return newest;
}

static int choose(struct mr_backend *backend, const struct mr_wanted *wanted,
                  char chosen[MR_PATH_BYTES], struct mr_error *error)
{
    struct contest contest = {.wanted = wanted, .backend = backend};
    int result = gather(&contest, error);

    for (size_t i = 0; result == 0 && i < contest.entries.count; i++)
        if (contest.entries.items[i].problem)
            mr_notice(backend->observer, "Passed over: %s.", contest.entries.items[i].problem);
    if (result == 0)
        result = contest.best < contest.entries.count ? check_one_volume(&contest, error)
                                                      : refuse_none(&contest, error);
    if (result == 0)
        result = mr_location_format(chosen, error, "%s",
                                    contest.entries.items[newest_of_best(&contest)].location);
    MR_RELEASE(&contest.ranks);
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

        found = own && !entry->problem && mr_lineage_compare(&own->header, &entry->header) == 0;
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

    if (result == 0)
        result = mr_location_is_store(wanted->location)
                     ? choose(&backend, wanted, loaded, error)
                     : mr_location_format(loaded, error, "%s", wanted->location);
    if (result == 0)
        result = load(&backend, loaded, wanted->at_ns, snapshot, error);
    mr_backend_close(&backend);
    return result;
}
