/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Mounting an NFS share with the kernel alone: no helper, no daemon and no listening port. */
#ifndef MR_OS_LINUX_NFS_H
#define MR_OS_LINUX_NFS_H

#include "base/error.h"

#define MR_SHARE_DIRECTORY "/run/madrescue/share"

/* `url` is nfs://server[:port]/path. Tries the newest version of NFS first. */
int mr_share_mount(const char *url, struct mr_error *error);
int mr_share_unmount(struct mr_error *error);

#endif
