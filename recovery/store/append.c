#include "store/append.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/backend/directory.h"
#include "store/backend/layout.h"
#include "store/net/remote.h"

/* On a server each update is a file of its own, and costs a request to load. */
#define FULL_AT_REMOTE_UPDATES 500U
#define FULL_AT_UPDATES 20000U

struct mr_growing {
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

static int begin(struct mr_growing *growing, const char *store, const struct mr_snapshot *snapshot,
                 struct mr_error *error)
{
    const struct counted counted = {.snapshot = snapshot, .size_bytes = &growing->state_bytes};
    const struct mr_content content = {&counted, produce};
    struct mr_backend *backend = &growing->backend;

    if (mr_backend_open(backend, store, NULL, error) ||
        mr_layout_new_snapshot(growing->location, store, &snapshot->header, true, error) ||
        backend->ops->create(backend, growing->location, false, &content, error))
        return -1;
    if (backend->http)
        return 0;
    growing->fd = open(growing->location, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (growing->fd < 0)
        return mr_fail_errno(error, "cannot open %s", growing->location);
    flock(growing->fd, LOCK_EX); /* only a hint to prune: some file systems have no locks */
    return 0;
}

int mr_growing_begin(const char *store, const struct mr_snapshot *snapshot,
                     struct mr_growing **result, struct mr_error *error)
{
    struct mr_growing *growing = calloc(1, sizeof *growing);

    if (!growing)
        return mr_fail_memory(error);
    growing->fd = -1;
    if (begin(growing, store, snapshot, error)) {
        mr_growing_end(growing);
        return -1;
    }
    *result = growing;
    return 0;
}

static int append_to_file(struct mr_growing *growing, const struct mr_content *content,
                          struct mr_error *error)
{
    const off_t size = (off_t)(growing->state_bytes + growing->update_bytes);
    struct stat status;

    if (stat(growing->location, &status) || status.st_size != size)
        return mr_fail(error, MR_E_NOT_FOUND, "%s has been removed or changed", growing->location);
    if (mr_directory_write(growing->fd, growing->location, content, error) == 0)
        return 0;
    if (ftruncate(growing->fd, size))
        error->cause = MR_E_IO;
    return -1;
}

/* An update whose snapshot has been pruned would be lost without a sign. */
static int append_as_object(struct mr_growing *growing, uint32_t sequence,
                            const struct mr_content *content, struct mr_error *error)
{
    const struct mr_request look = {.method = "HEAD", .location = growing->location};
    struct mr_backend *backend = &growing->backend;
    char location[MR_PATH_BYTES];

    if ((mr_remote_call(backend, look, "", NULL, error) && error->cause != MR_E_REFUSED) ||
        mr_layout_update(location, growing->location, sequence, error))
        return -1;
    return backend->ops->create(backend, location, false, content, error);
}

int mr_growing_append(struct mr_growing *growing, struct mr_update *update, struct mr_error *error)
{
    uint64_t size_bytes = 0;
    const struct counted counted = {.update = update, .size_bytes = &size_bytes};
    const struct mr_content content = {&counted, produce};

    update->sequence = growing->update_count + 1;
    if (growing->backend.http ? append_as_object(growing, update->sequence, &content, error)
                              : append_to_file(growing, &content, error))
        return -1;
    growing->update_count++;
    growing->update_bytes += size_bytes;
    return 0;
}

void mr_growing_end(struct mr_growing *growing)
{
    if (!growing)
        return;
    if (growing->fd >= 0)
        close(growing->fd); /* every write has been synced */
    mr_backend_close(&growing->backend);
    free(growing);
}

const char *mr_growing_location(const struct mr_growing *growing)
{
    return growing->location;
}

struct mr_growth mr_growing_growth(const struct mr_growing *growing)
{
    const uint32_t full_at = growing->backend.http ? FULL_AT_REMOTE_UPDATES : FULL_AT_UPDATES;

    return (struct mr_growth){growing->state_bytes, growing->update_bytes,
                              growing->update_count >= full_at};
}

bool mr_growing_in_use(const char *location)
{
    const int fd = mr_location_is_url(location) ? -1 : open(location, O_RDONLY | O_CLOEXEC);
    const bool in_use = fd >= 0 && flock(fd, LOCK_SH | LOCK_NB) && errno == EWOULDBLOCK;

    if (fd >= 0)
        close(fd);
    return in_use;
}
