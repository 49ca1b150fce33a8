/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/memory.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>

/* Enough for two snapshots of 15,000 files, and too little for an array that leaps (array.c). */
#define HUGE_HEAP_BYTES (12 * MR_MIB)
#define MAPPED_FROM_BYTES (512 * MR_KIB)

uint8_t *mr_allocate_huge(size_t size_bytes)
{
    const size_t whole_bytes = mr_round_up(size_bytes, MR_HUGE_PAGE_BYTES);
    uint8_t *buffer = aligned_alloc(MR_HUGE_PAGE_BYTES, whole_bytes);

    if (buffer)
        madvise(buffer, whole_bytes, MADV_HUGEPAGE);
    return buffer;
}

void mr_memory_prepare(void)
{
#ifdef __GLIBC__
    /* The heap grows by a stretch in huge pages, keeps it, and serves all threads from it. */
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_TRIM_THRESHOLD, (int)(2 * HUGE_HEAP_BYTES));
    mallopt(M_MMAP_THRESHOLD, (int)(2 * HUGE_HEAP_BYTES));
    free(mr_allocate_huge(HUGE_HEAP_BYTES));
    /* Left alone, glibc comes to keep arrays of 32 MiB there, and freeing gives nothing back. */
    mallopt(M_MMAP_THRESHOLD, (int)MAPPED_FROM_BYTES);
#endif
}
