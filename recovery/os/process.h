/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Running a helper program such as mkntfs. */
#ifndef MR_OS_PROCESS_H
#define MR_OS_PROCESS_H

#include <spawn.h>

#include "base/error.h"

/* Looks on PATH and in the sbin directories. A failure quotes the end of what it printed. */
int mr_process_run(const char *const *arguments, struct mr_error *error);
/* Only starts it. `environment` is NULL for our own. Returns 0 or an error number. */
int mr_process_spawn(const char *const *arguments, const char *const *environment,
                     const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes,
                     pid_t *child);

#endif
