/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Rescue without a snapshot: searching a device for what a format left of the old metadata. What
 * is found is an ordinary snapshot without hashes, which the rest of the engine takes as it is.
 */
#ifndef MR_SALVAGE_SALVAGE_H
#define MR_SALVAGE_SALVAGE_H

#include "base/limits.h"
#include "salvage/families.h"
#include "salvage/rank.h"
#include "snapshot/select/select.h"
#include "volume/choose.h"

enum mr_sweeping {
    MR_SWEEP_IF_NEEDED,
    MR_SWEEP_ALWAYS, /* even if the likely places seem enough */
    MR_SWEEP_NEVER,
};

enum mr_undelete {
    MR_UNDELETE_NONE,
    MR_UNDELETE_SOUND, /* a sound volume is a candidate with its deleted files alone */
    MR_UNDELETE_ALL,   /* every candidate has its deleted files too */
};

struct mr_salvage_request {
    const char *device_path;
    struct mr_choice choice; /* only volumes that lay there; usually none */
    const char *mapfile;     /* a GNU ddrescue map, or NULL */
    /* Where volumes may have started, besides the partitions and the customary places. */
    const uint64_t *starts_bytes;
    size_t start_count;
    enum mr_sweeping sweeping;
    struct mr_bookmark *bookmark; /* for the sweep, or NULL */
    enum mr_undelete undelete;
    bool may_find_nothing; /* otherwise that is MR_E_NOT_FOUND, with the likely reason */
    const struct mr_patterns *patterns; /* or NULL for all files */
    const struct mr_observer *observer;
};

/* Starts zeroed, and is released after a failure too. */
struct mr_salvaged {
    struct mr_candidates volumes; /* finished snapshots with whole headers, the likeliest first */
    enum mr_candidate_state *states; /* one for each */
    bool is_swept;
    bool wants_sweep; /* none was made, and the likely places were not enough */
};

/* Only reads. */
int mr_salvage(const struct mr_salvage_request *request, struct mr_salvaged *found,
               struct mr_error *error);
void mr_salvaged_release(struct mr_salvaged *found);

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
