/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "base/ranges.h"

#include "base/array.h"
#include "base/bytes.h"
#include "base/sort.h"

int mr_ranges_add(struct mr_ranges *set, uint64_t start, uint64_t length, struct mr_error *error)
{
    const struct mr_range range = {start, start + MR_MIN(length, UINT64_MAX - start)};

    if (range.start == range.end)
        return 0;
    if (set->count) {
        struct mr_range *last = &set->items[set->count - 1];

        if (start >= last->start && start <= last->end) {
            last->end = MR_MAX(last->end, range.end);
            return 0;
        }
    }
    return MR_PUSH(set, range, error);
}

void mr_ranges_release(struct mr_ranges *set)
{
    MR_RELEASE(set);
}

void mr_ranges_tidy(struct mr_ranges *set)
{
    size_t kept = 0;

    MR_SORT_BY(set, struct mr_range, start, NULL);
    for (size_t i = 0; i < set->count; i++) {
        const struct mr_range range = set->items[i];

        if (kept && range.start <= set->items[kept - 1].end)
            set->items[kept - 1].end = MR_MAX(set->items[kept - 1].end, range.end);
        else if (range.start < range.end)
            set->items[kept++] = range;
    }
    set->count = kept;
}

size_t mr_ranges_seek(const struct mr_ranges *set, uint64_t offset)
{
    size_t low = 0;
    size_t high = set->count;

    while (low < high) {
        const size_t middle = low + (high - low) / 2;

        if (set->items[middle].end <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool mr_ranges_overlap(const struct mr_ranges *set, uint64_t start, uint64_t length)
{
    const size_t at = mr_ranges_seek(set, start);

    return length && at < set->count &&
           (set->items[at].start <= start || set->items[at].start - start < length);
}

bool mr_ranges_cover(const struct mr_ranges *set, uint64_t start, uint64_t length)
{
    const size_t at = mr_ranges_seek(set, start);

    return !length || (at < set->count && set->items[at].start <= start &&
                       length <= set->items[at].end - start);
}

uint64_t mr_ranges_total(const struct mr_ranges *set)
{
    uint64_t total = 0;

    for (size_t i = 0; i < set->count; i++)
        total += set->items[i].end - set->items[i].start;
    return total;
}

int mr_ranges_unite(struct mr_ranges *set, const struct mr_ranges *other, struct mr_error *error)
{
    size_t mine = set->count;
    size_t theirs = other->count;

    if (MR_RESERVE(set, mine + theirs, error))
        return -1;
    set->count += theirs;
    for (size_t to = set->count; theirs; to--) {
        if (mine && set->items[mine - 1].start > other->items[theirs - 1].start)
            set->items[to - 1] = set->items[--mine];
        else
            set->items[to - 1] = other->items[--theirs];
    }
    mr_ranges_tidy(set);
    return 0;
}

/* Keeps the parts of `set` that are inside `other`, or those that are outside. */
static int keep_parts(struct mr_ranges *set, const struct mr_ranges *other, bool inside,
                      struct mr_error *error)
{
    struct mr_ranges kept = {0};

    for (size_t i = 0; i < set->count; i++) {
        const uint64_t end = set->items[i].end;
        uint64_t at = set->items[i].start;
        size_t next = mr_ranges_seek(other, at);

        while (at < end) {
            const bool within = next < other->count && other->items[next].start <= at;
            uint64_t stop = end;

            if (next < other->count)
                stop = MR_MIN(end, within ? other->items[next].end : other->items[next].start);
            if (within == inside && mr_ranges_add(&kept, at, stop - at, error)) {
                mr_ranges_release(&kept);
                return -1;
            }
            next += within;
            at = stop;
        }
    }
    mr_ranges_release(set);
    *set = kept;
    return 0;
}

int mr_ranges_subtract(struct mr_ranges *set, const struct mr_ranges *other, struct mr_error *error)
{
    return keep_parts(set, other, false, error);
}

int mr_ranges_intersect(struct mr_ranges *set, const struct mr_ranges *other,
                        struct mr_error *error)
{
    return keep_parts(set, other, true, error);
}

void mr_ranges_widen(struct mr_ranges *set, uint64_t unit)
{
    for (size_t i = 0; i < set->count; i++) {
        set->items[i].start = mr_round_down(set->items[i].start, unit);
        set->items[i].end = mr_round_up(set->items[i].end, unit);
    }
    mr_ranges_tidy(set);
}

static uint64_t shifted(uint64_t offset, int64_t distance, uint64_t limit)
{
    uint64_t moved;

    if (__builtin_add_overflow(offset, distance, &moved))
        return distance < 0 ? 0 : limit;
    return MR_MIN(moved, limit);
}

void mr_ranges_shift(struct mr_ranges *set, int64_t distance, uint64_t limit)
{
    for (size_t i = 0; i < set->count; i++) {
        set->items[i].start = shifted(set->items[i].start, distance, limit);
        set->items[i].end = shifted(set->items[i].end, distance, limit);
    }
    mr_ranges_tidy(set);
}

int mr_ranges_unite_shifted(struct mr_ranges *set, const struct mr_ranges *other, int64_t distance,
                            uint64_t limit, struct mr_error *error)
{
    struct mr_ranges copy = {0};
    int result = mr_ranges_unite(&copy, other, error);

    mr_ranges_shift(&copy, distance, limit);
    result = result ? -1 : mr_ranges_unite(set, &copy, error);
    mr_ranges_release(&copy);
    return result;
}

void mr_ranges_coarsen(struct mr_ranges *set, size_t max_count)
{
    for (uint64_t unit = 4096; set->count > max_count; unit *= 2)
        mr_ranges_widen(set, unit);
}
