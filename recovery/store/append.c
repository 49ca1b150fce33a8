/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/append.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/backend/directory.h"
#include "store/backend/layout.h"
#include "store/net/remote.h"
#include "store/open.h"

/* On a server each update is a file of its own, and costs a request to load. */
#define FULL_AT_REMOTE_UPDATES 500U
#define FULL_AT_UPDATES 20000U

struct mr_appender {
    struct mr_backend backend;
    char location[MR_PATH_BYTES];
    int fd; /* locked, in a directory store; else -1 */
    uint32_t update_count;
    uint64_t state_bytes;
    uint64_t update_bytes;
};

struct counted {
    const struct mr_snapshot *snapshot;
    const struct mr_update *update; /* when there is no snapshot */
    uint64_t *size_bytes;
    const struct mr_sink *sink;
};

static int count_and_write(void *context, const void *data, size_t length, struct mr_error *error)
{
    const struct counted *counted = context;

    *counted->size_bytes += length;
    return counted->sink->write(counted->sink->context, data, length, error);
}

static int produce(const void *context, const struct mr_sink *sink, struct mr_error *error)
{
    struct counted counted = *(const struct counted *)context;
    const struct mr_sink counting = {&counted, count_and_write};

    counted.sink = sink;
    return counted.snapshot ? mr_snapshot_write(counted.snapshot, &counting, error)
                            : mr_update_write(counted.update, &counting, error);
}

static int begin(struct mr_appender *appender, const char *store, const struct mr_anchor *anchor,
                 const struct mr_snapshot *snapshot, struct mr_error *error)
{
    const struct counted counted = {.snapshot = snapshot, .size_bytes = &appender->state_bytes};
    const struct mr_payload content = {&counted, produce};
    struct mr_backend *backend = &appender->backend;

    if (mr_backend_open(backend, store, NULL, error) ||
        mr_layout_new_snapshot(appender->location, store, &snapshot->header, true, error) ||
        mr_create_anchored(backend, anchor, appender->location, false, &content, error))
        return -1;
    if (backend->http)
        return 0;
    appender->fd = open(appender->location, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (appender->fd < 0)
        return mr_fail_errno(error, "cannot open %s", appender->location);
    flock(appender->fd, LOCK_EX); /* only a hint to prune: some file systems have no locks */
    return 0;
}

int mr_appender_begin(const char *store, const struct mr_anchor *anchor,
                      const struct mr_snapshot *snapshot, struct mr_appender **result,
                      struct mr_error *error)
{
    struct mr_appender *appender = calloc(1, sizeof *appender);

    if (!appender)
        return mr_fail_memory(error);
    appender->fd = -1;
    if (begin(appender, store, anchor, snapshot, error)) {
        mr_appender_end(appender);
        return -1;
    }
    *result = appender;
    return 0;
}

int mr_appender_check(struct mr_appender *appender, struct mr_error *error)
{
    struct stat named;
    struct stat held;

    if (appender->backend.http ||
        (appender->fd >= 0 && stat(appender->location, &named) == 0 &&
         fstat(appender->fd, &held) == 0 && named.st_dev == held.st_dev &&
         (uint64_t)named.st_size == appender->state_bytes + appender->update_bytes))
        return 0;
    if (appender->fd >= 0)
        close(appender->fd);
    appender->fd = -1;
    return mr_fail(error, MR_E_NOT_FOUND, "%s has been removed or changed", appender->location);
}

static int append_to_file(struct mr_appender *appender, const struct mr_payload *content,
                          struct mr_error *error)
{
    const off_t size = (off_t)(appender->state_bytes + appender->update_bytes);

    if (mr_appender_check(appender, error))
        return -1;
    if (mr_directory_write(appender->fd, appender->location, content, error) == 0)
        return 0;
    if (ftruncate(appender->fd, size))
        error->cause = MR_E_IO;
    return -1;
}

/* An update whose snapshot has been pruned would be lost without a sign. */
static int append_as_object(struct mr_appender *appender, uint32_t sequence,
                            const struct mr_payload *content, struct mr_error *error)
{
    const struct mr_request look = {.method = "HEAD", .location = appender->location};
    struct mr_backend *backend = &appender->backend;
    char location[MR_PATH_BYTES];

    if ((mr_remote_call(backend, look, "", NULL, error) && error->cause != MR_E_REFUSED) ||
        mr_layout_update(location, appender->location, sequence, error))
        return -1;
    return backend->ops->create(backend, location, false, content, error);
}

int mr_appender_add(struct mr_appender *appender, struct mr_update *update, struct mr_error *error)
{
    uint64_t size_bytes = 0;
    const struct counted counted = {.update = update, .size_bytes = &size_bytes};
    const struct mr_payload content = {&counted, produce};

    update->sequence = appender->update_count + 1;
    if (appender->backend.http ? append_as_object(appender, update->sequence, &content, error)
                               : append_to_file(appender, &content, error))
        return -1;
    appender->update_count++;
    appender->update_bytes += size_bytes;
    return 0;
}

void mr_appender_end(struct mr_appender *appender)
{
    if (!appender)
        return;
    if (appender->fd >= 0)
        close(appender->fd); /* every write has been synced */
    mr_backend_close(&appender->backend);
    free(appender);
}

const char *mr_appender_location(const struct mr_appender *appender)
{
    return appender->location;
}

struct mr_growth mr_appender_growth(const struct mr_appender *appender)
{
    const uint32_t full_at = appender->backend.http ? FULL_AT_REMOTE_UPDATES : FULL_AT_UPDATES;

    return (struct mr_growth){appender->state_bytes, appender->update_bytes,
                              appender->update_count >= full_at};
}

bool mr_appender_in_use(const char *location)
{
    const int fd = mr_location_is_url(location) ? -1 : open(location, O_RDONLY | O_CLOEXEC);
    const bool in_use = fd >= 0 && flock(fd, LOCK_SH | LOCK_NB) && errno == EWOULDBLOCK;

    if (fd >= 0)
        close(fd);
    return in_use;
}
