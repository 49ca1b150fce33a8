/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Working out what has happened to a disk of which there is no snapshot. One search looks for lost
 * partitions, old and damaged volumes, and deleted files. It only reads the disk.
 */
#ifndef MR_DIAGNOSIS_DIAGNOSIS_H
#define MR_DIAGNOSIS_DIAGNOSIS_H

#include "restore/table/search/search.h"
#include "salvage/salvage.h"

/* The caller sets the first four members and zeroes the rest. Release it after a failure too. */
struct mr_diagnosis {
    const char *device_path;
    struct mr_choice choice;
    const char *mapfile; /* a GNU ddrescue map, or NULL */
    bool with_deleted;   /* old and damaged volumes keep the files deleted before the accident */

    struct mr_disk disk;                /* as it is now */
    struct mr_found_volumes partitions; /* empty unless a whole disk is searched */
    MR_ARRAY(uint64_t) places;          /* where volumes have been seen to start */
    struct mr_salvaged salvaged;
    struct mr_bookmark bookmark;
};

/* Fills `disk` alone. The searches below do that too. */
int mr_diagnosis_probe(struct mr_diagnosis *diagnosis, struct mr_error *error);
/* Looks at the partitions again, as after a write. The salvaged volumes stay. */
int mr_diagnosis_refresh(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                         struct mr_error *error);
/* The search in the likely places. Finding nothing is no failure. */
int mr_diagnosis_look(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                      struct mr_error *error);
/*
 * The search that reads the whole device, from the bookmark on. What was salvaged before is dropped
 * to make room, so look again after a failure.
 */
int mr_diagnosis_sweep(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                       struct mr_error *error);
/* Reads every gap between the partitions, for volumes of the kinds that salvage does not know. */
int mr_diagnosis_sweep_gaps(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                            struct mr_error *error);
/* Where one of the salvaged volumes starts on the device. */
uint64_t mr_diagnosis_start_of(const struct mr_diagnosis *diagnosis, size_t volume);
/* The largest volume that is known to be damaged, and of which no record was found; or NULL. */
const struct mr_found_volume *mr_diagnosis_unsalvaged(const struct mr_diagnosis *diagnosis);
/*
 * How much is not accounted for: that volume, the room beside old volumes in partitions much larger
 * than they are, or large gaps.
 */
uint64_t mr_diagnosis_unexplained_bytes(const struct mr_diagnosis *diagnosis);
/* Whether a sweep should follow without the user's asking for it. */
bool mr_diagnosis_wants_sweep(const struct mr_diagnosis *diagnosis);
/* Refuses a path that is stored on what is searched, or on a volume that was found there. */
int mr_diagnosis_check_outside(const struct mr_diagnosis *diagnosis, const char *path,
                               struct mr_error *error);
void mr_diagnosis_release(struct mr_diagnosis *diagnosis);

/* mr_salvage, which on a whole disk also looks at each volume that has lost its partition. */
int mr_salvage_disk(const struct mr_salvage_request *request, struct mr_salvaged *found,
                    struct mr_error *error);

#endif
