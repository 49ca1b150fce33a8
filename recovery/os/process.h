/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Running a helper program such as mkntfs. */
#ifndef MR_OS_PROCESS_H
#define MR_OS_PROCESS_H

#include "base/error.h"

/* Looks on PATH and in the sbin directories. A failure quotes the end of what it printed. */
int mr_process_run(const char *const *arguments, struct mr_error *error);

#endif
