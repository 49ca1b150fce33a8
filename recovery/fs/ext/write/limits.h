/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What this volume cannot hold at all. It is asked before anything is changed. */
#ifndef MR_FS_EXT_WRITE_LIMITS_H
#define MR_FS_EXT_WRITE_LIMITS_H

#include "fs/ext/write/directory.h"

/* See `accepts` in fs/writer.h. */
bool mr_ext_accepts_stream(const struct mr_ext_target *target, const struct mr_snapshot *snapshot,
                           uint32_t stream);
/* MR_E_UNSUPPORTED for a name that the open directory cannot have. */
int mr_ext_require_name_fits(const struct mr_ext_directories *directories,
                             const struct mr_new_name *name, struct mr_error *error);
/* MR_E_UNSUPPORTED for a node that cannot be made there, under a name that fits. */
int mr_ext_require_node_fits(const struct mr_ext_directories *directories,
                             const struct mr_new_name *name, const struct mr_new_node *node,
                             const struct mr_node_info *info, struct mr_error *error);

#endif
