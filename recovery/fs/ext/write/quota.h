/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Bringing the quota files up to date with what the writer has charged. */
#ifndef MR_FS_EXT_WRITE_QUOTA_H
#define MR_FS_EXT_WRITE_QUOTA_H

#include "fs/ext/write/target.h"

/* Replaces the quota files whose numbers have changed. */
int mr_ext_write_quotas(struct mr_ext_target *target, struct mr_error *error);

#endif
