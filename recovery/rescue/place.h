/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where snapshots, journals, reports and copies may be kept during a rescue. */
#ifndef MR_RESCUE_PLACE_H
#define MR_RESCUE_PLACE_H

#include "rescue/inventory.h"

/* A file, a folder or a URL, with the medium that must be mounted to reach it. Starts zeroed. */
struct mr_place {
    char path[MR_PATH_BYTES]; /* empty: none yet */
    bool on_medium;
    struct mr_medium medium;
    struct mr_medium_use use;
};

/* `medium` is an index into the inventory, or MR_NOWHERE. */
void mr_place_set(struct mr_place *place, const struct mr_inventory *inventory, const char *path,
                  size_t medium);
/* A folder at the top of a medium; "" for the top itself. */
void mr_place_on_medium(struct mr_place *place, const struct mr_medium *medium, const char *folder);
/* Mounts its medium, if it has one. */
int mr_place_begin(struct mr_place *place, enum mr_access access, struct mr_error *error);
/* Syncs and unmounts. Returns `result`, or -1 if that was 0 and the sync failed. */
int mr_place_end(struct mr_place *place, int result, struct mr_error *error);

/* What decides whether a medium may be written to. */
struct mr_surroundings {
    const struct mr_inventory *inventory; /* NULL: no medium is known */
    bool may_mount;
    const char *spared_device; /* the one under rescue, or NULL */
    struct mr_range spared_range;
};

enum mr_unfit {
    MR_FIT_FOR_USE,
    MR_UNFIT_UNDER_RESCUE, /* it lies in the spared range, by whatever name */
    MR_UNFIT_ENDANGERED,   /* it has lost files, which a write could land on */
    MR_UNFIT_UNMOUNTED,
};

enum mr_unfit mr_medium_unfit(const struct mr_medium *medium, enum mr_access access,
                              const struct mr_surroundings *surroundings);
/* Sets the place to a folder on the rescue stick, if there is just one and it may be written. */
bool mr_place_on_stick(struct mr_place *place, const char *folder,
                       const struct mr_surroundings *surroundings);
/* Refuses a path that is stored on the job's old volume. */
int mr_place_check_outside(const char *path, const struct mr_job *job, struct mr_error *error);

/*
 * Where a journal goes when the user has named no place: beside the snapshot, or else on the rescue
 * stick. `snapshot` may be a store, and has no path for a snapshot that is not saved.
 */
int mr_journal_place(const struct mr_place *snapshot, const struct mr_surroundings *surroundings,
                     struct mr_place *journal, struct mr_error *error);

/*
 * Where a search is saved without asking: on the rescue stick; or else, outside the rescue image,
 * in `store` if that is a directory, or in one below the current directory. `store` may be NULL.
 */
bool mr_search_place(const char *store, const struct mr_surroundings *surroundings,
                     struct mr_place *place);

#endif
