#include "survey/resident_cache.h"

#include <stdatomic.h>

#define ROOM_BYTES (10 * MR_MIB)

int mr_small_start(struct mr_small *small, const struct mr_snapshot *snapshot,
                   struct mr_error *error)
{
    small->snapshot = snapshot;
    small->ends = calloc(snapshot->streams.count + 1, sizeof *small->ends);
    small->bytes = malloc(ROOM_BYTES);
    small->used_bytes = 0;
    return small->ends && small->bytes ? 0 : mr_fail_memory(error);
}

int mr_small_keep(void *context, unsigned worker, uint32_t stream, uint32_t index,
                  struct mr_bytes data, struct mr_error *error)
{
    struct mr_small *small = context;

    (void)worker;
    (void)index;
    (void)error;
    if (small->snapshot->streams.items[stream].place != MR_PLACE_RECORD)
        return 0;
    const uint64_t start = atomic_fetch_add(&small->used_bytes, data.length);
    if (mr_fits(start, data.length, ROOM_BYTES)) {
        memcpy(small->bytes + start, data.data, data.length);
        small->ends[stream] = (uint32_t)(start + data.length);
    }
    return 0;
}

const uint8_t *mr_small_find(const struct mr_small *small, uint32_t stream)
{
    if (!small || !small->ends || !small->ends[stream])
        return NULL;
    return small->bytes + small->ends[stream] - small->snapshot->streams.items[stream].size_bytes;
}

void mr_small_release(struct mr_small *small)
{
    free(small->ends);
    free(small->bytes);
    small->ends = NULL;
    small->bytes = NULL;
}
