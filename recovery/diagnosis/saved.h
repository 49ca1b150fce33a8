/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Keeping a search in a store, which must be a directory, so that it can be taken up later.
 * docs/salvage.md has the format.
 */
#ifndef MR_DIAGNOSIS_SAVED_H
#define MR_DIAGNOSIS_SAVED_H

#include "diagnosis/diagnosis.h"

/* What can be told of a saved search without loading its volumes. */
struct mr_saved_search {
    int64_t saved_ns;
    size_t volume_count;
    uint64_t swept_bytes;
    bool is_swept;
    bool disk_has_changed; /* its partitions or their volumes are others than they were */
};

/* Whether the store has a search of this disk, or of a part of it. */
bool mr_store_has_search(const char *store, const struct mr_disk *disk);

/* All of these need a diagnosis that has been probed. Where none is saved: MR_E_NOT_FOUND. */

int mr_search_peek(const struct mr_diagnosis *diagnosis, const char *store,
                   struct mr_saved_search *saved, struct mr_error *error);
/* A sweep that was cut short goes on from its bookmark only if the disk has not changed. */
int mr_search_load(struct mr_diagnosis *diagnosis, const char *store,
                   const struct mr_observer *observer, struct mr_error *error);
/*
 * Takes the place of the last search of this part of the disk. The snapshots of that one are
 * removed, unless they hold more files. Refuses a store that lies on a volume that was found.
 */
int mr_search_save(const struct mr_diagnosis *diagnosis, const char *store,
                   const struct mr_observer *observer, struct mr_error *error);
/*
 * mr_diagnosis_sweep, for a search that has been saved in `store`. The bookmark is saved every
 * minute, and once more if the sweep fails or is cancelled.
 */
int mr_search_sweep_saving(struct mr_diagnosis *diagnosis, const char *store,
                           const struct mr_observer *observer, struct mr_error *error);

#endif
