/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/blobs.h"

#include "snapshot/chunks.h"

struct mr_bytes mr_blob(const struct mr_blobs *blobs, uint32_t number)
{
    if (number == 0)
        return mr_bytes_of("");
    const size_t start = number > 1 ? blobs->ends.items[number - 2] : 0;
    return (struct mr_bytes){blobs->bytes.items + start, blobs->ends.items[number - 1] - start};
}

/* The slot that holds `value`, or the empty one where it belongs. */
static uint32_t *slot_for(const struct mr_blobs *blobs, struct mr_bytes value)
{
    const size_t mask = blobs->slot_count - 1;
    size_t at = (size_t)mr_hash(value.data, value.length) & mask;

    while (blobs->slots[at] && !mr_bytes_equal(mr_blob(blobs, blobs->slots[at]), value))
        at = (at + 1) & mask;
    return &blobs->slots[at];
}

static int grow_slots(struct mr_blobs *blobs, struct mr_error *error)
{
    const size_t slot_count = blobs->slot_count ? 2 * blobs->slot_count : 16;
    uint32_t *slots = calloc(slot_count, sizeof *slots);

    if (!slots)
        return mr_fail_memory(error);
    free(blobs->slots);
    blobs->slots = slots;
    blobs->slot_count = slot_count;
    for (uint32_t number = 1; number <= blobs->ends.count; number++)
        *slot_for(blobs, mr_blob(blobs, number)) = number;
    return 0;
}

uint32_t mr_blobs_find(const struct mr_blobs *blobs, struct mr_bytes value)
{
    return blobs->slot_count ? *slot_for(blobs, value) : 0;
}

int mr_blobs_add(struct mr_blobs *blobs, struct mr_bytes value, uint32_t *number,
                 struct mr_error *error)
{
    *number = 0;
    if (!value.length)
        return 0;
    if (blobs->ends.count >= blobs->slot_count / 2 && grow_slots(blobs, error))
        return -1;
    uint32_t *slot = slot_for(blobs, value);
    if (!*slot) {
        const size_t end = blobs->bytes.count + value.length;

        if (blobs->ends.count >= INT32_MAX)
            return mr_fail_memory(error);
        if (MR_RESERVE(&blobs->bytes, end, error) || MR_PUSH(&blobs->ends, end, error))
            return -1;
        memcpy(blobs->bytes.items + blobs->bytes.count, value.data, value.length);
        blobs->bytes.count = end;
        *slot = (uint32_t)blobs->ends.count;
    }
    *number = *slot;
    return 0;
}

void mr_blobs_release(struct mr_blobs *blobs)
{
    free(blobs->bytes.items);
    free(blobs->ends.items);
    free(blobs->slots);
    memset(blobs, 0, sizeof *blobs);
}
