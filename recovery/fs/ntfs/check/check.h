/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The NTFS checker. It reads the volume's bytes itself, and shares no code with libntfs-3g. */
#ifndef MR_FS_NTFS_CHECK_CHECK_H
#define MR_FS_NTFS_CHECK_CHECK_H

#include "fs/check.h"

/* Faults go into `verdict`; failing means that the check could not run. See docs/check.md. */
int mr_ntfs_check(struct mr_io *volume, const struct mr_check_options *options,
                  struct mr_verdict *verdict, struct mr_error *error);

#endif
