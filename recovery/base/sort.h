/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Sorting and searching long arrays by a number. qsort would take a second copy of them, and five
 * times as long.
 */
#ifndef MR_BASE_SORT_H
#define MR_BASE_SORT_H

#include "base/array.h"

#define MR_SORT_MAX_ITEM_BYTES 64U

/* Where an item has its key: a uint32_t or a uint64_t. */
struct mr_sort_key {
    size_t item_bytes;
    size_t offset_bytes;
    size_t key_bytes;
};

/* `tie` orders the items that share a key; with NULL their order is left to chance. */
void mr_sort_by_key(void *items, size_t count, struct mr_sort_key key,
                    int (*tie)(const void *, const void *));

#define MR_SORT_BY(array, type, member, tie)                                                       \
    do {                                                                                           \
        _Static_assert(sizeof(type) <= MR_SORT_MAX_ITEM_BYTES, "too large to sort");               \
        type *const typed_items = (array)->items;                                                  \
        mr_sort_by_key(typed_items, (array)->count,                                                \
                       (struct mr_sort_key){sizeof(type), offsetof(type, member),                  \
                                            sizeof typed_items->member},                           \
                       tie);                                                                       \
    } while (0)

/* In a sorted array, the index of the first item whose key is not less, or the count. */
size_t mr_seek_key(const void *items, size_t count, struct mr_sort_key key, uint64_t value);

#define MR_SEEK_BY(array, type, member, value)                                                     \
    mr_seek_key((array)->items, (array)->count,                                                    \
                (struct mr_sort_key){sizeof *(array)->items, offsetof(type, member),               \
                                     sizeof((array)->items->member)},                              \
                value)

#endif
