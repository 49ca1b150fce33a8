/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The space that no volume explains: a look at its likely places, and a sweep through all of it. */
#include "disk/scan.h"
#include "restore/table/search/state.h"

#define NEAR_PLACES 1024U
#define GLANCE_PLACES 130U /* Windows leaves up to 128 MiB unformatted at the start of a GPT */
#define MAX_SERIES_PLACES 1024U
#define GB UINT64_C(1000000000)

struct places {
    uint64_t *items;
    size_t count;
    size_t capacity;
};

/* A volume may end well before its partition does, and a blank partition may hold anything. */
static uint64_t explained_bytes(const struct mr_found_volume *volume)
{
    const struct mr_range extent = mr_found_volume_extent(volume);

    if (volume->left_out || volume->size_is_guessed || volume->state == MR_VOLUME_BLANK ||
        (volume->state == MR_VOLUME_HEADLESS && !volume->has_entry))
        return 0;
    return extent.end - extent.start;
}

int mr_seeker_find_gaps(const struct mr_seeker *seeker, struct mr_ranges *gaps,
                        struct mr_error *error)
{
    const struct mr_found_volumes *found = seeker->found;
    uint64_t at = 0;

    for (size_t i = 0; i <= found->volumes.count; i++) {
        const bool is_last = i == found->volumes.count;
        const uint64_t bytes = is_last ? 0 : explained_bytes(&found->volumes.items[i]);
        const uint64_t start =
            is_last ? seeker->io->size_bytes : found->volumes.items[i].slot.offset_bytes;

        if (!is_last && !bytes)
            continue;
        if (start > at + MR_SEAM_BYTES && mr_ranges_add(gaps, at, start - at, error))
            return -1;
        at = MR_MAX(at, start + bytes);
    }
    return 0;
}

/* The places in the gap that lie whole steps from `origin_bytes`, each at its nearest MiB. */
static int add_series(struct places *places, struct mr_range gap, uint64_t origin_bytes,
                      uint64_t step_bytes, struct mr_error *error)
{
    while ((gap.end - gap.start) / step_bytes > MAX_SERIES_PLACES)
        step_bytes *= 2;
    for (uint64_t at = mr_round_down(gap.start, step_bytes) + origin_bytes % step_bytes;
         at < gap.end; at += step_bytes) {
        if (at > gap.start && MR_PUSH(places, mr_round_down(at + MR_MIB / 2, MR_MIB), error))
            return -1;
    }
    return 0;
}

/* People give sizes and places in round numbers, of whichever unit their program has. */
static int add_far_places(struct places *places, struct mr_range gap, uint64_t disk_bytes,
                          struct mr_error *error)
{
    const uint64_t first = mr_round_up(MR_MAX(gap.start, 1), MR_MIB);
    const uint64_t last = mr_round_down(gap.end, MR_MIB);
    const uint64_t series[][2] = {
        {first, MR_GIB},        {0, MR_GIB},         {MR_MIB, MR_GIB}, {first, 10000 * MR_MIB},
        {last, 10000 * MR_MIB}, {last, 10 * MR_GIB}, {0, 10 * GB},     {0, disk_bytes / 20},
    };

    for (size_t i = 0; i < MR_COUNT(series); i++) {
        if (add_series(places, gap, series[i][0], series[i][1], error))
            return -1;
    }
    return 0;
}

static int compare_places(const void *left, const void *right)
{
    return MR_COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

/* Where an NTFS that fills the gap would end: that is the quickest way to its start. */
static int look_at_end(struct mr_seeker *seeker, struct mr_range gap, struct mr_error *error)
{
    const uint64_t last = mr_round_down(gap.end, MR_MIB);
    const uint64_t ends[] = {gap.end, last, last - MR_MIB, last - 2 * MR_MIB,
                             mr_round_down(gap.end, MR_CYLINDER_BYTES)};

    for (size_t i = 0; i < MR_COUNT(ends); i++) {
        if (mr_seeker_look_at(seeker, ends[i], error))
            return -1;
    }
    return 0;
}

static int list_places(const struct mr_seeker *seeker, struct mr_range gap, bool near_only,
                       struct places *places, struct mr_error *error)
{
    const uint64_t near_bytes = (near_only ? GLANCE_PLACES : NEAR_PLACES) * MR_MIB;

    if (add_series(places, (struct mr_range){gap.start, MR_MIN(gap.end, gap.start + near_bytes)}, 0,
                   MR_MIB, error) ||
        (!near_only && add_far_places(places, gap, seeker->io->size_bytes, error)))
        return -1;
    MR_SORT(places, compare_places);
    return 0;
}

/* It stops at the first volume with a head, since that changes the gaps. */
static int probe_gap(struct mr_seeker *seeker, struct mr_range gap, bool near_only,
                     struct mr_meter *meter, struct mr_error *error)
{
    const size_t head_count = seeker->head_count;
    struct places places = {0};
    bool failed = look_at_end(seeker, gap, error) || mr_seeker_follow(seeker, error) ||
                  list_places(seeker, gap, near_only, &places, error);

    for (size_t i = 0; !failed && i < places.count && seeker->head_count == head_count; i++)
        failed = mr_seeker_look_at(seeker, places.items[i], error) ||
                 mr_seeker_follow(seeker, error) || mr_meter_add(meter, 1, error);
    MR_RELEASE(&places);
    return failed ? -1 : 0;
}

int mr_seeker_probe_gaps(struct mr_seeker *seeker, bool near_only, struct mr_error *error)
{
    size_t head_count = SIZE_MAX;
    struct mr_meter meter;
    bool failed = false;

    mr_meter_start(&meter, seeker->observer, "Looking for volumes", MR_UNIT_ITEMS, 0);
    while (!failed && head_count != seeker->head_count) {
        struct mr_ranges gaps = {0};

        head_count = seeker->head_count;
        failed = mr_seeker_choose(seeker, error) || mr_seeker_find_gaps(seeker, &gaps, error);
        for (size_t i = 0; !failed && i < gaps.count && head_count == seeker->head_count; i++)
            failed = probe_gap(seeker, gaps.items[i], near_only, &meter, error);
        mr_ranges_release(&gaps);
    }
    mr_meter_finish(&meter);
    return failed ? -1 : mr_seeker_choose(seeker, error);
}

/* One pass through a gap, which ends early at a volume with a head. */
struct pass {
    struct mr_seeker *seeker;
    struct mr_range range;
    uint64_t reached_bytes;
    bool has_found;
    struct mr_progress before; /* of the passes so far, and of all that there is to read */
};

static int visit(void *context, const struct mr_stretch *stretch, struct mr_error *error)
{
    struct pass *pass = context;
    const size_t head_count = pass->seeker->head_count;
    const uint64_t offset_bytes = pass->range.start + stretch->offset_bytes;

    if (mr_seeker_sift(pass->seeker, offset_bytes,
                       (struct mr_bytes){stretch->data, stretch->length}, error))
        return -1;
    pass->reached_bytes = offset_bytes + stretch->length;
    const uint64_t last = mr_round_down(pass->reached_bytes - 1, MR_MIB);
    struct mr_error ignored;

    /* The stretch may end between a start and its signature. */
    if (last + MR_HEAD_BYTES > pass->reached_bytes &&
        !mr_io_read(pass->seeker->io, last, pass->seeker->buffer, MR_HEAD_BYTES, &ignored) &&
        mr_seeker_sift(pass->seeker, last, (struct mr_bytes){pass->seeker->buffer, MR_HEAD_BYTES},
                       error))
        return -1;
    pass->has_found = pass->seeker->head_count != head_count;
    return pass->has_found ? mr_fail(error, MR_E_EXISTS, "there is a volume") : 0;
}

static void tell_progress(void *context, const struct mr_progress *progress)
{
    const struct pass *pass = context;
    const struct mr_observer *observer = pass->seeker->observer;
    struct mr_progress whole = *progress;

    whole.done += pass->before.done;
    whole.total = pass->before.total;
    whole.finished = whole.done == whole.total;
    if (whole.per_second > 0)
        whole.seconds_left = (double)(whole.total - whole.done) / whole.per_second;
    if (observer && observer->progress)
        observer->progress(observer->context, &whole);
}

static bool is_cancelled(void *context)
{
    struct mr_error ignored;

    return mr_check_cancel(((struct pass *)context)->seeker->observer, &ignored);
}

static int run_pass(struct pass *pass, struct mr_ranges *swept, struct mr_error *error)
{
    struct mr_window window;
    const struct mr_scan scan = {
        .io = mr_window_init(&window, pass->seeker->io, (int64_t)pass->range.start,
                             pass->range.end - pass->range.start),
        .phase = "Sweeping the gaps",
        .observer = &(struct mr_observer){pass, tell_progress, NULL, is_cancelled},
        .context = pass,
        .visit = visit};
    uint64_t unreadable_bytes = 0;
    const bool failed = mr_scan_run(&scan, &unreadable_bytes, error) && !pass->has_found;
    struct mr_range read = {pass->range.start, pass->reached_bytes};

    pass->seeker->found->unreadable_bytes += unreadable_bytes;
    if (read.end > read.start && mr_ranges_unite(swept, &(struct mr_ranges){&read, 1, 1}, error))
        return -1;
    return failed ? -1 : 0;
}

int mr_seeker_sweep(struct mr_seeker *seeker, struct mr_ranges *swept, struct mr_error *error)
{
    for (;;) {
        struct mr_ranges gaps = {0};
        const bool failed = mr_seeker_follow(seeker, error) || mr_seeker_choose(seeker, error) ||
                            mr_seeker_find_gaps(seeker, &gaps, error) ||
                            mr_ranges_subtract(&gaps, swept, error);
        struct pass pass = {.seeker = seeker, .before.done = mr_ranges_total(swept)};

        pass.before.total = pass.before.done + mr_ranges_total(&gaps);
        if (gaps.count)
            pass.range = gaps.items[0];
        mr_ranges_release(&gaps);
        if (failed || !pass.range.end)
            return failed ? -1 : 0;
        if (run_pass(&pass, swept, error))
            return -1;
    }
}
