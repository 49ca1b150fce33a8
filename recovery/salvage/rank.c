/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/rank.h"

#include "salvage/mark_damaged.h"

/* A later volume with less than a tenth of the files is likelier a step of the accident. */
#define PASSING_USE_RATIO 10

struct rival {
    struct mr_snapshot snapshot;
    struct mr_ranges claims;
    struct mr_time last_change;
    enum mr_candidate_state state;
    bool nested;
    bool replaced;
};

static int compare_times(struct mr_time a, struct mr_time b)
{
    return a.seconds != b.seconds ? MR_COMPARE(a.seconds, b.seconds)
                                  : MR_COMPARE(a.nanoseconds, b.nanoseconds);
}

struct mr_time mr_salvage_last_change(const struct mr_snapshot *snapshot)
{
    struct mr_time last = {0};

    for (uint32_t node = 0; node < snapshot->nodes.count; node++) {
        struct mr_node_info info;

        /* Directories may be stand-ins that were made just now. */
        if (snapshot->nodes.items[node].type == MR_TYPE_DIRECTORY)
            continue;
        mr_node_describe(snapshot, node, &info);
        if (compare_times(info.times[MR_TIME_CHANGED], last) > 0)
            last = info.times[MR_TIME_CHANGED];
    }
    return last;
}

static bool holds_as_file(const struct rival *host, const struct rival *guest)
{
    const struct mr_volume *inner = &guest->snapshot.header.volume;

    return inner->offset_bytes > host->snapshot.header.volume.offset_bytes &&
           mr_ranges_overlap(&host->claims, inner->offset_bytes, 1);
}

static bool share_space(const struct rival *a, const struct rival *b)
{
    const struct mr_volume *left = &a->snapshot.header.volume;
    const struct mr_volume *right = &b->snapshot.header.volume;

    return left->offset_bytes < right->offset_bytes + right->size_bytes &&
           right->offset_bytes < left->offset_bytes + left->size_bytes;
}

static void weigh(struct rival *subject, const struct rival *other)
{
    const bool later = compare_times(other->last_change, subject->last_change) > 0;

    if (holds_as_file(other, subject)) {
        subject->nested = true;
    } else if (later && share_space(subject, other) && !holds_as_file(subject, other)) {
        mr_salvage_mark(&subject->snapshot, &other->claims, MR_STREAM_CONTESTED);
        subject->replaced |= other->snapshot.header.totals.files * PASSING_USE_RATIO >=
                             subject->snapshot.header.totals.files;
    }
}

static int compare_rivals(const void *left, const void *right)
{
    const struct rival *a = left;
    const struct rival *b = right;
    const struct mr_header *first = &a->snapshot.header;
    const struct mr_header *second = &b->snapshot.header;

    if (a->nested != b->nested)
        return a->nested ? 1 : -1;
    if (a->replaced != b->replaced)
        return a->replaced ? 1 : -1;
    if (first->totals.files != second->totals.files)
        return MR_COMPARE(second->totals.files, first->totals.files);
    return MR_COMPARE(first->volume.offset_bytes, second->volume.offset_bytes);
}

int mr_salvage_rank(struct mr_candidates *candidates, enum mr_candidate_state *states,
                    struct mr_error *error)
{
    const size_t count = candidates->count;
    int result = 0;

    if (count < 2)
        return 0;
    struct rival *rivals = calloc(count, sizeof *rivals);
    if (!rivals)
        return mr_fail_memory(error);
    for (size_t i = 0; i < count; i++) {
        rivals[i].snapshot = candidates->items[i];
        rivals[i].state = states[i];
        rivals[i].last_change = mr_salvage_last_change(&candidates->items[i]);
        if (!result)
            result = mr_salvage_claims(&candidates->items[i], MR_CLAIMANTS_SOUND, &rivals[i].claims,
                                       error);
    }
    for (size_t i = 0; i < count && !result; i++) {
        for (size_t other = 0; other < count; other++) {
            if (other != i)
                weigh(&rivals[i], &rivals[other]);
        }
    }
    mr_sort(rivals, count, sizeof *rivals, compare_rivals);
    for (size_t i = 0; i < count; i++) {
        candidates->items[i] = rivals[i].snapshot;
        states[i] = rivals[i].nested && rivals[i].state == MR_CANDIDATE_OLD ? MR_CANDIDATE_NESTED
                                                                            : rivals[i].state;
        mr_ranges_release(&rivals[i].claims);
    }
    free(rivals);
    return result;
}
