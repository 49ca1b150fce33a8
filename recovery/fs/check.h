/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the checkers are asked and what they answer. They never write. */
#ifndef MR_FS_CHECK_H
#define MR_FS_CHECK_H

#include "base/io.h"
#include "base/observer.h"
#include "base/ranges.h"

enum mr_check_level {
    MR_CHECK_FULL,      /* allocation, records, link counts, directory indexes */
    MR_CHECK_READ_ONLY, /* the tree, without the allocation maps */
};

struct mr_check_options {
    enum mr_check_level level;
    const char *path; /* unless NULL, only this directory */
    /*
     * Windows leaves an old size in the index entry of a file that was open at shutdown. That is
     * worth telling, but no reason to refuse a restore. Nor is a second 8.3 name, or an old inode
     * that e2fsprogs has left behind a table's last one.
     */
    bool allow_stale_sizes;
    /*
     * For the check before a commit: the volume as it was, known to be clean, and the ranges that
     * differ from it. Beyond one pass over the allocation maps, the cost follows `changed`.
     */
    struct mr_io *before;
    const struct mr_ranges *changed;
    const struct mr_observer *observer;
};

#define MR_VERDICT_FAULTS 100

struct mr_fault {
    const char *kind; /* a fixed word for scripts, such as "cross-linked" */
    char text[248];
};

/* Starts zeroed. Every fault is counted; the first MR_VERDICT_FAULTS are kept. */
struct mr_verdict {
    uint64_t fault_count;
    uint64_t records_checked;
    struct mr_fault faults[MR_VERDICT_FAULTS];
};

void mr_verdict_add(struct mr_verdict *verdict, const char *kind, const char *format, ...)
    MR_PRINTF(3, 4);

#endif
