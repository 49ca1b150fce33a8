/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Rescue without a snapshot: searching a device for what a format left of the old metadata. What
 * is found is an ordinary snapshot without hashes, which the rest of the engine takes as it is.
 */
#ifndef MR_SALVAGE_SALVAGE_H
#define MR_SALVAGE_SALVAGE_H

#include "base/limits.h"
#include "fs/salvage.h"
#include "snapshot/select/select.h"
#include "volume/choose.h"

struct mr_salvage_request {
    const char *device_path;
    struct mr_choice choice; /* only volumes that lay there; usually none */
    const char *mapfile;     /* a GNU ddrescue map, or NULL */
    bool sweep;              /* read the whole device even if the likely places are enough */
    bool deleted;            /* also files deleted before the accident; undelete */
    const struct mr_patterns *patterns; /* or NULL for all files */
    const struct mr_observer *observer;
};

/*
 * Only reads. Gives at least one finished snapshot with a whole header, the likeliest first,
 * or fails with MR_E_NOT_FOUND and says why. Release `found` after a failure too.
 */
int mr_salvage(const struct mr_salvage_request *request, struct mr_candidates *found,
               struct mr_error *error);
void mr_salvage_release(struct mr_candidates *found);

/* One line to choose by: type, label, place, files, bytes, newest change. It is not escaped. */
struct mr_candidate_text {
    char text[640];
};

struct mr_candidate_text mr_salvage_describe(const struct mr_snapshot *candidate);

/*
 * Refuses a file or store on the old volume or what replaced it: saving would overwrite files.
 * Before the search, with no candidate, it refuses only the device itself and a missing directory.
 */
int mr_salvage_check_output(const char *device_path, const struct mr_snapshot *candidate,
                            const char *output, struct mr_error *error);
/* Makes that check, then saves to a file or a store. */
int mr_salvage_save(const struct mr_salvage_request *request, const struct mr_snapshot *candidate,
                    const char *output, char saved[MR_PATH_BYTES], struct mr_error *error);

#endif
