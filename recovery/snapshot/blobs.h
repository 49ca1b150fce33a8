/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Byte strings stored once each and known by a number. Number 0 is the empty string. */
#ifndef MR_SNAPSHOT_BLOBS_H
#define MR_SNAPSHOT_BLOBS_H

#include "base/array.h"
#include "base/bytes.h"

/* A zeroed pool is empty. */
struct mr_blobs {
    MR_ARRAY(uint8_t) bytes;
    MR_ARRAY(size_t) ends; /* of blob 1, 2, ... */
    uint32_t *slots;       /* a hash table of blob numbers */
    size_t slot_count;
};

/* `value` must not point into the pool, and adding invalidates what mr_blob returned. */
int mr_blobs_add(struct mr_blobs *blobs, struct mr_bytes value, uint32_t *number,
                 struct mr_error *error);
/* The number of a non-empty `value`, or 0 when the pool does not have it. */
uint32_t mr_blobs_find(const struct mr_blobs *blobs, struct mr_bytes value);
struct mr_bytes mr_blob(const struct mr_blobs *blobs, uint32_t number);
void mr_blobs_release(struct mr_blobs *blobs);

#endif
