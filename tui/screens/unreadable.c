/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A volume that cannot be checked or recorded may be one that needs rescuing. */
#include "tui/screens/app.h"

bool unreadable_volume_screen(struct app *app, const struct target *target,
                              const struct mr_error *error, const char *status)
{
    const uint32_t action = show_error_offering(error, status, MR_DO_RESTORE | MR_DO_SALVAGE);

    if (action == MR_DO_RESTORE)
        snapshots_screen(app);
    else if (action == MR_DO_SALVAGE)
        search_screen(app, target, NULL);
    return false;
}
