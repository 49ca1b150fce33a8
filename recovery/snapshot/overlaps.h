/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding streams that name the same bytes. */
#ifndef MR_SNAPSHOT_OVERLAPS_H
#define MR_SNAPSHOT_OVERLAPS_H

#include "snapshot/build.h"

/* Mending marks them MR_STREAM_CONTESTED; being strict refuses any that are not marked. */
int mr_find_overlaps(struct mr_snapshot *snapshot, enum mr_finish how, struct mr_error *error);

#endif
