/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "base/array.h"

#include <string.h>

#define LONG_BYTES (2U << 20)
#define LEAP_BYTES (16U << 20)

/* Moving a long array costs page faults, and room that is never touched costs nothing. */
static size_t next_capacity(size_t capacity, size_t item_bytes)
{
    if (capacity * item_bytes >= LONG_BYTES && capacity * item_bytes < LEAP_BYTES / 2)
        return LEAP_BYTES / item_bytes;
    return MR_MAX(capacity + capacity / 2, 8);
}

int mr_array_grow(void *items, size_t *capacity, size_t wanted, size_t item_bytes,
                  struct mr_error *error)
{
    const size_t count = MR_MAX(wanted, next_capacity(*capacity, item_bytes));
    size_t bytes;
    void *block;

    if (__builtin_mul_overflow(count, item_bytes, &bytes))
        return mr_fail_memory(error);
    memcpy(&block, items, sizeof block);
    block = realloc(block, bytes);
    if (!block)
        return mr_fail_memory(error);
    memcpy(items, &block, sizeof block);
    *capacity = count;
    return 0;
}

void mr_sort(void *items, size_t count, size_t item_bytes,
             int (*compare)(const void *, const void *))
{
    const uint8_t *bytes = items;

    /* Most of what is sorted here comes off a disk in order already. */
    for (size_t i = 1; i < count; i++) {
        if (compare(bytes + (i - 1) * item_bytes, bytes + i * item_bytes) > 0) {
            qsort(items, count, item_bytes, compare);
            return;
        }
    }
}
