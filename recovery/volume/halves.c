/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/halves.h"

#include <inttypes.h>

#include "base/text.h"
#include "snapshot/chunks.h"
#include "volume/beacons.h"

#define SECTOR_BYTES 512U
/* Of the files' beacons at an end, so many are tried, and so many must be missed or be found. */
#define END_BEACONS 8U
#define TELLING_WEIGHT 6U
#define HASH_WEIGHT 3U
/* Steps of 1 MiB that are tried from each side of the room behind the volume. */
#define MAX_STEPS 4096U
#define MAX_ROUNDS 12U
#define TWIN_BYTES (8 * MR_KIB)
#define MAX_TWIN_TRIES 65536U

struct detecting {
    struct mr_move *move;
    const struct mr_volume *info;
    int64_t origin_bytes;
    struct mr_beacon missed[END_BEACONS + 1]; /* at the end in hand */
    size_t missed_count;
    bool upwards;
    uint8_t *buffer;
};

static bool holds_at(const struct mr_move *move, const struct mr_volume *info,
                     const struct mr_beacon *beacon, int64_t origin_bytes, uint8_t *buffer)
{
    struct mr_window window;

    return mr_beacon_holds(
        beacon, info,
        mr_window_init(&window, mr_device_io(move->device), origin_bytes, MR_MAX_SIZE_BYTES),
        buffer);
}

static uint32_t weight_of(const struct mr_beacon *beacon)
{
    return beacon->kind == MR_BEACON_LANDMARK ? TELLING_WEIGHT
           : beacon->kind == MR_BEACON_HASH   ? HASH_WEIGHT
                                              : 1;
}

/* The outermost landmark, and the outermost beacons of files until one holds. Returns their weight.
 */
static uint32_t list_missed(struct detecting *work, const struct mr_beacons *beacons)
{
    bool tried_landmark = false;
    bool tried_files = false;
    uint32_t weight = 0;

    work->missed_count = 0;
    for (size_t i = 0, file_count = 0; i < beacons->count; i++) {
        const struct mr_beacon *beacon =
            &beacons->items[work->upwards ? beacons->count - 1 - i : i];
        const bool is_landmark = beacon->kind == MR_BEACON_LANDMARK;

        if (is_landmark ? tried_landmark : tried_files)
            continue;
        const bool holds =
            holds_at(work->move, work->info, beacon, work->origin_bytes, work->buffer);

        if (!holds) {
            work->missed[work->missed_count++] = *beacon;
            weight += weight_of(beacon);
        }
        tried_landmark |= is_landmark;
        tried_files |= !is_landmark &&
                       ((holds && beacon->kind == MR_BEACON_HASH) || ++file_count == END_BEACONS);
    }
    return weight;
}

/* Takes the place as the other half's if enough of what is missed holds there. */
static bool try_place(struct detecting *work, int64_t place_bytes)
{
    const int64_t distance =
        work->upwards ? place_bytes - work->origin_bytes : work->origin_bytes - place_bytes;
    uint32_t weight = 0;
    uint32_t failures = 0;

    /* A move that is further than the volume is long leaves the source whole. */
    if (place_bytes < 0 || distance <= 0 || (uint64_t)distance >= work->info->formatted_bytes ||
        distance % SECTOR_BYTES)
        return false;
    for (size_t i = 0; i < work->missed_count && weight < TELLING_WEIGHT; i++) {
        const bool is_landmark = work->missed[i].kind == MR_BEACON_LANDMARK;

        if (!is_landmark && failures > END_BEACONS - TELLING_WEIGHT)
            continue;
        if (holds_at(work->move, work->info, &work->missed[i], place_bytes, work->buffer))
            weight += weight_of(&work->missed[i]);
        else
            failures += is_landmark ? 0 : weight_of(&work->missed[i]);
    }
    if (weight < TELLING_WEIGHT)
        return false;
    work->move->lower_bytes = MR_MIN(place_bytes, work->origin_bytes);
    work->move->halves = (struct mr_halves){(uint64_t)distance, 0, work->info->size_bytes};
    return true;
}

/* A partition starts or ends there, exactly or as partitioning programs round. */
static bool try_boundary(struct detecting *work, uint64_t boundary_bytes)
{
    const int64_t size = (int64_t)work->info->size_bytes;
    const int64_t boundary = (int64_t)boundary_bytes;
    const int64_t whole_size = (int64_t)mr_round_up(work->info->size_bytes, MR_MIB);
    const int64_t whole_boundary = (int64_t)mr_round_down(boundary_bytes, MR_MIB);

    if (try_place(work, boundary) ||
        (boundary != whole_boundary && try_place(work, whole_boundary + (int64_t)MR_MIB)))
        return true;
    return try_place(work, boundary - size) || (boundary - size != whole_boundary - whole_size &&
                                                try_place(work, whole_boundary - whole_size));
}

static bool try_usual_places(struct detecting *work, const struct mr_disk *disk,
                             const struct mr_header *header)
{
    if (try_place(work, (int64_t)header->volume.offset_bytes - (int64_t)disk->start_bytes) ||
        try_place(work, MR_MIB) || try_place(work, 63 * SECTOR_BYTES) ||
        try_boundary(work, disk->size_bytes))
        return true;
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (try_boundary(work, slot->offset_bytes) ||
            try_boundary(work, slot->offset_bytes + slot->size_bytes))
            return true;
    }
    return false;
}

/* The table may know only the lower place. The upper one ends before the next partition. */
static int try_steps(struct detecting *work, const struct mr_disk *disk, struct mr_error *error)
{
    const uint64_t end = (uint64_t)MR_MAX(work->origin_bytes, 0) + work->info->formatted_bytes;
    uint64_t limit = disk->size_bytes;

    for (size_t i = 0; i < disk->slots.count; i++) {
        if (disk->slots.items[i].offset_bytes >= end)
            limit = MR_MIN(limit, disk->slots.items[i].offset_bytes);
    }
    const uint64_t steps = MR_MIN(limit - MR_MIN(limit, end), work->info->formatted_bytes) / MR_MIB;

    for (uint64_t step = 1; step <= steps; step++) {
        step = step > MAX_STEPS ? MR_MAX(step, steps - MAX_STEPS) : step;
        if (try_place(work, work->origin_bytes + (int64_t)(step * MR_MIB)))
            break;
        if (step % 64 == 0 && mr_check_cancel(work->move->observer, error))
            return -1;
    }
    return 0;
}

static int detect(struct detecting *work, const struct mr_disk *disk,
                  const struct mr_header *header, const struct mr_beacons *beacons,
                  struct mr_error *error)
{
    const bool has_start = list_missed(work, beacons) < TELLING_WEIGHT;

    if (!has_start && try_usual_places(work, disk, header))
        return 0;
    work->upwards = true;
    if (list_missed(work, beacons) < TELLING_WEIGHT || try_usual_places(work, disk, header))
        return 0;
    return has_start ? try_steps(work, disk, error) : 0;
}

int mr_move_detect(struct mr_move *move, const struct mr_disk *disk,
                   const struct mr_snapshot *snapshot, int64_t origin_bytes, bool by_files,
                   struct mr_error *error)
{
    const struct mr_header *header = &snapshot->header;
    struct detecting work = {move, &header->volume, origin_bytes, .buffer = malloc(MR_CHUNK_BYTES)};
    struct mr_beacons beacons = {0};

    move->lower_bytes = origin_bytes;
    if (!work.buffer)
        return mr_fail_memory(error);
    const bool failed =
        (by_files ? mr_beacons_spread(snapshot,
                                      (struct mr_range){0, mr_snapshot_reach_bytes(snapshot) + 1},
                                      &beacons, error)
                  : mr_beacons_of_header(header, &beacons, error)) ||
        detect(&work, disk, header, &beacons, error);

    free(beacons.items);
    free(work.buffer);
    return failed ? -1 : 0;
}

/* Leaves only the beacons that hold at one place alone, each with 1 for the upper place as its
 * value. */
static int vote(const struct mr_move *move, const struct mr_volume *info,
                struct mr_beacons *beacons, struct mr_range range, uint8_t *buffer,
                struct mr_error *error)
{
    size_t kept = 0;

    for (size_t i = 0; i < beacons->count; i++) {
        struct mr_beacon beacon = beacons->items[i];

        if (beacon.offset_bytes < range.start || beacon.offset_bytes >= range.end)
            continue;
        const bool lower = holds_at(move, info, &beacon, move->lower_bytes, buffer);
        const bool upper = holds_at(
            move, info, &beacon, move->lower_bytes + (int64_t)move->halves.distance_bytes, buffer);

        beacon.value = upper;
        if (lower != upper)
            beacons->items[kept++] = beacon;
        if (mr_check_cancel(move->observer, error))
            return -1;
    }
    beacons->count = kept;
    return 0;
}

/* How many of the votes lie before the seam, if as little as possible is to speak against it. */
static size_t find_cut(const struct mr_beacons *votes)
{
    int64_t lead = 0;
    int64_t best_lead = 0;
    size_t best = 0;

    for (size_t i = 0; i < votes->count; i++) {
        lead += (votes->items[i].value ? -1 : 1) * (int64_t)weight_of(&votes->items[i]);
        if (lead > best_lead) {
            best_lead = lead;
            best = i + 1;
        }
    }
    return best;
}

/* Where one place has lost a byte, the other is whole for the distance beyond that byte. */
static void apply_votes(struct mr_move *move, const struct mr_beacons *votes,
                        struct mr_range *range)
{
    const size_t cut = find_cut(votes);
    struct mr_halves *halves = &move->halves;

    if (cut) {
        const struct mr_beacon *last = &votes->items[cut - 1];
        const uint64_t whole = mr_round_down(
            last->offset_bytes + MR_MAX(halves->distance_bytes, last->length_bytes), SECTOR_BYTES);

        halves->lower_end_bytes = MR_MAX(halves->lower_end_bytes, whole);
        range->start = last->offset_bytes + 1;
        move->needs_lower = true;
    }
    if (cut < votes->count) {
        const struct mr_beacon *first = &votes->items[cut];
        const uint64_t end = first->offset_bytes + first->length_bytes;
        const uint64_t whole = mr_round_up(
            end - MR_MIN(end, MR_MAX(halves->distance_bytes, first->length_bytes)), SECTOR_BYTES);

        halves->upper_start_bytes = MR_MIN(halves->upper_start_bytes, whole);
        range->end = first->offset_bytes;
        move->needs_upper = true;
    }
}

int mr_move_narrow(struct mr_move *move, const struct mr_snapshot *snapshot, struct mr_error *error)
{
    struct mr_range range = {0, snapshot->header.volume.size_bytes};
    struct mr_beacons beacons = {0};
    uint8_t *buffer = malloc(MR_CHUNK_BYTES);
    int result = buffer ? 0 : mr_fail_memory(error);

    for (unsigned round = 0; round < MAX_ROUNDS && !result && (!round || beacons.count); round++) {
        result = mr_beacons_spread(snapshot, range, &beacons, error) ||
                 vote(move, &snapshot->header.volume, &beacons, range, buffer, error);
        if (!result)
            apply_votes(move, &beacons, &range);
    }
    free(beacons.items);
    free(buffer);
    return result ? -1 : 0;
}

static bool is_at_both_places(const struct mr_move *move, uint64_t offset_bytes)
{
    struct mr_io *device = mr_device_io(move->device);
    const uint64_t at = (uint64_t)move->lower_bytes + offset_bytes;
    uint8_t lower[TWIN_BYTES];
    uint8_t upper[TWIN_BYTES];
    struct mr_error ignored;

    /* Each half of it must be more than one sector repeated, which could be anywhere. */
    return !mr_io_read(device, at, lower, sizeof lower, &ignored) &&
           memcmp(lower, lower + SECTOR_BYTES, TWIN_BYTES / 2 - SECTOR_BYTES) != 0 &&
           memcmp(lower + TWIN_BYTES / 2, lower + TWIN_BYTES / 2 + SECTOR_BYTES,
                  TWIN_BYTES / 2 - SECTOR_BYTES) != 0 &&
           !mr_io_read(device, at + move->halves.distance_bytes, upper, sizeof upper, &ignored) &&
           memcmp(lower, upper, sizeof lower) == 0;
}

static int close_gap(struct mr_move *move, struct mr_error *error)
{
    struct mr_halves *halves = &move->halves;
    const uint64_t start =
        halves->lower_end_bytes - MR_MIN(halves->lower_end_bytes, halves->distance_bytes);
    const uint64_t end = halves->upper_start_bytes + halves->distance_bytes;
    const uint64_t step = mr_round_up(
        MR_MAX(halves->distance_bytes / 16, (end - start) / MAX_TWIN_TRIES), TWIN_BYTES);

    for (uint64_t at = mr_round_up(start, TWIN_BYTES);
         at < end && halves->lower_end_bytes < halves->upper_start_bytes; at += step) {
        if (mr_check_cancel(move->observer, error))
            return -1;
        if (is_at_both_places(move, at))
            halves->lower_end_bytes = halves->upper_start_bytes = at;
    }
    return 0;
}

int mr_move_settle(struct mr_move *move, struct mr_error *error)
{
    struct mr_halves *halves = &move->halves;

    if (!move->needs_lower || !move->needs_upper) {
        move->lower_bytes += move->needs_upper ? (int64_t)halves->distance_bytes : 0;
        *halves = (struct mr_halves){0};
        return 0;
    }
    if (halves->lower_end_bytes < halves->upper_start_bytes && close_gap(move, error))
        return -1;
    if (halves->lower_end_bytes > halves->upper_start_bytes)
        halves->lower_end_bytes = halves->upper_start_bytes = mr_round_down(
            halves->upper_start_bytes + (halves->lower_end_bytes - halves->upper_start_bytes) / 2,
            SECTOR_BYTES);
    mr_notice(move->observer,
              "A move of the volume was interrupted. Its first %s lie at byte %" PRId64
              ", and the rest %s further on. The two parts are read as one.",
              mr_size_text(halves->lower_end_bytes).text, move->lower_bytes,
              mr_size_text(halves->distance_bytes).text);
    return 0;
}
