/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A snapshot in a store that updates are being added to. */
#ifndef MR_STORE_APPEND_H
#define MR_STORE_APPEND_H

#include "store/save.h"

struct mr_appender;

struct mr_growth {
    uint64_t state_bytes;
    uint64_t update_bytes;
    bool is_full; /* more updates would make it slow to load */
};

/* In a directory store, it writes only to the anchor's file system. */
int mr_appender_begin(const char *store, const struct mr_anchor *anchor,
                      const struct mr_snapshot *snapshot, struct mr_appender **appender,
                      struct mr_error *error);
/*
 * Numbers the update and makes it durable. After MR_E_NO_SPACE the snapshot is as it was and may be
 * added to later; after any other failure it is still good, but a new one must be begun.
 */
int mr_appender_add(struct mr_appender *appender, struct mr_update *update, struct mr_error *error);
/*
 * Fails if the snapshot's file is no longer where it was made, and then lets go of it, so that a
 * volume that has been detached can finish unmounting. A server is not asked.
 */
int mr_appender_check(struct mr_appender *appender, struct mr_error *error);
/* Accepts NULL. */
void mr_appender_end(struct mr_appender *appender);

const char *mr_appender_location(const struct mr_appender *appender);
struct mr_growth mr_appender_growth(const struct mr_appender *appender);
/* Whether some process is adding to this snapshot. Only a directory store can tell. */
bool mr_appender_in_use(const char *location);

#endif
