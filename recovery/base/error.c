/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static enum mr_cause cause_of(int errnum)
{
    switch (errnum) {
    case ENOMEM:
        return MR_E_NO_MEMORY;
    case ENOSPC:
#ifdef EDQUOT
    case EDQUOT:
#endif
        return MR_E_NO_SPACE;
    case ENOENT:
        return MR_E_NOT_FOUND;
    case EEXIST:
        return MR_E_EXISTS;
    case EBUSY:
        return MR_E_BUSY;
    default:
        return MR_E_IO;
    }
}

/* Only the first byte of each text is cleared: a damaged disk can make millions of errors. */
void mr_error_set(struct mr_error *error, enum mr_cause cause, const char *format, ...)
{
    char text[sizeof error->what];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    memcpy(error->what, text, strlen(text) + 1);
    error->cause = cause;
    error->errnum = 0;
    error->disk = MR_DISK_UNSTATED;
    error->actions = 0;
    error->next[0] = '\0';
    error->journal[0] = '\0';
}

void mr_error_set_errno(struct mr_error *error, int errnum, const char *format, ...)
{
    char text[sizeof error->what];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    mr_error_set(error, cause_of(errnum), "%s: %s", text, strerror(errnum));
    error->errnum = errnum;
}

void mr_error_advise(struct mr_error *error, const char *format, ...)
{
    const size_t used = strlen(error->next);
    char text[sizeof error->next];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    snprintf(error->next + used, sizeof error->next - used, "%s%s", used ? " " : "", text);
}

void mr_error_prefix(struct mr_error *error, const char *format, ...)
{
    char before[sizeof error->what];
    char text[sizeof error->what];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    snprintf(before, sizeof before, "%s", error->what);
    snprintf(error->what, sizeof error->what, "%s: %s", text, before);
}

const char *mr_disk_state_text(enum mr_disk_state state)
{
    return state == MR_DISK_CHANGED     ? "The disk is partly written."
           : state == MR_DISK_UNCHANGED ? "Nothing was written to the disk under rescue."
                                        : "";
}
