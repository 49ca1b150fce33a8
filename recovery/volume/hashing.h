/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving a snapshot's streams their hashes. */
#ifndef MR_VOLUME_HASHING_H
#define MR_VOLUME_HASHING_H

#include "base/io.h"
#include "base/observer.h"
#include "snapshot/snapshot.h"

/*
 * Hashes every stream that has no hashes, reading in disk order, and adds to `bytes_hashed`. One
 * that cannot be read becomes MR_STREAM_INCOMPLETE. The snapshot may be unfinished.
 */
int mr_hash_streams(struct mr_snapshot *snapshot, struct mr_io *volume,
                    const struct mr_observer *observer, uint64_t *bytes_hashed,
                    struct mr_error *error);

#endif
