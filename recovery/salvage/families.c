/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/families.h"

#include "volume/families.h"

/* The unit in which a bookmark remembers where traces were seen. */
#define PIECE_BYTES (64 * MR_KIB)

/* One for each family that has a salvager. */
struct searches {
    const struct mr_salvager_ops *salvagers[MR_MAX_FAMILIES];
    void *states[MR_MAX_FAMILIES];
    size_t count;
    struct mr_bookmark *bookmark;
    uint64_t origin_bytes; /* where this pass started */
};

static size_t count_traces(const struct searches *searches)
{
    size_t count = 0;

    for (size_t i = 0; i < searches->count; i++)
        count += searches->salvagers[i]->count_traces(searches->states[i]);
    return count;
}

static int show_to_all(const struct searches *searches, const struct mr_stretch *piece,
                       struct mr_error *error)
{
    for (size_t i = 0; i < searches->count; i++) {
        if (searches->salvagers[i]->look(searches->states[i], piece, error))
            return -1;
    }
    return 0;
}

static int show_and_mark(void *context, const struct mr_stretch *stretch, struct mr_error *error)
{
    const struct searches *searches = context;
    struct mr_bookmark *bookmark = searches->bookmark;

    for (size_t at = 0; at < stretch->length; at += PIECE_BYTES) {
        const struct mr_stretch piece = {
            searches->origin_bytes + stretch->offset_bytes + at, stretch->data + at,
            MR_MIN(stretch->length - at, PIECE_BYTES),
            MR_MIN(stretch->held - at, PIECE_BYTES + MR_STRETCH_OVERHANG_BYTES)};
        const size_t before = count_traces(searches);

        if (show_to_all(searches, &piece, error) ||
            (count_traces(searches) != before &&
             mr_ranges_add(&bookmark->traces, piece.offset_bytes, piece.length, error)))
            return -1;
        bookmark->swept_bytes = piece.offset_bytes + piece.length;
    }
    return 0;
}

static int show_again(struct mr_io *device, const struct searches *searches, struct mr_range range,
                      struct mr_meter *meter, struct mr_error *error)
{
    uint8_t data[PIECE_BYTES + MR_STRETCH_OVERHANG_BYTES];
    struct mr_error ignored;

    for (uint64_t at = range.start; at < range.end; at += PIECE_BYTES) {
        const struct mr_stretch piece = {at, data, (size_t)MR_MIN(range.end - at, PIECE_BYTES),
                                         (size_t)MR_MIN(device->size_bytes - at, sizeof data)};

        if (mr_io_read(device, at, data, piece.held, &ignored))
            mr_io_read_around(device, at, data, piece.held);
        if (show_to_all(searches, &piece, error) || mr_meter_add(meter, piece.length, error))
            return -1;
    }
    return 0;
}

static int recall(struct mr_io *device, const struct mr_observer *observer,
                  const struct searches *searches, struct mr_error *error)
{
    const struct mr_ranges *traces = &searches->bookmark->traces;
    struct mr_meter meter;

    if (!traces->count)
        return 0;
    mr_meter_start(&meter, observer, "Reading what the earlier sweep saw", MR_UNIT_BYTES,
                   mr_ranges_total(traces));
    for (size_t i = 0; i < traces->count; i++) {
        if (show_again(device, searches, traces->items[i], &meter, error))
            return -1;
    }
    mr_meter_finish(&meter);
    return 0;
}

static int sweep(struct mr_io *device, const struct mr_observer *observer,
                 struct searches *searches, struct mr_error *error)
{
    const uint64_t origin = searches->origin_bytes = searches->bookmark->swept_bytes;
    struct mr_window rest;
    const struct mr_scan scan = {
        mr_window_init(&rest, device, (int64_t)origin, device->size_bytes - origin),
        origin ? "Sweeping the rest for old records" : "Sweeping for old records", observer,
        searches, show_and_mark};
    uint64_t unreadable_bytes = 0;

    if (recall(device, observer, searches, error) || mr_scan_run(&scan, &unreadable_bytes, error))
        return -1;
    mr_salvage_tell_unreadable(observer, device, unreadable_bytes);
    return 0;
}

int mr_salvage_ask_from(struct mr_io *device, const struct mr_salvage_options *options,
                        struct mr_bookmark *bookmark, struct mr_candidates *found,
                        struct mr_error *error)
{
    struct searches searches = {.bookmark = bookmark};
    bool failed = false;

    for (size_t i = 0; mr_families[i]; i++) {
        if (mr_families[i]->salvager)
            searches.salvagers[searches.count++] = mr_families[i]->salvager;
    }
    for (size_t i = 0; i < searches.count && !failed; i++)
        failed = searches.salvagers[i]->begin(device, options, &searches.states[i], error);
    failed = failed || (options->sweep && sweep(device, options->observer, &searches, error));
    for (size_t i = 0; i < searches.count && searches.states[i]; i++) {
        failed = failed || searches.salvagers[i]->finish(searches.states[i], found);
        searches.salvagers[i]->release(searches.states[i]);
    }
    return failed ? -1 : 0;
}

int mr_salvage_ask_families(struct mr_io *device, const struct mr_salvage_options *options,
                            struct mr_candidates *found, struct mr_error *error)
{
    struct mr_bookmark bookmark = {0};
    const int result = mr_salvage_ask_from(device, options, &bookmark, found, error);

    mr_ranges_release(&bookmark.traces);
    return result;
}

void mr_salvage_release(struct mr_candidates *found)
{
    for (size_t i = 0; i < found->count; i++)
        mr_snapshot_release(&found->items[i]);
    MR_RELEASE(found);
}
