/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What each kind of store can do with files. Only store/ uses this. */
#ifndef MR_STORE_BACKEND_BACKEND_H
#define MR_STORE_BACKEND_BACKEND_H

#include "base/limits.h"
#include "base/observer.h"
#include "snapshot/format/file.h"

/* Locations. */
struct mr_objects {
    char **items;
    size_t count;
    size_t capacity;
};

/* Gives a file's bytes, so that they need not all be in memory. */
struct mr_payload {
    const void *context;
    int (*produce)(const void *context, const struct mr_sink *sink, struct mr_error *error);
};

struct mr_backend;

/* A missing file or directory is MR_E_NOT_FOUND. */
struct mr_backend_ops {
    /* Adds the files in a directory and in `depth` levels below it, but not hidden ones. */
    int (*list)(struct mr_backend *backend, const char *directory, unsigned depth,
                struct mr_objects *objects, struct mr_error *error);
    /* Updates that are kept as files of their own are read only `with_updates`. */
    int (*open)(struct mr_backend *backend, const char *location, bool with_updates,
                struct mr_io **io, struct mr_error *error);
    void (*close)(struct mr_io *io);
    /* Whole or not at all, making directories. Without `replace`, one in the way is MR_E_EXISTS. */
    int (*create)(struct mr_backend *backend, const char *location, bool replace,
                  const struct mr_payload *payload, struct mr_error *error);
    int (*remove)(struct mr_backend *backend, const char *location, struct mr_error *error);
    /* Makes a file write-once. MR_E_UNSUPPORTED, with the reason, where that is not possible. */
    int (*lock)(struct mr_backend *backend, const char *location, int64_t until_seconds,
                struct mr_error *error);
    /* NULL where a lock ends by itself. */
    int (*unlock)(struct mr_backend *backend, const char *location, struct mr_error *error);
    /* NULL for a directory. `url` is empty, and holds MR_URL_BYTES. */
    int (*url)(struct mr_backend *backend, const char *location, char *url, struct mr_error *error);
};

struct mr_backend {
    const struct mr_backend_ops *ops;
    const struct mr_observer *observer;
    struct mr_http *http;     /* NULL for a directory */
    bool takes_earlier_state; /* an update that a server forbids ends a snapshot, with a notice */
    bool lacks_conditions;    /* the server has refused a conditional PUT */
};

/* `bytes` must outlive the result. */
struct mr_payload mr_payload_of(const struct mr_bytes *bytes);

int mr_objects_add(struct mr_objects *objects, const char *location, struct mr_error *error);
void mr_objects_sort(struct mr_objects *objects);
/* In a sorted list: the first whose location is not below `location`. */
size_t mr_objects_seek(const struct mr_objects *objects, const char *location);
void mr_objects_release(struct mr_objects *objects);

#endif
