/* Choosing the earlier snapshot whose hashes a new one may take over. */
#include "capture/reuse.h"
#include "capture/take.h"
#include "store/store.h"

static int load(const char *location, const struct mr_header *header,
                const struct mr_observer *observer, struct mr_snapshot *base,
                struct mr_error *error)
{
    const struct mr_wanted wanted = {.location = location, .at_ns = MR_NEWEST};
    char loaded[MR_PATH_BYTES];

    if (mr_store_load(&wanted, observer, base, loaded, error))
        return -1;
    if (mr_same_volume(&base->header, header))
        return 0;
    mr_error_set(error, MR_E_REFUSED, "the base %s is a snapshot of another volume", loaded);
    return mr_advise(error, "Name a snapshot of this volume, or leave out --base.");
}

static int load_newest(const char *store, const struct mr_disk *disk,
                       const struct mr_header *header, const struct mr_observer *observer,
                       struct mr_snapshot *base, struct mr_error *error)
{
    struct mr_entries entries = {0};
    int result = mr_store_list_filed(store, disk, NULL, &entries, error);

    for (size_t i = 0; i < entries.count && !result; i++) {
        const struct mr_header *other = &entries.items[i].header;

        /* A clone has the same UUID, and may have gone its own way since. */
        if (other->hashed && mr_same_volume(other, header) &&
            !strcmp(other->disk.serial, header->disk.serial)) {
            result = load(entries.items[i].location, header, observer, base, error);
            break;
        }
    }
    mr_entries_release(&entries);
    return result;
}

int mr_take_choose_base(const struct mr_take_request *request, const struct mr_disk *disk,
                        const struct mr_header *header, struct mr_snapshot *base,
                        struct mr_error *error)
{
    if (!request->hash)
        return 0;
    if (request->base && mr_location_is_store(request->base))
        return load_newest(request->base, disk, header, request->observer, base, error);
    if (request->base)
        return load(request->base, header, request->observer, base, error);
    /* A base that nobody asked for only saves time, so the snapshot can do without. */
    if (mr_location_is_store(request->output) &&
        load_newest(request->output, disk, header, request->observer, base, error))
        mr_snapshot_release(base);
    return 0;
}
