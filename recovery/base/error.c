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

void mr_error_set(struct mr_error *error, enum mr_cause cause, const char *format, ...)
{
    struct mr_error fresh = {.cause = cause};
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(fresh.what, sizeof fresh.what, format, arguments);
    va_end(arguments);
    *error = fresh;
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
    const struct mr_error before = *error;
    char text[sizeof error->what];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    snprintf(error->what, sizeof error->what, "%s: %s", text, before.what);
}
