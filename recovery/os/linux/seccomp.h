/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the seccomp filters share. The architecture is undefined where there are none. */
#ifndef MR_OS_LINUX_SECCOMP_H
#define MR_OS_LINUX_SECCOMP_H

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>

#if defined(__x86_64__)
#define MR_SECCOMP_ARCHITECTURE AUDIT_ARCH_X86_64
#elif defined(__aarch64__)
#define MR_SECCOMP_ARCHITECTURE AUDIT_ARCH_AARCH64
#endif

#define MR_BPF_LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))

#endif
