/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Dates that people type. */
#ifndef MR_BASE_DATE_H
#define MR_BASE_DATE_H

#include <stdint.h>

#include "base/error.h"

/*
 * An ISO 8601 date, or date and time, as nanoseconds since 1970; local unless it names a zone. What
 * is left out is as late as it can be: a day means its end. Anything ambiguous is MR_E_USAGE.
 */
int mr_date_parse(const char *text, int64_t *time_ns, struct mr_error *error);

#endif
