/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The allocation maps. $Bitmap is read once, a window at a time, and never held whole. */
#include <inttypes.h>

#include "base/sort.h"
#include "fs/ntfs/check/state.h"

#define WINDOW_BYTES (256U << 10)
#define MAX_RECORD_MAP_BYTES (512U << 20)
#define COMPARED_BYTES 4096U

/* Clusters [first, end), as $Bitmap has them and as the claims imply. */
struct window {
    struct mr_ntfs_checker *checker;
    struct mr_ntfs_runs map_runs;
    struct mr_ntfs_runs past_map_runs;
    struct mr_ranges guarded; /* changed bytes that are not known to have been metadata */
    size_t next_claim;
    size_t next_release;
    uint64_t first;
    uint64_t end;
    uint8_t actual[WINDOW_BYTES];
    uint8_t expected[WINDOW_BYTES];
};

int mr_ntfs_claim_runs(struct mr_ntfs_side *side, uint32_t owner, bool writable)
{
    struct mr_ntfs_checker *checker = side->checker;
    const uint32_t unit = side->mft.geometry.cluster_bytes;

    for (size_t i = 0; i < checker->runs.count && checker->with_maps; i++) {
        const struct mr_run *run = &checker->runs.items[i];
        const uint64_t end = (run->offset_bytes + run->length_bytes) / unit;

        if (side->is_past && writable &&
            mr_ranges_add(&checker->writable, run->offset_bytes, run->length_bytes, checker->error))
            return -1;
        for (uint64_t first = run->offset_bytes / unit; first < end; first += UINT32_MAX) {
            const struct mr_ntfs_claim claim = {first, (uint32_t)MR_MIN(end - first, UINT32_MAX),
                                                owner};

            if (MR_PUSH(&side->claims, claim, checker->error))
                return -1;
        }
    }
    return 0;
}

int mr_ntfs_load_record_map(struct mr_ntfs_side *side)
{
    const struct mr_ntfs_mft *mft = &side->mft;
    struct mr_ntfs_buffer *map = &side->record_map;
    struct mr_error *error = side->checker->error;
    struct mr_ntfs_attribute attribute;

    if (mr_ntfs_load(mft, MR_NTFS_MFT, &side->loader, error))
        return mr_ntfs_fault_from_error(side, "record-map", MR_NTFS_MFT);
    if (mr_ntfs_file_find(&side->loader.file, MR_NTFS_AT_BITMAP, "", &attribute) &&
        mr_ntfs_file_value(&side->loader.file, &attribute, &mft->geometry, mft->volume,
                           MR_MIN(MAX_RECORD_MAP_BYTES, mft->volume->size_bytes), map, error))
        return mr_ntfs_fault_from_error(side, "record-map", MR_NTFS_MFT);
    if (!map->count)
        mr_ntfs_fault(side, "record-map", MR_NTFS_MFT, "it has no bitmap of records");
    for (uint64_t number = mft->record_count; number < map->count * 8; number++) {
        if (mr_ntfs_bit(map, number) && side->checker->only_directory == MR_NONE) {
            mr_ntfs_fault(side, "record-map", MR_NTFS_MFT,
                          "record %" PRIu64 " is marked used but lies beyond the MFT", number);
            break;
        }
    }
    return 0;
}

static uint64_t end_of(const struct mr_ntfs_claim *claim)
{
    return claim->first_cluster + claim->cluster_count;
}

/* Sorts the claims and reports overlaps, which it cuts off, so that those left are disjoint. */
static void separate_claims(struct mr_ntfs_side *side)
{
    size_t kept = 0;

    MR_SORT_BY(&side->claims, struct mr_ntfs_claim, first_cluster, NULL);
    for (size_t i = 0; i < side->claims.count; i++) {
        struct mr_ntfs_claim claim = side->claims.items[i];
        const struct mr_ntfs_claim *last = kept ? &side->claims.items[kept - 1] : NULL;

        if (last && claim.first_cluster < end_of(last)) {
            mr_ntfs_fault(side, "cross-linked", claim.owner,
                          "its cluster %" PRIu64 " also belongs to record %" PRIu32,
                          claim.first_cluster, last->owner);
            if (end_of(&claim) <= end_of(last))
                continue;
            claim.cluster_count = (uint32_t)(end_of(&claim) - end_of(last));
            claim.first_cluster = end_of(last);
        }
        side->claims.items[kept++] = claim;
    }
    side->claims.count = kept;
}

static bool bit_at(const uint8_t *bits, uint64_t index)
{
    return bits[index / 8] >> index % 8 & 1;
}

/* Sets or clears bits [from, to). Returns whether any of them was set before. */
static bool fill_bits(uint8_t *bits, uint64_t from, uint64_t to, bool value)
{
    bool was_set = false;

    while (from < to) {
        const size_t bytes = from % 8 == 0 ? (size_t)(to - from) / 8 : 0;

        if (bytes) {
            was_set |= !mr_is_zero(bits + from / 8, bytes);
            memset(bits + from / 8, value ? 0xff : 0, bytes);
            from += 8 * bytes;
        } else {
            was_set |= bit_at(bits, from);
            bits[from / 8] =
                (uint8_t)((bits[from / 8] & ~(1U << from % 8)) | (unsigned)value << from % 8);
            from++;
        }
    }
    return was_set;
}

static void apply_claims(struct window *window, struct mr_ntfs_side *side, size_t *next)
{
    for (; *next < side->claims.count; ++*next) {
        const struct mr_ntfs_claim *claim = &side->claims.items[*next];

        if (claim->first_cluster >= window->end)
            return;
        if (fill_bits(window->expected, MR_MAX(claim->first_cluster, window->first) - window->first,
                      MR_MIN(end_of(claim), window->end) - window->first, !side->is_past))
            mr_ntfs_fault(side, "cross-linked", claim->owner,
                          "clusters from %" PRIu64 " on belonged to another file already",
                          claim->first_cluster);
        if (end_of(claim) > window->end)
            return;
    }
}

static void report_difference(struct mr_ntfs_checker *checker, uint64_t first, uint64_t count,
                              bool marked_used)
{
    uint32_t owner = MR_NTFS_BITMAP;

    if (marked_used && checker->only_directory != MR_NONE)
        return;
    for (size_t i = 0;
         !marked_used && checker->verdict->fault_count < MR_VERDICT_FAULTS &&
         i < checker->now.claims.count && checker->now.claims.items[i].first_cluster <= first;
         i++) {
        if (end_of(&checker->now.claims.items[i]) > first)
            owner = checker->now.claims.items[i].owner;
    }
    mr_ntfs_fault(&checker->now, marked_used ? "leaked" : "marked-free", owner,
                  "clusters %" PRIu64 " to %" PRIu64 " are %s", first, first + count - 1,
                  marked_used ? "marked used but belong to no file" : "in use but marked free");
}

static void compare_window(const struct window *window)
{
    const uint64_t count = window->end - window->first;
    const size_t whole_bytes = (size_t)count / 8;
    uint64_t at = memcmp(window->actual, window->expected, whole_bytes) == 0 ? 8 * whole_bytes : 0;

    while (at < count) {
        const uint64_t start = at;
        const bool marked_used = bit_at(window->actual, at);

        while (at < count && bit_at(window->actual, at) == marked_used &&
               bit_at(window->expected, at) != marked_used)
            at++;
        if (at > start)
            report_difference(window->checker, window->first + start, at - start, marked_used);
        else
            at += at % 8 == 0 && window->actual[at / 8] == window->expected[at / 8] ? 8 : 1;
    }
}

static bool bytes_differ(const struct mr_ntfs_checker *checker, uint64_t offset, size_t length)
{
    uint8_t now[COMPARED_BYTES];
    uint8_t past[COMPARED_BYTES];

    return mr_io_read(checker->now.mft.volume, offset, now, length, checker->error) ||
           mr_io_read(checker->past.mft.volume, offset, past, length, checker->error) ||
           memcmp(now, past, length) != 0;
}

/* Finds writes to clusters that were in use. `expected` holds the past bitmap. */
static void check_overwrites(const struct window *window)
{
    const struct mr_ranges *guarded = &window->guarded;
    const uint64_t unit = window->checker->now.mft.geometry.cluster_bytes;
    const uint64_t step = MR_MIN(unit, COMPARED_BYTES);

    for (size_t i = mr_ranges_seek(guarded, window->first * unit);
         i < guarded->count && guarded->items[i].start < window->end * unit; i++) {
        const uint64_t start = MR_MAX(guarded->items[i].start, window->first * unit);
        const uint64_t end = MR_MIN(guarded->items[i].end, window->end * unit);

        for (uint64_t at = mr_round_down(start, step); at < end; at += step) {
            if (bit_at(window->expected, at / unit - window->first) &&
                bytes_differ(window->checker, at, (size_t)step)) {
                mr_verdict_add(window->checker->verdict, "overwritten",
                               "cluster %" PRIu64 ", which a file was using, has been written to",
                               at / unit);
                break;
            }
        }
    }
}

static int check_window(struct window *window)
{
    struct mr_ntfs_checker *checker = window->checker;
    const size_t length = (size_t)mr_divide_up(window->end - window->first, 8);

    if (mr_ntfs_runs_read(&window->map_runs, checker->now.mft.volume, window->first / 8,
                          window->actual, length, checker->error))
        return -1;
    if (!checker->incremental) {
        memset(window->expected, 0, length);
    } else {
        if (mr_ntfs_runs_read(&window->past_map_runs, checker->past.mft.volume, window->first / 8,
                              window->expected, length, checker->error))
            return -1;
        check_overwrites(window);
        apply_claims(window, &checker->past, &window->next_release);
    }
    apply_claims(window, &checker->now, &window->next_claim);
    compare_window(window);
    return 0;
}

static int find_map(struct mr_ntfs_side *side, struct mr_ntfs_runs *runs)
{
    const struct mr_ntfs_geometry *geometry = &side->mft.geometry;
    struct mr_error *error = side->checker->error;
    struct mr_ntfs_attribute data;
    bool whole = false;

    if (mr_ntfs_load(&side->mft, MR_NTFS_BITMAP, &side->loader, error))
        return -1;
    if (mr_ntfs_file_find(&side->loader.file, MR_NTFS_AT_DATA, "", &data) && !data.resident &&
        data.valid_bytes >= mr_divide_up(geometry->cluster_count, 8) &&
        mr_ntfs_file_runs(&side->loader.file, &data, geometry, runs, &whole, error))
        return -1;
    return whole ? 0 : mr_fail(error, MR_E_CORRUPT, "it does not map every cluster");
}

static int check_windows(struct window *window)
{
    struct mr_ntfs_checker *checker = window->checker;
    const uint64_t count = checker->now.mft.geometry.cluster_count;
    struct mr_meter meter;

    mr_ranges_tidy(&checker->writable);
    if (find_map(&checker->now, &window->map_runs))
        return -1;
    if (checker->incremental &&
        (find_map(&checker->past, &window->past_map_runs) ||
         mr_ranges_unite(&window->guarded, checker->options->changed, checker->error) ||
         mr_ranges_subtract(&window->guarded, &checker->writable, checker->error)))
        return -1;
    mr_meter_start(&meter, checker->options->observer, "Checking the allocation", MR_UNIT_BYTES,
                   count / 8);
    for (; window->first < count; window->first = window->end) {
        window->end = MR_MIN(window->first + 8 * (uint64_t)WINDOW_BYTES, count);
        if (check_window(window) ||
            mr_meter_add(&meter, (window->end - window->first) / 8, checker->error))
            return -1;
    }
    mr_meter_finish(&meter);
    return 0;
}

int mr_ntfs_check_clusters(struct mr_ntfs_checker *checker)
{
    struct window *window = calloc(1, sizeof *window);

    if (!window)
        return mr_fail_memory(checker->error);
    window->checker = checker;
    separate_claims(&checker->now);
    separate_claims(&checker->past);
    const int result = check_windows(window);

    MR_RELEASE(&window->map_runs);
    MR_RELEASE(&window->past_map_runs);
    mr_ranges_release(&window->guarded);
    free(window);
    return result ? mr_ntfs_fault_from_error(&checker->now, "system-file", MR_NTFS_BITMAP) : 0;
}
