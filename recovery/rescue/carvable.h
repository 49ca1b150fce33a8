/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a restore in place would cost in files that only carving can find. */
#ifndef MR_RESCUE_CARVABLE_H
#define MR_RESCUE_CARVABLE_H

#include "restore/in_place/in_place.h"

/*
 * Estimates how many files the commit would write over that are neither the snapshot's nor on the
 * volume now. It only reads, and fails only for want of memory or on a cancel.
 */
int mr_restore_carvable(const struct mr_job *job, const struct mr_staged *staged,
                        uint64_t *file_count, struct mr_error *error);

#endif
