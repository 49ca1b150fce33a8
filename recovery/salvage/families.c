#include "salvage/families.h"

#include "fs/fs.h"

static int show_to_all(void *context, const struct mr_stretch *stretch, struct mr_error *error)
{
    void *const *searches = context;

    for (size_t i = 0; i < MR_FAMILY_COUNT; i++) {
        if (mr_families[i]->salvager->look(searches[i], stretch, error))
            return -1;
    }
    return 0;
}

static int sweep(struct mr_io *device, const struct mr_observer *observer, void **searches,
                 struct mr_error *error)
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
    void *searches[MR_FAMILY_COUNT] = {0};
    bool failed = false;

    for (size_t i = 0; i < MR_FAMILY_COUNT && !failed; i++)
        failed = mr_families[i]->salvager->begin(device, options, &searches[i], error);
    failed = failed || (options->sweep && sweep(device, options->observer, searches, error));
    for (size_t i = 0; i < MR_FAMILY_COUNT && searches[i]; i++) {
        failed = failed || mr_families[i]->salvager->finish(searches[i], found);
        mr_families[i]->salvager->release(searches[i]);
    }
    return failed ? -1 : 0;
}
