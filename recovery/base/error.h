/* The one error type. A function that can fail returns 0, or -1 after filling an mr_error. */
#ifndef MR_BASE_ERROR_H
#define MR_BASE_ERROR_H

#include <errno.h>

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

struct mr_error {
    enum mr_cause cause;
    int errnum;      /* 0 unless the system reported it */
    char what[1024]; /* what failed, on what, and why: lower case, no full stop */
    char next[768];  /* what to do now, in whole sentences; may be empty */
};

/* Both clear `next`. The arguments may point into `error`. */
void mr_error_set(struct mr_error *error, enum mr_cause cause, const char *format, ...)
    MR_PRINTF(3, 4);
/* Appends the system's text for `errnum` and derives the cause from it. */
void mr_error_set_errno(struct mr_error *error, int errnum, const char *format, ...)
    MR_PRINTF(3, 4);
/* Appends a sentence to `next`. */
void mr_error_advise(struct mr_error *error, const char *format, ...) MR_PRINTF(2, 3);
/* Puts "context: " in front of `what`. */
void mr_error_prefix(struct mr_error *error, const char *format, ...) MR_PRINTF(2, 3);

/* The same as expressions worth -1, for `return mr_fail(...)`. */
#define mr_fail(...) (mr_error_set(__VA_ARGS__), -1)
#define mr_fail_errno(error, ...) (mr_error_set_errno(error, errno, __VA_ARGS__), -1)
#define mr_fail_memory(error) mr_fail(error, MR_E_NO_MEMORY, "out of memory")
#define mr_advise(...) (mr_error_advise(__VA_ARGS__), -1)

#endif
