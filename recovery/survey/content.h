/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading a stream off the old volume, with every byte that has a hash checked on the way. */
#ifndef MR_SURVEY_CONTENT_H
#define MR_SURVEY_CONTENT_H

#include "base/io.h"
#include "base/ranges.h"
#include "snapshot/snapshot.h"

enum mr_form {
    MR_FORM_STORED,  /* the bytes as they lie, at their logical offsets */
    MR_FORM_DECODED, /* LZNT1 unpacked, and WOF for the unnamed stream of such a node */
};

/* One for each thread. It keeps the last chunk, so reading in order reads the disk once. */
struct mr_content;

int mr_content_create(const struct mr_snapshot *snapshot, struct mr_io *old_volume,
                      struct mr_content **content, struct mr_error *error);
/* Accepts NULL. */
void mr_content_free(struct mr_content *content);
/*
 * From now on a chunk that does not match its hash is given as it lies on the disk; a sector that
 * cannot be read, and a block that does not decode, as zeros. For what is left of a damaged file.
 */
void mr_content_tolerate(struct mr_content *content);

/* The stream that holds a file's bytes: its unnamed one, unless it is compacted. Or MR_NONE. */
uint32_t mr_content_stream(const struct mr_snapshot *snapshot, uint32_t node);
/* Whether the stream's two forms differ. */
bool mr_content_is_packed(const struct mr_snapshot *snapshot, uint32_t stream);
/*
 * The first stretch at or after `from_bytes` in which the decoded form may hold other than zeros;
 * false when there is none. Stretches end at the size.
 */
bool mr_content_next_data(const struct mr_snapshot *snapshot, uint32_t stream, uint64_t from_bytes,
                          struct mr_range *data);

/*
 * Holes, unwritten extents and anything past the end read as zeros. MR_E_CORRUPT when a hash does
 * not match or the data does not decode; MR_E_IO when the disk fails.
 */
int mr_content_read(struct mr_content *content, uint32_t stream, enum mr_form form,
                    uint64_t offset_bytes, void *buffer, size_t length, struct mr_error *error);

#endif
