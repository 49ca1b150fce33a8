/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Correcting what earlier releases concluded from facts that their snapshots still hold. */
#ifndef MR_FS_NTFS_READ_AMEND_H
#define MR_FS_NTFS_READ_AMEND_H

#include "snapshot/snapshot.h"

/*
 * Gives back their data to the files that were taken for placeholders only because they have
 * extended attributes. Any other snapshot, of any family, stays as it is.
 */
int mr_ntfs_amend(struct mr_snapshot *snapshot, struct mr_error *error);

#endif
