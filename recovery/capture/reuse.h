/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Taking over the hashes of unchanged files from an earlier snapshot of the same volume. */
#ifndef MR_CAPTURE_REUSE_H
#define MR_CAPTURE_REUSE_H

#include "snapshot/snapshot.h"

/* Whether two headers describe one file system: the same family, UUID, size and cluster size. */
bool mr_same_volume(const struct mr_header *a, const struct mr_header *b);

/*
 * Gives each unhashed stream the base's hashes if its node has the same id, generation, modified
 * and changed times, and the stream the same sizes and extents. Adds to `bytes_reused`. The
 * snapshot may be unfinished; the base may not.
 */
int mr_reuse_hashes(struct mr_snapshot *snapshot, const struct mr_snapshot *base,
                    uint64_t *bytes_reused, struct mr_error *error);

#endif
