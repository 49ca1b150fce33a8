/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Write-once periods. Each is a small record beside its snapshot, itself write-once: lengthening a
 * period adds a record, and the widest is the one in force. docs/stores.md has the format.
 */
#ifndef MR_STORE_PROTECTION_H
#define MR_STORE_PROTECTION_H

#include "base/text.h"
#include "store/open.h"
#include "store/store.h"

#define MR_FOREVER INT64_MAX

enum mr_then {
    MR_THEN_UNSAID, /* in a request: as before, or else release */
    MR_THEN_RELEASE,
    MR_THEN_DELETE,
    MR_THEN_ARCHIVE,
};

/* A zeroed one is no protection. */
struct mr_protection {
    int64_t until_seconds;
    int64_t set_ns;
    enum mr_then then;
    char *archive;   /* a directory, for MR_THEN_ARCHIVE; owned */
    bool enforced;   /* by the store, and not only heeded by this program */
    bool unreadable; /* a record cannot be read, so the period is taken to be for ever */
};

void mr_protection_release(struct mr_protection *protection);
/* "release", "delete" or "archive:DIRECTORY". A relative directory is made absolute. */
int mr_then_parse(const char *text, struct mr_protection *protection, struct mr_error *error);
const char *mr_then_text(enum mr_then then);
struct mr_short_text mr_until_text(int64_t until_seconds);

/* Told of each snapshot once it is protected. `reason` says why it is not enforced, or is NULL. */
typedef void mr_protected(void *context, const char *location,
                          const struct mr_protection *protection, const char *reason);

/*
 * Protects a snapshot with its updates, and refuses to shorten its period. For a directory of a
 * store, all snapshots under it get the widest of their periods and the one that is wanted.
 */
int mr_protect(const char *location, const struct mr_protection *wanted,
               const struct mr_observer *observer, mr_protected *done, void *context,
               struct mr_error *error);

/* The rest is for store/. `objects` is a sorted listing that has the snapshot and its records. */

enum mr_part {
    MR_PART_UPDATE,
    MR_PART_RECORD,
};

/* Steps through a snapshot's other files of one kind. Start with `*at` at SIZE_MAX. */
bool mr_next_part(const struct mr_objects *objects, const char *location, enum mr_part part,
                  size_t *at);
int mr_protection_read(struct mr_backend *backend, const struct mr_objects *objects,
                       const char *location, struct mr_protection *protection,
                       struct mr_error *error);
/* Unlocks a snapshot whose period has ended, and removes its records. */
int mr_protection_end(struct mr_backend *backend, const struct mr_objects *objects,
                      const char *location, struct mr_error *error);
/* Fails if there is a snapshot at `location` that has a protection, in force or not yet ended by
 * prune. */
int mr_protection_check_absent(struct mr_backend *backend, const char *location,
                               struct mr_error *error);

#endif
