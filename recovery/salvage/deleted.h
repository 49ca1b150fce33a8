/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Parting a candidate's deleted files from the others. */
#ifndef MR_SALVAGE_DELETED_H
#define MR_SALVAGE_DELETED_H

#include "snapshot/snapshot.h"

/* Whether anything but a directory is deleted; without `deleted`, whether any such thing is not. */
bool mr_salvage_has_files(const struct mr_snapshot *candidate, bool deleted);
/* Keeps only what is deleted, or only what is not, and the directories above it. */
int mr_salvage_keep_files(struct mr_snapshot *candidate, bool deleted, struct mr_error *error);

#endif
