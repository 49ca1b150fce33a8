/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Putting a matched source's files on a host, in an overlay: steps 3 to 6 of a restore in place. */
#ifndef MR_RESTORE_IN_PLACE_CREATE_H
#define MR_RESTORE_IN_PLACE_CREATE_H

#include "match/match.h"

/* All that it points at must outlive the placing. */
struct mr_placing_request {
    const struct mr_source *source;
    const struct mr_host *host; /* as it stands in `overlay` */
    struct mr_match *match;     /* gets the ids of what is made */
    struct mr_io *overlay;
    struct mr_overlay *replayed;    /* what the source reads from a replayed log, or NULL */
    const struct mr_ranges *spared; /* named by another source, and so not to be written either */
    /* Bytes of other old partitions, which are left alone if there is room enough. */
    const struct mr_ranges *neighbours;
    bool takes_over; /* the host gets the old root's metadata and the old volume's identity */
    struct mr_report *report;
    const struct mr_observer *observer;
};

struct mr_placing;

/* Free it after a failure too. The four steps follow in the order below. */
int mr_placing_start(const struct mr_placing_request *request, struct mr_placing **placing,
                     struct mr_error *error);
/* Marks every free cluster that holds named bytes as used, so that nothing is written there. */
int mr_placing_fence(struct mr_placing *placing, struct mr_error *error);
/* Sets aside the clusters for moves and room for the records, or refuses with the numbers. */
int mr_placing_plan(struct mr_placing *placing, struct mr_error *error);
/* Makes the directories and files. One that the host cannot hold becomes a problem in the report.
 */
int mr_placing_create(struct mr_placing *placing, struct mr_error *error);
/* Frees what was fenced and not given to a file, and closes the writer. */
int mr_placing_lift(struct mr_placing *placing, struct mr_error *error);

/* Of any type. */
uint64_t mr_placing_names_created(const struct mr_placing *placing);
/* Accepts NULL. */
void mr_placing_free(struct mr_placing *placing);

#endif
