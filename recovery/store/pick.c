/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/pick.h"

#include <inttypes.h>

#include "base/text.h"
#include "snapshot/chunks.h"
#include "snapshot/samples.h"
#include "volume/clones.h"

#define NAMED_RIVALS 3
#define MAX_COMPARED 32
#define NOBODY SIZE_MAX

/* Snapshots by their index, newest first. */
struct rivals {
    size_t *items;
    size_t count;
    size_t capacity;
};

typedef bool test_one(const struct mr_contest *contest, size_t index);
typedef bool test_two(const struct mr_contest *contest, size_t a, size_t b);

static const struct mr_header *header_of(const struct mr_contest *contest, size_t index)
{
    return &contest->entries.items[index].header;
}

static unsigned rank_of(const struct mr_contest *contest, size_t index)
{
    return contest->standings.items[index].rank;
}

void mr_contest_find_best(struct mr_contest *contest)
{
    unsigned highest = 0;

    contest->best = contest->entries.count;
    for (size_t i = 0; i < contest->entries.count; i++) {
        if (rank_of(contest, i) > highest) {
            highest = rank_of(contest, i);
            contest->best = i;
        }
    }
}

/* Takes the others out of the contest, unless that would leave none. */
static void narrow(struct mr_contest *contest, test_one *stays)
{
    bool any = false;

    for (size_t i = 0; i < contest->entries.count; i++)
        any |= rank_of(contest, i) && stays(contest, i);
    for (size_t i = 0; any && i < contest->entries.count; i++)
        if (!stays(contest, i))
            contest->standings.items[i].rank = 0;
    mr_contest_find_best(contest);
}

/* The newest of each group of `alike` ones, among those that `count`. */
static int find_rivals(const struct mr_contest *contest, test_one *counts, test_two *alike,
                       struct rivals *rivals, struct mr_error *error)
{
    rivals->count = 0;
    for (size_t i = 0; i < contest->entries.count; i++) {
        size_t known = 0;

        if (!rank_of(contest, i) || !counts(contest, i))
            continue;
        while (known < rivals->count && !alike(contest, rivals->items[known], i))
            known++;
        if (known == rivals->count && MR_PUSH(rivals, i, error))
            return -1;
    }
    return 0;
}

static bool same_volume(const struct mr_contest *contest, size_t a, size_t b)
{
    return mr_catalogue_compare_volumes(header_of(contest, a), header_of(contest, b)) == 0;
}

static bool same_machine(const struct mr_contest *contest, size_t a, size_t b)
{
    return !mr_machines_differ(header_of(contest, a), header_of(contest, b));
}

static bool same_history(const struct mr_contest *contest, size_t a, size_t b)
{
    return same_volume(contest, a, b) &&
           (same_machine(contest, a, b) || !mr_serial_is_common(&header_of(contest, a)->disk));
}

/*
 * Another partition of the same disk is a rival even if it matches worse: it may be the victim. A
 * stranger's disk that merely has the same common serial number is not.
 */
static bool is_rival(const struct mr_contest *contest, size_t index)
{
    const struct mr_header *header = header_of(contest, index);
    const struct mr_volume *best = &header_of(contest, contest->best)->volume;
    const struct mr_volume *other = &header->volume;
    const bool apart = other->offset_bytes >= best->offset_bytes + best->size_bytes ||
                       best->offset_bytes >= other->offset_bytes + other->size_bytes;
    const bool stranger =
        mr_serial_is_common(&header->disk) && !same_machine(contest, contest->best, index) &&
        strcmp(header->table.id, header_of(contest, contest->best)->table.id) != 0;

    return rank_of(contest, index) == rank_of(contest, contest->best) ||
           (contest->standings.items[index].fit.same_disk && apart && !stranger);
}

static bool is_as_saved(const struct mr_contest *contest, size_t index)
{
    return contest->standings.items[index].as_saved;
}

static bool is_of_best_volume(const struct mr_contest *contest, size_t index)
{
    return same_volume(contest, contest->best, index);
}

static bool is_own(const struct mr_contest *contest, size_t index)
{
    return mr_provenance_of(header_of(contest, index)) == MR_TAKEN_HERE;
}

static bool is_own_rival(const struct mr_contest *contest, size_t index)
{
    return is_own(contest, index) && is_rival(contest, index);
}

static bool has_table(const struct mr_contest *contest, size_t index)
{
    return header_of(contest, index)->table.kind != MR_TABLE_NONE;
}

static void refuse_several(const struct mr_contest *contest, const char *what,
                           struct mr_error *error)
{
    mr_error_set(error, MR_E_REFUSED, "the store %s has snapshots %s%s%s",
                 contest->wanted->location, what, contest->device ? " that fit " : "",
                 contest->device ? contest->wanted->device_path : "");
    mr_error_advise(error, "Name one snapshot.");
    error->actions = MR_DO_LIST_SNAPSHOTS;
}

/* A partition or an offset is offered only where it would tell the rivals apart. */
static int refuse_volumes(const struct mr_contest *contest, const struct rivals *rivals,
                          struct mr_error *error)
{
    const uint64_t first_bytes = header_of(contest, rivals->items[0])->volume.offset_bytes;

    refuse_several(contest, "of several volumes", error);
    for (size_t i = 0; i < rivals->count; i++) {
        const struct mr_entry *entry = &contest->entries.items[rivals->items[i]];
        const struct mr_volume *volume = &entry->header.volume;

        if (contest->device && volume->offset_bytes != first_bytes)
            error->actions |= MR_DO_CHOOSE_VOLUME;
        if (i < NAMED_RIVALS)
            mr_error_advise(error, "%s is of %s '%s' at byte %" PRIu64 ".", entry->location,
                            volume->type, volume->label, volume->offset_bytes);
    }
    return -1;
}

static int settle_volume(struct mr_contest *contest, struct rivals *rivals, struct mr_error *error)
{
    if (find_rivals(contest, is_rival, same_volume, rivals, error))
        return -1;
    if (rivals->count > 1) {
        /* One partition of today may cover several old ones. */
        narrow(contest, is_as_saved);
        if (find_rivals(contest, is_rival, same_volume, rivals, error))
            return -1;
    }
    return rivals->count > 1 ? refuse_volumes(contest, rivals, error) : 0;
}

/* What became of the samples that one snapshot has and another has not. */
struct tally {
    uint32_t found;
    uint32_t missed;
};

static struct tally tally_of(const struct mr_contest *contest, size_t index, size_t against)
{
    const struct mr_header *header = header_of(contest, index);
    const struct mr_header *other = header_of(contest, against);
    uint8_t *buffer = contest->device ? malloc(MR_CHUNK_BYTES) : NULL;
    struct tally tally = {0};
    struct mr_window window;

    if (!buffer)
        return tally;
    struct mr_io *volume =
        mr_window_init(&window, mr_device_io(contest->device),
                       contest->standings.items[index].fit.origin_bytes, header->volume.size_bytes);
    for (uint32_t i = 0; i < header->sample_count; i++) {
        const struct mr_sample *sample = &header->samples[i];
        bool shared = false;

        for (uint32_t j = 0; j < other->sample_count; j++)
            shared |= other->samples[j].offset_bytes == sample->offset_bytes &&
                      other->samples[j].hash == sample->hash;
        if (!shared)
            ++*(mr_sample_matches(sample, volume, buffer) ? &tally.found : &tally.missed);
    }
    free(buffer);
    return tally;
}

/* Whether the disk has all that sets one snapshot apart from another. */
static bool disk_bears_out(const struct mr_contest *contest, size_t index, size_t against)
{
    const struct tally tally = tally_of(contest, index, against);

    return tally.found && !tally.missed;
}

/* A clone's disk may have been put in this machine, in the place of its own. */
static bool disk_contradicts(const struct mr_contest *contest, size_t own, size_t other)
{
    const struct tally tally = tally_of(contest, own, other);

    return rank_of(contest, own) < rank_of(contest, other) ||
           (tally.missed && !tally.found && disk_bears_out(contest, other, own));
}

/* Of the newest snapshot that each machine took of one volume; NOBODY if it would be a guess. */
static size_t likeliest_machine(const struct mr_contest *contest, const struct rivals *rivals)
{
    const size_t newest = rivals->items[0];
    size_t own = NOBODY;

    for (size_t i = 0; i < rivals->count && own == NOBODY; i++)
        if (is_own(contest, rivals->items[i]))
            own = rivals->items[i];
    /* With a serial number of its own, it is one disk that has been in several machines. */
    if (!mr_serial_is_common(&header_of(contest, newest)->disk))
        return own == NOBODY || disk_bears_out(contest, newest, own) ? newest : own;
    for (size_t i = 0; i < rivals->count && own != NOBODY; i++)
        if (disk_contradicts(contest, own, rivals->items[i]))
            return NOBODY;
    return own;
}

static int refuse_machines(const struct mr_contest *contest, const struct rivals *rivals,
                           struct mr_error *error)
{
    refuse_several(contest, "of several cloned machines", error);
    for (size_t i = 0; i < MR_MIN(rivals->count, NAMED_RIVALS); i++) {
        const struct mr_entry *entry = &contest->entries.items[rivals->items[i]];

        mr_error_advise(error, "%s is of '%s'%s%s.", entry->location, entry->header.machine,
                        entry->header.machine_id[0] ? ", UUID " : "", entry->header.machine_id);
    }
    return -1;
}

/* Leaves one machine's snapshots of the best volume in the contest. */
static int settle_machine(struct mr_contest *contest, struct rivals *rivals, struct mr_error *error)
{
    narrow(contest, is_of_best_volume);
    if (find_rivals(contest, is_of_best_volume, same_machine, rivals, error))
        return -1;
    if (rivals->count < 2)
        return 0;

    const size_t chosen = likeliest_machine(contest, rivals);

    if (chosen == NOBODY)
        return refuse_machines(contest, rivals, error);

    const struct mr_entry *other =
        &contest->entries.items[rivals->items[rivals->items[0] == chosen]];

    mr_notice(contest->backend->observer,
              "Several machines took snapshots of this volume, and %s is used. If that is wrong, "
              "name another, such as %s of '%s'.",
              is_own(contest, chosen) ? "this machine's" : "the newest", other->location,
              other->header.machine);
    for (size_t i = 0; i < contest->entries.count; i++)
        if (!same_machine(contest, chosen, i))
            contest->standings.items[i].rank = 0;
    contest->best = chosen;
    return 0;
}

/* Whether `table` is the same table as `part`, with at most some partitions more. */
static bool table_includes(const struct mr_table *table, const struct mr_table *part)
{
    bool includes = table->kind == part->kind && strcmp(table->id, part->id) == 0;

    for (size_t i = 0; includes && i < part->partitions.count; i++) {
        const struct mr_partition *wanted = &part->partitions.items[i];

        includes = false;
        for (size_t j = 0; j < table->partitions.count; j++)
            includes |= table->partitions.items[j].offset_bytes == wanted->offset_bytes &&
                        table->partitions.items[j].size_bytes == wanted->size_bytes;
    }
    return includes;
}

/* The best of the rivals whose table has a place for the partitions of all, or NOBODY. */
static size_t fullest_table(const struct mr_contest *contest, const struct rivals *rivals)
{
    size_t fullest = NOBODY;

    for (size_t i = 0; i < rivals->count; i++) {
        const size_t index = rivals->items[i];
        bool serves = fullest == NOBODY || rank_of(contest, index) > rank_of(contest, fullest);

        for (size_t j = 0; serves && j < rivals->count; j++)
            serves = table_includes(&header_of(contest, index)->table,
                                    &header_of(contest, rivals->items[j])->table);
        if (serves)
            fullest = index;
    }
    return fullest;
}

static int refuse_tables(const struct mr_contest *contest, const struct rivals *rivals,
                         struct mr_error *error)
{
    refuse_several(contest, "with different partition tables", error);
    for (size_t i = 0; i < MR_MIN(rivals->count, NAMED_RIVALS); i++) {
        const struct mr_entry *entry = &contest->entries.items[rivals->items[i]];
        const size_t count = entry->header.table.partitions.count;

        mr_error_advise(error, "%s has the table of %s, with %zu partition%s.", entry->location,
                        mr_time_text(entry->header.taken_ns / 1000000000).text, count,
                        count == 1 ? "" : "s");
    }
    return -1;
}

/* A table belongs to the disk, so snapshots of several volumes are no rivals if they agree on it.
 */
static int settle_table(struct mr_contest *contest, struct rivals *rivals, struct mr_error *error)
{
    narrow(contest, has_table);
    if (find_rivals(contest, is_rival, same_history, rivals, error))
        return -1;
    if (rivals->count < 2)
        return 0;

    size_t fullest = fullest_table(contest, rivals);

    if (fullest == NOBODY) {
        struct rivals own = {0};
        const int result = find_rivals(contest, is_own_rival, same_history, &own, error);

        fullest = fullest_table(contest, &own);
        MR_RELEASE(&own);
        if (result)
            return -1;
    }
    if (fullest == NOBODY)
        return refuse_tables(contest, rivals, error);
    for (size_t i = 0; i < contest->entries.count; i++)
        if (i != fullest)
            contest->standings.items[i].rank = 0;
    contest->best = fullest;
    return 0;
}

/* The time of the last state that is wanted, or of the start if the updates cannot be read. */
static int64_t last_wanted_ns(const struct mr_contest *contest, const struct mr_entry *entry)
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
static size_t newest_left(const struct mr_contest *contest)
{
    size_t newest = NOBODY;

    for (size_t i = 0; i < contest->entries.count; i++) {
        const struct mr_entry *entry = &contest->entries.items[i];

        if (!rank_of(contest, i))
            continue;
        if (newest == NOBODY)
            newest = i;
        if (!mr_layout_is_growing(entry->location))
            continue;
        if (newest != i && last_wanted_ns(contest, entry) > header_of(contest, newest)->taken_ns)
            newest = i;
        break;
    }
    return newest;
}

/* No refusal, as one machine whose latest files were overwritten looks just the same. */
static void warn_of_namesake(const struct mr_contest *contest, size_t picked)
{
    size_t compared = 0;

    if (!mr_machine_is_anonymous(header_of(contest, picked)))
        return;
    for (size_t i = 0; i < contest->entries.count && compared < MAX_COMPARED; i++) {
        if (i == picked || !rank_of(contest, i))
            continue;
        compared++;
        if (disk_contradicts(contest, picked, i)) {
            mr_notice(contest->backend->observer,
                      "The newest snapshot is used, but %s fits the disk better. If this machine "
                      "has a clone with the same name, the newest may be the clone's.",
                      contest->entries.items[i].location);
            return;
        }
    }
}

int mr_contest_pick(struct mr_contest *contest, size_t *picked, struct mr_error *error)
{
    struct rivals rivals = {0};
    const bool failed = (contest->wanted->for_table ? settle_table(contest, &rivals, error)
                                                    : settle_volume(contest, &rivals, error)) ||
                        settle_machine(contest, &rivals, error);

    MR_RELEASE(&rivals);
    if (failed)
        return -1;
    *picked = newest_left(contest);
    warn_of_namesake(contest, *picked);
    return 0;
}
