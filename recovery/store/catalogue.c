/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/catalogue.h"

#include <strings.h>

#include "os/linux/machine.h"
#include "store/backend/layout.h"
#include "store/net/remote.h"
#include "volume/clones.h"

static int compare_text(const char *a, const char *b, int earlier)
{
    return earlier ? earlier : strcmp(a, b);
}

int mr_catalogue_compare_volumes(const struct mr_header *a, const struct mr_header *b)
{
    int order = compare_text(a->disk.serial, b->disk.serial, 0);

    if (!a->disk.serial[0])
        order = compare_text(a->machine_id, b->machine_id, order);
    order = compare_text(a->volume.uuid, b->volume.uuid, order);
    return order ? order : MR_COMPARE(a->volume.offset_bytes, b->volume.offset_bytes);
}

/* A serial number proves nothing here: to keep a snapshot too many costs less than to lose one. */
int mr_lineage_compare(const struct mr_header *a, const struct mr_header *b)
{
    const char *uuid = mr_machine_uuid(a->machine_id);
    int order = mr_catalogue_compare_volumes(a, b);

    order = order ? order : strcasecmp(uuid, mr_machine_uuid(b->machine_id));
    return uuid[0] ? order : compare_text(a->machine, b->machine, order);
}

bool mr_catalogue_blames_file(const struct mr_backend *backend, const struct mr_error *error)
{
    if (error->cause == MR_E_CORRUPT || error->cause == MR_E_UNSUPPORTED ||
        mr_remote_forbids(backend, error))
        return true;
    return !backend->http && !mr_error_is_fatal(error);
}

static int read_header(struct mr_backend *backend, const char *location, struct mr_entry *entry,
                       struct mr_error *error)
{
    struct mr_io *io;

    if (backend->ops->open(backend, location, false, &io, error))
        return -1;

    const int result = mr_header_read(io, &entry->header, error);

    entry->size_bytes = io->size_bytes;
    backend->ops->close(io);
    return result;
}

static int add_entry(struct mr_backend *backend, const char *location, struct mr_entries *entries,
                     struct mr_error *error)
{
    if (MR_RESERVE(entries, entries->count + 1, error))
        return -1;

    struct mr_entry *entry = &entries->items[entries->count];

    *entry = (struct mr_entry){0};
    if (read_header(backend, location, entry, error)) {
        mr_header_release(&entry->header);
        entry->header = (struct mr_header){0};
        if (error->cause == MR_E_NOT_FOUND)
            return 0; /* pruned since it was listed */
        if (!mr_catalogue_blames_file(backend, error))
            return -1;
        entry->forbidden = error->errnum == EACCES || mr_remote_forbids(backend, error);
        if (!(entry->problem = strdup(error->what)))
            return mr_fail_memory(error);
    }
    entries->count++;
    entry->location = strdup(location);
    return entry->location ? 0 : mr_fail_memory(error);
}

static int newest_first(const void *left, const void *right)
{
    const struct mr_entry *a = left;
    const struct mr_entry *b = right;

    return compare_text(b->location, a->location,
                        MR_COMPARE(b->header.taken_ns, a->header.taken_ns));
}

int mr_catalogue_read(struct mr_backend *backend, const struct mr_objects *objects,
                      struct mr_entries *entries, struct mr_error *error)
{
    struct mr_meter meter;

    mr_meter_start(&meter, backend->observer, "Reading the store", MR_UNIT_ITEMS, objects->count);
    for (size_t i = 0; i < objects->count; i++) {
        if (mr_location_ends_with(objects->items[i], ".mad") &&
            !mr_location_is_of_rescue(objects->items[i]) &&
            add_entry(backend, objects->items[i], entries, error))
            return -1;
        if (mr_meter_add(&meter, 1, error))
            return -1;
    }
    mr_meter_finish(&meter);
    MR_SORT(entries, newest_first);
    return 0;
}

int mr_catalogue_list(struct mr_backend *backend, const char *directory, unsigned depth,
                      struct mr_entries *entries, struct mr_error *error)
{
    struct mr_objects objects = {0};
    const bool failed = backend->ops->list(backend, directory, depth, &objects, error) ||
                        mr_catalogue_read(backend, &objects, entries, error);

    mr_objects_release(&objects);
    return failed ? -1 : 0;
}

int mr_catalogue_list_disk(struct mr_backend *backend, const char *store,
                           const struct mr_disk *disk, struct mr_entries *entries,
                           struct mr_error *error)
{
    char directory[MR_PATH_BYTES];

    if (mr_layout_directory(directory, store, &disk->identity, mr_machine_describe().id, error))
        return -1;
    if (mr_catalogue_list(backend, directory, 0, entries, error) == 0)
        return 0;
    /* Whoever then reads the whole store hears of a directory that is forbidden. */
    return error->cause == MR_E_NOT_FOUND || mr_remote_forbids(backend, error) ? 0 : -1;
}

int mr_catalogue_list_beside(struct mr_backend *backend, const char *location,
                             struct mr_objects *objects, char spelt[MR_PATH_BYTES],
                             struct mr_error *error)
{
    char parent[MR_PATH_BYTES];

    mr_location_parent(parent, location);
    if (mr_location_join(spelt, parent, mr_location_name(location), error) ||
        backend->ops->list(backend, parent, 0, objects, error))
        return -1;
    mr_objects_sort(objects);
    return 0;
}

int mr_catalogue_timeline(struct mr_backend *backend, const char *location,
                          struct mr_timeline *timeline, struct mr_error *error)
{
    struct mr_io *io;

    if (backend->ops->open(backend, location, true, &io, error))
        return -1;

    const int result = mr_timeline_read(io, timeline, error);

    backend->ops->close(io);
    return result;
}

int mr_store_list(const char *store, const struct mr_disk *disk, const struct mr_observer *observer,
                  struct mr_entries *entries, struct mr_error *error)
{
    const size_t before = entries->count;
    struct mr_backend backend;
    int result = mr_backend_open(&backend, store, observer, error);

    if (result == 0 && disk)
        result = mr_catalogue_list_disk(&backend, store, disk, entries, error);
    if (result == 0 && entries->count == before)
        result = mr_catalogue_list(&backend, store, MR_STORE_DEPTH, entries, error);
    mr_backend_close(&backend);
    return result;
}

int mr_store_list_filed(const char *store, const struct mr_disk *disk,
                        const struct mr_observer *observer, struct mr_entries *entries,
                        struct mr_error *error)
{
    struct mr_backend backend;
    const bool failed = mr_backend_open(&backend, store, observer, error) ||
                        mr_catalogue_list_disk(&backend, store, disk, entries, error);

    mr_backend_close(&backend);
    return failed ? -1 : 0;
}

int mr_store_header(const char *location, const struct mr_observer *observer,
                    struct mr_header *header, struct mr_error *error)
{
    struct mr_backend backend;
    struct mr_entry entry = {0};
    const bool failed = mr_backend_open(&backend, location, observer, error) ||
                        read_header(&backend, location, &entry, error);

    *header = entry.header;
    mr_backend_close(&backend);
    return failed ? -1 : 0;
}

int mr_store_timeline(const char *location, struct mr_timeline *timeline, struct mr_error *error)
{
    struct mr_backend backend;
    const bool failed = mr_backend_open(&backend, location, NULL, error) ||
                        mr_catalogue_timeline(&backend, location, timeline, error);

    mr_backend_close(&backend);
    return failed ? -1 : 0;
}

void mr_entries_release(struct mr_entries *entries)
{
    for (size_t i = 0; i < entries->count; i++) {
        free(entries->items[i].location);
        free(entries->items[i].problem);
        mr_header_release(&entries->items[i].header);
    }
    MR_RELEASE(entries);
}
