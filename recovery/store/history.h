/* SPDX-License-Identifier: GPL-3.0-or-later */
/* All that a store holds, by machine and volume; and thinning it out. */
#ifndef MR_STORE_HISTORY_H
#define MR_STORE_HISTORY_H

#include "store/protection.h"

struct mr_history_item {
    const struct mr_entry *entry;
    struct mr_timeline timeline; /* empty unless the whole file was read */
    int64_t last_ns;             /* the time of its newest state */
    char *problem;               /* what is corrupt, or NULL */
    struct mr_protection protection;
    bool begins_volume; /* the first, and so the newest, of its volume */
};

/* Starts zeroed. */
struct mr_history {
    /* By machine, then by volume, then newest first; those with no readable header come last. */
    MR_ARRAY(struct mr_history_item) items;
    struct mr_entries entries;
    struct mr_objects objects;
    struct mr_backend backend;
};

/*
 * `store` may also be one snapshot. With `check` every frame is read; without, only the headers and
 * the files of `watch`. Release it after a failure too.
 */
int mr_history_read(const char *store, bool check, const struct mr_observer *observer,
                    struct mr_history *history, struct mr_error *error);
void mr_history_release(struct mr_history *history);

/* For each volume. With all at zero, every snapshot is kept. */
struct mr_keep {
    uint64_t last;
    uint64_t daily; /* the newest of each of this many days that have one */
    uint64_t weekly;
};

/* What the front end calls each rule. They are reported as the reason why a snapshot is kept. */
struct mr_keep_names {
    const char *none;
    const char *last;
    const char *daily;
    const char *weekly;
};

enum mr_pruned {
    MR_PRUNED_KEPT,
    MR_PRUNED_RELEASED, /* its protection has ended, and it is kept */
    MR_PRUNED_REMOVED,
    MR_PRUNED_ARCHIVED,
    MR_PRUNED_CORRUPT, /* kept: its good frames may be the only record of some files */
    MR_PRUNED_FAILED,
    MR_PRUNED_KINDS,
};

struct mr_prune_request {
    const char *store;
    struct mr_keep keep;
    struct mr_keep_names rule_names;
    bool dry_run;
    const struct mr_observer *observer;
    void *context;
    /* Called once for each snapshot. */
    void (*report)(void *context, const char *location, enum mr_pruned outcome, const char *reason);
};

/*
 * Never removes a machine's newest good snapshot of a volume, a protected one or one that is being
 * added to. A snapshot and its updates go together, and no snapshot depends on another. A failure
 * with one snapshot is reported, and the rest goes on.
 */
int mr_prune(const struct mr_prune_request *request, struct mr_error *error);

#endif
