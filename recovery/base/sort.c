/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A radix sort in place, from the top digit down. */
#include "base/sort.h"

#include <stdbool.h>
#include <string.h>

#define BUCKETS 256U
#define FEW_ITEMS 24U
#define AHEAD_ITEMS 4U

static uint64_t key_at(const uint8_t *items, size_t index, const struct mr_sort_key *key)
{
    const uint8_t *field = items + index * key->item_bytes + key->offset_bytes;
    uint32_t narrow;
    uint64_t wide;

    if (key->key_bytes == sizeof narrow) {
        memcpy(&narrow, field, sizeof narrow);
        return narrow;
    }
    memcpy(&wide, field, sizeof wide);
    return wide;
}

/* An item with such a key is whole words of four bytes. */
static void swap(uint8_t *items, size_t a, size_t b, size_t item_bytes)
{
    for (size_t at = 0; at < item_bytes; at += sizeof(uint32_t)) {
        uint32_t held;

        memcpy(&held, items + a * item_bytes + at, sizeof held);
        memcpy(items + a * item_bytes + at, items + b * item_bytes + at, sizeof held);
        memcpy(items + b * item_bytes + at, &held, sizeof held);
    }
}

static void sort_few(uint8_t *items, size_t count, const struct mr_sort_key *key)
{
    for (size_t i = 1; i < count; i++) {
        for (size_t j = i; j > 0 && key_at(items, j - 1, key) > key_at(items, j, key); j--)
            swap(items, j - 1, j, key->item_bytes);
    }
}

/* Each level takes eight bits off the keys' spread, so it goes eight deep at most. */
static void sort_many(uint8_t *items, size_t count, const struct mr_sort_key *key)
{
    if (count <= FEW_ITEMS) {
        sort_few(items, count, key);
        return;
    }
    size_t next[BUCKETS];
    size_t ends[BUCKETS] = {0};
    uint64_t low = UINT64_MAX;
    uint64_t high = 0;
    unsigned shift = 0;
    bool ordered = true;

    for (size_t i = 0; i < count; i++) {
        const uint64_t value = key_at(items, i, key);

        ordered &= value >= high;
        low = MR_MIN(low, value);
        high = MR_MAX(high, value);
    }
    if (ordered)
        return;
    while ((high - low) >> shift >= BUCKETS)
        shift++;
    for (size_t i = 0; i < count; i++)
        ends[(key_at(items, i, key) - low) >> shift]++;
    for (size_t bucket = 0; bucket < BUCKETS; bucket++) {
        next[bucket] = bucket ? ends[bucket - 1] : 0;
        ends[bucket] += next[bucket];
    }
    for (size_t bucket = 0, start = 0; bucket < BUCKETS; start = ends[bucket++]) {
        while (next[bucket] < ends[bucket]) {
            const size_t home = (size_t)((key_at(items, next[bucket], key) - low) >> shift);

            if (home != bucket)
                swap(items, next[bucket], next[home], key->item_bytes);
            next[home]++;
            /* The processor cannot follow so many buckets by itself. */
            __builtin_prefetch(items + MR_MIN(next[home] + AHEAD_ITEMS, count) * key->item_bytes);
        }
        sort_many(items + start * key->item_bytes, ends[bucket] - start, key);
    }
}

void mr_sort_by_key(void *items, size_t count, struct mr_sort_key key,
                    int (*tie)(const void *, const void *))
{
    sort_many(items, count, &key);
    for (size_t first = 0, end = 1; tie && end <= count; end++) {
        if (end < count && key_at(items, end, &key) == key_at(items, first, &key))
            continue;
        mr_sort((uint8_t *)items + first * key.item_bytes, end - first, key.item_bytes, tie);
        first = end;
    }
}

size_t mr_seek_key(const void *items, size_t count, struct mr_sort_key key, uint64_t value)
{
    size_t low = 0;

    for (size_t high = count; low < high;) {
        const size_t middle = low + (high - low) / 2;

        /* Whichever half it is, its middle is on the way from memory by then. */
        __builtin_prefetch((const uint8_t *)items + (low + (middle - low) / 2) * key.item_bytes);
        __builtin_prefetch((const uint8_t *)items +
                           (middle + (high - middle) / 2) * key.item_bytes);
        if (key_at(items, middle, &key) < value)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
