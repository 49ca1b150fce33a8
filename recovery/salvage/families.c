/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/families.h"

#include "salvage/salvage.h"
#include "volume/families.h"

/* One for each family that has a salvager. */
struct searches {
    const struct mr_salvager_ops *salvagers[MR_MAX_FAMILIES];
    void *states[MR_MAX_FAMILIES];
    size_t count;
};

static int show_to_all(void *context, const struct mr_stretch *stretch, struct mr_error *error)
{
    const struct searches *searches = context;

    for (size_t i = 0; i < searches->count; i++) {
        if (searches->salvagers[i]->look(searches->states[i], stretch, error))
            return -1;
    }
    return 0;
}

static int sweep(struct mr_io *device, const struct mr_observer *observer,
                 struct searches *searches, struct mr_error *error)
{
    const struct mr_scan scan = {device, "Sweeping for old records", observer, searches,
                                 show_to_all};
    uint64_t unreadable_bytes = 0;

    if (mr_scan_run(&scan, &unreadable_bytes, error))
        return -1;
    mr_salvage_tell_unreadable(observer, device, unreadable_bytes);
    return 0;
}

int mr_salvage_ask_families(struct mr_io *device, const struct mr_salvage_options *options,
                            struct mr_candidates *found, struct mr_error *error)
{
    struct searches searches = {0};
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

void mr_salvage_release(struct mr_candidates *found)
{
    for (size_t i = 0; i < found->count; i++)
        mr_snapshot_release(&found->items[i]);
    MR_RELEASE(found);
}
