/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding streams that name the same bytes. */
#ifndef MR_SNAPSHOT_OVERLAPS_H
#define MR_SNAPSHOT_OVERLAPS_H

#include "snapshot/build.h"

/* Mending marks them MR_STREAM_CONTESTED; being strict refuses any that are not marked. */
int mr_find_overlaps(struct mr_snapshot *snapshot, enum mr_finish how, struct mr_error *error);
/*
 * Takes from a stream its extents that overlap these ranges of the volume, which a later file has.
 * If it had any, it is left incomplete and contested, and without hashes.
 */
void mr_stream_yield(struct mr_snapshot *snapshot, uint32_t stream, const struct mr_ranges *taken);

#endif
