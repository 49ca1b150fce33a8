/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The content of a stream that lies inside a record, or in the snapshot itself. */
#ifndef MR_VOLUME_RECORD_H
#define MR_VOLUME_RECORD_H

#include "base/io.h"
#include "snapshot/snapshot.h"

/*
 * Writes the stream's size_bytes, MR_MAX_RECORD_BYTES at most, to `content`, having checked its
 * hash if it has one. MR_E_CORRUPT when the record no longer holds it.
 */
int mr_record_content(const struct mr_snapshot *snapshot, uint32_t stream, struct mr_io *volume,
                      uint8_t *content, struct mr_error *error);
/* The same from the record's bytes. */
bool mr_record_extract(const struct mr_snapshot *snapshot, uint32_t stream, struct mr_bytes record,
                       uint8_t *content);

#endif
