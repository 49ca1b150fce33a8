/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Growable arrays. A zeroed array is empty; its owner frees `items`. */
#ifndef MR_BASE_ARRAY_H
#define MR_BASE_ARRAY_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include "base/error.h"

#define MR_ARRAY(type)                                                                             \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count;                                                                              \
        size_t capacity;                                                                           \
    }

#define MR_COUNT(fixed_array) (sizeof(fixed_array) / sizeof((fixed_array)[0]))
#define MR_MIN(a, b) ((a) < (b) ? (a) : (b))
#define MR_MAX(a, b) ((a) > (b) ? (a) : (b))
#define MR_COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

/* `items` points at the array's pointer. */
int mr_array_grow(void *items, size_t *capacity, size_t wanted, size_t item_bytes,
                  struct mr_error *error);
/* qsort that accepts an empty array. */
void mr_sort(void *items, size_t count, size_t item_bytes,
             int (*compare)(const void *, const void *));

/* Each is worth 0 or -1. Arguments are evaluated more than once. */
#define MR_RESERVE(array, wanted, error)                                                           \
    ((array)->items && (wanted) <= (array)->capacity                                               \
         ? 0                                                                                       \
         : (mr_array_grow(&(array)->items, &(array)->capacity, wanted, sizeof *(array)->items,     \
                          error) ||                                                                \
                    !(array)->items                                                                \
                ? -1                                                                               \
                : 0))
#define MR_PUSH(array, value, error)                                                               \
    (MR_RESERVE(array, (array)->count + 1, error)                                                  \
         ? -1                                                                                      \
         : ((array)->items[(array)->count++] = (value), 0))
#define MR_SORT(array, compare)                                                                    \
    mr_sort((array)->items, (array)->count, sizeof *(array)->items, compare)
#define MR_RELEASE(array)                                                                          \
    (free((array)->items), (array)->items = NULL, (array)->count = 0, (array)->capacity = 0)

#endif
