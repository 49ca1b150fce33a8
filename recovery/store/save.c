/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Writing to a store. */
#include "store/save.h"

#include <stdio.h>
#include <sys/stat.h>

#include "store/backend/directory.h"
#include "store/backend/layout.h"
#include "store/protection.h"

#define NAME_ATTEMPTS 4

static int produce_snapshot(const void *context, const struct mr_sink *sink, struct mr_error *error)
{
    return mr_snapshot_write(context, sink, error);
}

static int save_in_store(struct mr_backend *backend, const struct mr_anchor *anchor,
                         const char *store, const struct mr_snapshot *snapshot,
                         char saved[MR_PATH_BYTES], struct mr_error *error)
{
    const struct mr_payload content = {snapshot, produce_snapshot};

    for (int attempt = 1;; attempt++) {
        if (mr_layout_new_snapshot(saved, store, &snapshot->header, false, error))
            return -1;
        if (mr_create_anchored(backend, anchor, saved, false, &content, error) == 0)
            return 0;
        if (error->cause != MR_E_EXISTS || attempt == NAME_ATTEMPTS)
            return -1;
    }
}

/* A slip of the hand must not put a snapshot in the place of a disk image or a device. */
static int check_replaceable(const char *location, struct mr_error *error)
{
    struct stat status;

    if (mr_location_is_url(location) || stat(location, &status))
        return 0;
    if (S_ISREG(status.st_mode) && (status.st_size == 0 || mr_location_ends_with(location, ".mad")))
        return 0;
    mr_error_set(error, MR_E_REFUSED, "%s exists and is not a snapshot or a directory", location);
    return mr_advise(error, "It was left alone. Give a name that ends in .mad, or a directory.");
}

static int save_as_file(struct mr_backend *backend, const struct mr_anchor *anchor,
                        const char *location, const struct mr_snapshot *snapshot,
                        char saved[MR_PATH_BYTES], struct mr_error *error)
{
    const struct mr_payload content = {snapshot, produce_snapshot};

    if (mr_location_format(saved, error, "%s", location) || check_replaceable(location, error) ||
        mr_protection_check_absent(backend, location, error))
        return -1;
    return mr_create_anchored(backend, anchor, location, true, &content, error);
}

int mr_store_directory(char directory[MR_PATH_BYTES], const char *location,
                       const struct mr_header *header, struct mr_error *error)
{
    if (mr_location_is_store(location))
        return mr_layout_directory(directory, location, &header->disk, header->machine_id, error);
    mr_location_parent(directory, location);
    return 0;
}

int mr_store_save_anchored(const char *location, const struct mr_anchor *anchor,
                           const struct mr_snapshot *snapshot, const struct mr_observer *observer,
                           char saved[MR_PATH_BYTES], struct mr_error *error)
{
    struct mr_backend backend;
    int result = mr_backend_open(&backend, location, observer, error);

    if (result == 0)
        result = mr_location_is_store(location)
                     ? save_in_store(&backend, anchor, location, snapshot, saved, error)
                     : save_as_file(&backend, anchor, location, snapshot, saved, error);
    mr_backend_close(&backend);
    return result;
}

int mr_store_save(const char *location, const struct mr_snapshot *snapshot,
                  const struct mr_observer *observer, char saved[MR_PATH_BYTES],
                  struct mr_error *error)
{
    static const struct mr_anchor anywhere;

    return mr_store_save_anchored(location, &anywhere, snapshot, observer, saved, error);
}

int mr_store_put(const char *store, const char *name, struct mr_bytes content,
                 struct mr_error *error)
{
    const struct mr_payload whole = mr_payload_of(&content);
    char location[MR_PATH_BYTES];
    struct mr_backend backend;
    const bool failed = mr_backend_open(&backend, store, NULL, error) ||
                        mr_location_join(location, store, name, error) ||
                        backend.ops->create(&backend, location, false, &whole, error);

    mr_backend_close(&backend);
    return failed ? -1 : 0;
}
