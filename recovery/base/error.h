/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The one error type. A function that can fail returns 0, or -1 after filling an mr_error. */
#ifndef MR_BASE_ERROR_H
#define MR_BASE_ERROR_H

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/limits.h"

#define MR_PRINTF(format_at, arguments_at) __attribute__((format(printf, format_at, arguments_at)))

enum mr_cause {
    MR_E_NONE,
    MR_E_USAGE,
    MR_E_IO,
    MR_E_NO_MEMORY,
    MR_E_NO_SPACE,
    MR_E_NOT_FOUND,
    MR_E_EXISTS,
    MR_E_CORRUPT,
    MR_E_UNSUPPORTED,
    MR_E_BUSY,
    MR_E_REFUSED,
    MR_E_CANCELLED,
};

/* What had become of the disk under rescue when the work stopped. */
enum mr_disk_state {
    MR_DISK_UNSTATED, /* the call that failed is not one that writes to it */
    MR_DISK_UNCHANGED,
    MR_DISK_CHANGED, /* partly written; the error names the journal */
};

/* What the user can do next. The command line words each as a flag, and the TUI as a key. */
enum mr_action {
    MR_DO_RESUME = 1 << 0, /* finish or undo the work of the error's journal */
    MR_DO_TABLE = 1 << 1,
    MR_DO_TABLE_WITH_LOSS = 1 << 2,
    MR_DO_REBUILD = 1 << 3,
    MR_DO_REBUILD_WITH_LOSS = 1 << 4,
    MR_DO_COPY_OUT = 1 << 5,
    MR_DO_FEWER_FILES = 1 << 6,
    MR_DO_OTHER_DESTINATION = 1 << 7,
    MR_DO_OTHER_JOURNAL = 1 << 8,
    MR_DO_RESTORE = 1 << 9, /* from a snapshot, by whichever remedy */
    MR_DO_SALVAGE = 1 << 10,
    MR_DO_SALVAGE_DELETED = 1 << 11,
    MR_DO_CHOOSE_VOLUME = 1 << 12,
    MR_DO_USE_MAPFILE = 1 << 13,
    MR_DO_LIST_DISKS = 1 << 14,
    MR_DO_LIST_SNAPSHOTS = 1 << 15,
    MR_DO_PRUNE = 1 << 16,
    MR_DO_SEARCH_TABLE = 1 << 17, /* make a partition table from the volumes that are found */
    MR_DO_CARVE = 1 << 18,
    MR_DO_END = 1 << 19,
};

struct mr_error {
    enum mr_cause cause;
    int errnum; /* 0 unless the system reported it */
    enum mr_disk_state disk;
    uint32_t actions; /* enum mr_action */
    char what[1024];  /* what failed, on what, and why: lower case, no full stop */
    /* Advice that is true in every front end, so it names no flag. Whole sentences, or empty. */
    char next[768];
    char journal[MR_PATH_BYTES]; /* for MR_DO_RESUME */
};

/* Both clear all the rest. The arguments may point into `error`. */
void mr_error_set(struct mr_error *error, enum mr_cause cause, const char *format, ...)
    MR_PRINTF(3, 4);
/* Appends the system's text for `errnum` and derives the cause from it. */
void mr_error_set_errno(struct mr_error *error, int errnum, const char *format, ...)
    MR_PRINTF(3, 4);
/* Appends a sentence to `next`. */
void mr_error_advise(struct mr_error *error, const char *format, ...) MR_PRINTF(2, 3);
/* Puts "context: " in front of `what`. */
void mr_error_prefix(struct mr_error *error, const char *format, ...) MR_PRINTF(2, 3);

/* A whole sentence; empty for MR_DISK_UNSTATED. */
const char *mr_disk_state_text(enum mr_disk_state state);

/* Whether it must stop even work that can do without what has failed. */
static inline bool mr_error_is_fatal(const struct mr_error *error)
{
    return error->cause == MR_E_CANCELLED || error->cause == MR_E_NO_MEMORY;
}

/* For a step that may fail: worth 0 unless `why` is fatal, and then it is `error` too. */
static inline int mr_fail_if_fatal(const struct mr_error *why, struct mr_error *error)
{
    if (!mr_error_is_fatal(why))
        return 0;
    *error = *why;
    return -1;
}

/* These add to an error that is set, and return -1. */

static inline int mr_offer(struct mr_error *error, uint32_t actions)
{
    error->actions |= actions;
    return -1;
}

static inline int mr_fail_unchanged(struct mr_error *error)
{
    error->disk = MR_DISK_UNCHANGED;
    return -1;
}

/* The functions above as expressions worth -1, for `return mr_fail(...)`. */
#define mr_fail(...) (mr_error_set(__VA_ARGS__), -1)
#define mr_fail_errno(error, ...) (mr_error_set_errno(error, errno, __VA_ARGS__), -1)
#define mr_fail_memory(error) mr_fail(error, MR_E_NO_MEMORY, "out of memory")
#define mr_advise(...) (mr_error_advise(__VA_ARGS__), -1)

#endif
