/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A file system that no reader can open may still have files that are newer than the snapshot, and
 * that e2fsck or chkdsk would bring back. Salvage finds them, for a rebuild to carry over.
 */
#ifndef MR_RESTORE_IN_PLACE_REMAINS_H
#define MR_RESTORE_IN_PLACE_REMAINS_H

#include "restore/in_place/preflight.h"

/*
 * Leaves a zeroed `remains` as it is if there are none. Refuses if files may be there that cannot
 * be reached. Release `remains` after a failure too.
 */
int mr_remains_find(const struct mr_preflight *preflight, const struct mr_job *job,
                    struct mr_snapshot *remains, struct mr_error *error);

#endif
