/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which of a store's snapshots is meant, once each has a rank. Only store/ uses this. */
#ifndef MR_STORE_PICK_H
#define MR_STORE_PICK_H

#include "store/catalogue.h"

struct mr_standing {
    unsigned rank; /* 0 if it does not fit at all */
    struct mr_fit fit;
    bool as_saved; /* it had the partition number or the offset that was asked for */
};

/* The snapshots of a store, each with how well it fits. */
struct mr_contest {
    const struct mr_wanted *wanted;
    struct mr_backend *backend;
    struct mr_device *device; /* NULL when any will do */
    struct mr_disk disk;
    struct mr_entries entries;
    MR_ARRAY(struct mr_standing) standings;
    size_t best; /* the newest of the highest rank; entries.count when none fits */
};

void mr_contest_find_best(struct mr_contest *contest);
/* At least one must fit. Refuses where that would be a guess between volumes or machines. */
int mr_contest_pick(struct mr_contest *contest, size_t *picked, struct mr_error *error);

#endif
