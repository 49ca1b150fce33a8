/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The host's clusters, by what a restore may do with them. All is in bytes from the host's start.
 */
#ifndef MR_RESTORE_IN_PLACE_SPACE_H
#define MR_RESTORE_IN_PLACE_SPACE_H

#include "match/source.h"

/* Starts zeroed, but for `spared` and `stale`, which the space then owns. */
struct mr_space {
    uint64_t cluster_bytes;
    struct mr_ranges spared;    /* named by another source, and so not to be written either */
    struct mr_ranges stale;     /* where the disk does not hold what the source reads there */
    struct mr_ranges named;     /* by the source, selected or not, in its own whole blocks */
    struct mr_ranges adoptable; /* free on the host, and not stale */
    struct mr_ranges unclaimed; /* free on the host, and named by nobody */
    struct mr_ranges fence;     /* free on the host, but marked as used for now */
    struct mr_ranges pool;      /* the part of the fence that is set aside for moves */
    size_t pool_at;
    struct mr_ranges kept; /* the part of the fence that files have been given; not tidy */
    size_t kept_tidy_count;
};

/* Adds all that the source names. */
int mr_space_add_named(struct mr_ranges *named, const struct mr_source *source,
                       uint64_t limit_bytes, struct mr_error *error);
/* What a source reads from a replayed journal, if it has one, is not on the disk to be adopted. */
int mr_space_find_stale(struct mr_space *space, const struct mr_source *source,
                        struct mr_overlay *replayed, struct mr_error *error);
/* Works out every set but the pool. The fence is then what is free and named. */
int mr_space_survey(struct mr_space *space, const struct mr_source *source,
                    const struct mr_host *host, struct mr_error *error);
/* Takes `clusters` out of the unclaimed ones and into the fence. */
int mr_space_claim(struct mr_space *space, const struct mr_ranges *clusters,
                   struct mr_error *error);
/* Chooses the pool from the unclaimed clusters, of which there are enough. */
int mr_space_choose_pool(struct mr_space *space, uint64_t pool_bytes, struct mr_error *error);
/* The next stretch of the pool, of `wanted_bytes` at most; empty when it is used up. */
struct mr_range mr_space_draw(struct mr_space *space, uint64_t wanted_bytes);
int mr_space_keep(struct mr_space *space, const struct mr_run *run, struct mr_error *error);
void mr_space_release(struct mr_space *space);

#endif
