/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Getting memory in few page faults, which in a virtual machine can cost more than the work. */
#ifndef MR_OS_MEMORY_H
#define MR_OS_MEMORY_H

#include <stddef.h>
#include <stdint.h>

#include "base/bytes.h"

#define MR_HUGE_PAGE_BYTES (2 * MR_MIB)

/* Sets up the allocator for the whole process. A program calls it first. */
void mr_memory_prepare(void);
/* In huge pages where there are any, which a disk fills in few segments. Free it with free. */
uint8_t *mr_allocate_huge(size_t size_bytes);

#endif
