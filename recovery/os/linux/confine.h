/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Making a child process harmless, before it works on bytes that may be hostile. */
#ifndef MR_OS_LINUX_CONFINE_H
#define MR_OS_LINUX_CONFINE_H

#include <stdint.h>

/*
 * Makes `fd` descriptor 0 and closes every other. The process may then take `memory_bytes` more
 * than it has and, where the kernel has seccomp, can open nothing and signal nobody.
 */
void mr_confine(int fd, uint64_t memory_bytes);

#endif
