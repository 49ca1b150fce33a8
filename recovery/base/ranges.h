/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Sets of byte ranges. A zeroed set is empty. */
#ifndef MR_BASE_RANGES_H
#define MR_BASE_RANGES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct mr_range {
    uint64_t start;
    uint64_t end; /* exclusive */
};

/*
 * A set is "tidy" when its ranges are sorted and neither touch nor overlap. Adding in ascending
 * order keeps it so; after adding in any other order, call mr_ranges_tidy. Every function below
 * that one takes tidy sets and leaves them tidy.
 */
struct mr_ranges {
    struct mr_range *items;
    size_t count;
    size_t capacity;
};

int mr_ranges_add(struct mr_ranges *set, uint64_t start, uint64_t length, struct mr_error *error);
void mr_ranges_release(struct mr_ranges *set);
void mr_ranges_tidy(struct mr_ranges *set);

/* The index of the first range that ends after `offset`, or `count`. */
size_t mr_ranges_seek(const struct mr_ranges *set, uint64_t offset);
bool mr_ranges_overlap(const struct mr_ranges *set, uint64_t start, uint64_t length);
bool mr_ranges_cover(const struct mr_ranges *set, uint64_t start, uint64_t length);
uint64_t mr_ranges_total(const struct mr_ranges *set);

/* These change `set` in place. */
int mr_ranges_unite(struct mr_ranges *set, const struct mr_ranges *other, struct mr_error *error);
int mr_ranges_subtract(struct mr_ranges *set, const struct mr_ranges *other,
                       struct mr_error *error);
int mr_ranges_intersect(struct mr_ranges *set, const struct mr_ranges *other,
                        struct mr_error *error);
/* Adds `other` as it would be after mr_ranges_shift. */
int mr_ranges_unite_shifted(struct mr_ranges *set, const struct mr_ranges *other, int64_t distance,
                            uint64_t limit, struct mr_error *error);
/* Grows every range to whole units. */
void mr_ranges_widen(struct mr_ranges *set, uint64_t unit);
/* Grows the ranges until so many have joined that `max_count` or fewer are left. */
void mr_ranges_coarsen(struct mr_ranges *set, size_t max_count);
/* Adds `distance` to every offset and keeps what then lies in [0, limit). */
void mr_ranges_shift(struct mr_ranges *set, int64_t distance, uint64_t limit);

#endif
