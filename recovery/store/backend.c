#include "store/backend.h"

int mr_backend_open(struct mr_backend *backend, const char *location,
                    const struct mr_observer *observer, struct mr_error *error)
{
    *backend = (struct mr_backend){.ops = &mr_directory_ops, .observer = observer};
    if (location[0] == '\0')
        return mr_fail(error, MR_E_USAGE, "the name of the snapshot or store is empty");
    if (!mr_location_is_url(location))
        return 0;
    return mr_fail(error, MR_E_UNSUPPORTED, "stores on a network are not supported");
}

void mr_backend_close(struct mr_backend *backend)
{
    backend->http = NULL;
}

static int produce_bytes(const void *context, const struct mr_sink *sink, struct mr_error *error)
{
    const struct mr_bytes *bytes = context;

    return sink->write(sink->context, bytes->data, bytes->length, error);
}

struct mr_content mr_content_of(const struct mr_bytes *bytes)
{
    return (struct mr_content){bytes, produce_bytes};
}

int mr_objects_add(struct mr_objects *objects, const char *location, uint64_t size_bytes,
                   struct mr_error *error)
{
    if (MR_RESERVE(objects, objects->count + 1, error))
        return -1;

    char *copy = strdup(location);

    if (!copy)
        return mr_fail_memory(error);
    objects->items[objects->count++] = (struct mr_object){copy, size_bytes};
    return 0;
}

static int by_location(const void *a, const void *b)
{
    return strcmp(((const struct mr_object *)a)->location, ((const struct mr_object *)b)->location);
}

void mr_objects_sort(struct mr_objects *objects)
{
    MR_SORT(objects, by_location);
}

size_t mr_objects_seek(const struct mr_objects *objects, const char *location)
{
    size_t low = 0;
    size_t high = objects->count;

    while (low < high) {
        const size_t middle = low + (high - low) / 2;

        if (strcmp(objects->items[middle].location, location) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void mr_objects_release(struct mr_objects *objects)
{
    for (size_t i = 0; i < objects->count; i++)
        free(objects->items[i].location);
    MR_RELEASE(objects);
}
