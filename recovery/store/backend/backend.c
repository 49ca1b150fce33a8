/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/backend/backend.h"

static int produce_bytes(const void *context, const struct mr_sink *sink, struct mr_error *error)
{
    const struct mr_bytes *bytes = context;

    return sink->write(sink->context, bytes->data, bytes->length, error);
}

struct mr_payload mr_payload_of(const struct mr_bytes *bytes)
{
    return (struct mr_payload){bytes, produce_bytes};
}

int mr_objects_add(struct mr_objects *objects, const char *location, struct mr_error *error)
{
    if (MR_RESERVE(objects, objects->count + 1, error))
        return -1;

    char *copy = strdup(location);

    if (!copy)
        return mr_fail_memory(error);
    objects->items[objects->count++] = copy;
    return 0;
}

static int by_location(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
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

        if (strcmp(objects->items[middle], location) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void mr_objects_release(struct mr_objects *objects)
{
    for (size_t i = 0; i < objects->count; i++)
        free(objects->items[i]);
    MR_RELEASE(objects);
}
