/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The step before a restore in place: a new file system, with the present files carried over. */
#ifndef MR_RESTORE_IN_PLACE_REBUILD_H
#define MR_RESTORE_IN_PLACE_REBUILD_H

#include "match/source.h"
#include "restore/in_place/preflight.h"

struct mr_rebuild_request {
    const struct mr_preflight *preflight;
    const struct mr_source *old; /* what is restored next; none of its bytes is written over */
    /* The files to carry over, or NULL to discard them. Damaged ones are renamed in it. */
    struct mr_snapshot *current_files;
    bool are_remains; /* they come from mr_remains_find, not from the present file system */
    const struct mr_ranges *spared; /* no file is moved there either */
    struct mr_overlay *overlay;
    const struct mr_observer *observer;
};

/* Starts zeroed, and is released after a failure too. */
struct mr_rebuilt {
    struct mr_host host;     /* the new file system, as it stands in the overlay */
    struct mr_ranges spared; /* the present files' places, which must last until the commit ends */
    uint64_t files_carried;
};

int mr_rebuild(const struct mr_rebuild_request *request, struct mr_rebuilt *rebuilt,
               struct mr_error *error);
void mr_rebuilt_release(struct mr_rebuilt *rebuilt);

#endif
