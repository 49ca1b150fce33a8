/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fs.h"

#include <stdarg.h>
#include <stdio.h>

void mr_usage_release(struct mr_usage *usage)
{
    mr_ranges_release(&usage->used);
    mr_ranges_release(&usage->reserved);
    mr_ranges_release(&usage->witness);
}

void mr_verdict_add(struct mr_verdict *verdict, const char *kind, const char *format, ...)
{
    if (verdict->fault_count++ >= MR_VERDICT_FAULTS)
        return;
    struct mr_fault *fault = &verdict->faults[verdict->fault_count - 1];
    va_list arguments;

    fault->kind = kind;
    va_start(arguments, format);
    vsnprintf(fault->text, sizeof fault->text, format, arguments);
    va_end(arguments);
}
