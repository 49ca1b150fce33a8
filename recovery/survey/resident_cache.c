/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/resident_cache.h"

#include <stdatomic.h>

#define ROOM_BYTES (10 * MR_MIB)

int mr_resident_cache_start(struct mr_resident_cache *residents, const struct mr_snapshot *snapshot,
                            struct mr_error *error)
{
    residents->snapshot = snapshot;
    residents->ends = calloc(snapshot->streams.count + 1, sizeof *residents->ends);
    residents->bytes = malloc(ROOM_BYTES);
    residents->used_bytes = 0;
    return residents->ends && residents->bytes ? 0 : mr_fail_memory(error);
}

int mr_resident_cache_keep(void *context, unsigned worker, uint32_t stream, uint32_t index,
                           struct mr_bytes data, struct mr_error *error)
{
    struct mr_resident_cache *residents = context;

    (void)worker;
    (void)index;
    (void)error;
    if (residents->snapshot->streams.items[stream].place != MR_PLACE_RECORD)
        return 0;
    const uint64_t start = atomic_fetch_add(&residents->used_bytes, data.length);
    if (mr_fits(start, data.length, ROOM_BYTES)) {
        memcpy(residents->bytes + start, data.data, data.length);
        residents->ends[stream] = (uint32_t)(start + data.length);
    }
    return 0;
}

const uint8_t *mr_resident_cache_find(const struct mr_resident_cache *residents, uint32_t stream)
{
    if (!residents || !residents->ends || !residents->ends[stream])
        return NULL;
    return residents->bytes + residents->ends[stream] -
           residents->snapshot->streams.items[stream].size_bytes;
}

void mr_resident_cache_release(struct mr_resident_cache *residents)
{
    free(residents->ends);
    free(residents->bytes);
    residents->ends = NULL;
    residents->bytes = NULL;
}
