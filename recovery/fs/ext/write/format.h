/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A new, empty volume like the old one, made by mke2fs in a scratch file. */
#ifndef MR_FS_EXT_WRITE_FORMAT_H
#define MR_FS_EXT_WRITE_FORMAT_H

#include "fs/fs.h"

/* See `format` in fs/fs.h. */
int mr_ext_format(const char *scratch_path, const struct mr_volume *old, struct mr_error *error);
/* See `plan_format` in fs/writer.h. */
int mr_ext_plan_format(struct mr_volume *plan, int64_t old_shift_bytes,
                       const struct mr_volume *present, int64_t present_shift_bytes,
                       struct mr_error *error);

#endif
