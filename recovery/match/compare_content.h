/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Whether a file that exists, wherever it lies, holds the bytes of one of a snapshot's streams. */
#ifndef MR_MATCH_COMPARE_CONTENT_H
#define MR_MATCH_COMPARE_CONTENT_H

#include "survey/content.h"

/* The file, of the stream's size. What cannot be read does not agree. */
struct mr_existing_file {
    const void *context;
    bool (*read)(const void *context, enum mr_form form, uint64_t offset_bytes, uint8_t *buffer,
                 size_t length);
    /* The next range that may hold more than zeros, cut to start no earlier; false at the end. */
    bool (*next_data)(const void *context, uint64_t offset_bytes, struct mr_range *data);
    uint8_t *buffer; /* of 2 * MR_CHUNK_BYTES */
};

/* For a hashed stream, stored in the same encoding. This reads nothing of the old volume. */
bool mr_compare_hashes(const struct mr_snapshot *snapshot, uint32_t stream,
                       const struct mr_existing_file *existing);
/* Compares the decoded bytes with those that `content` gives. */
bool mr_compare_bytes(const struct mr_snapshot *snapshot, uint32_t stream,
                      struct mr_content *content, const struct mr_existing_file *existing);

#endif
