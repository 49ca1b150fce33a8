/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/copy/state.h"

#define ASKING_INTERVAL_SECONDS 0.1

bool mr_copy_is_cancelled(struct mr_copy *copy, unsigned worker)
{
    struct mr_error ignored;

    if (worker)
        return copy->cancelled;
    if (copy->must_finish)
        return false;
    const double now = mr_clock_seconds();
    if (!copy->cancelled && now - copy->asked_at >= ASKING_INTERVAL_SECONDS) {
        copy->asked_at = now;
        copy->cancelled = mr_check_cancel(copy->job->observer, &ignored) != 0;
    }
    return copy->cancelled;
}

int mr_copy_check_cancel(struct mr_copy *copy, struct mr_error *error)
{
    return mr_copy_is_cancelled(copy, 0) ? mr_fail(error, MR_E_CANCELLED, "cancelled") : 0;
}
