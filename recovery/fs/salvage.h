/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a search for the metadata of old volumes is asked and what it finds. */
#ifndef MR_FS_SALVAGE_H
#define MR_FS_SALVAGE_H

#include "base/observer.h"
#include "disk/scan.h"
#include "fs/loose.h"
#include "snapshot/sequel.h"

struct mr_usage;

struct mr_salvage_options {
    /* Where volumes are, end, or are likely to have been. */
    const uint64_t *starts_bytes;
    size_t start_count;
    /*
     * Read the whole device. Otherwise look at the likely places, and sweep only to complete a
     * volume found there: if no family finds one, the caller asks again with this set.
     */
    bool sweep;
    bool deleted; /* also files deleted before the accident, or from the present volume */
    /* What the file system that is on `volume` now has taken, whichever family it is of. */
    int (*current_usage)(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error);
    const struct mr_observer *observer;
    /* Unless NULL, a family sets this and gives what it has, where it would sweep by itself. */
    bool *wants_sweep;
};

/*
 * One finished snapshot for each old volume, with header.volume set (its offset from the device's
 * start), no hashes, and small files kept.
 */
struct mr_candidates {
    struct mr_snapshot *items;
    size_t count;
    size_t capacity;
};

/* A file that a volume once had, by a deleted record or by a copy of a record in its log. */
struct mr_remnant {
    uint64_t size_bytes;
    struct mr_time modified;
    struct mr_time born; /* zero if unknown */
    const struct mr_run *runs;
    size_t run_count;
};

struct mr_remnant_visitor {
    void *context;
    int (*visit)(void *context, const struct mr_remnant *remnant, struct mr_error *error);
    const struct mr_observer *observer;
};

/* Reading the tables of a snapshot's volume once more, as an accident has left them. */
struct mr_rereading {
    struct mr_io *volume;            /* from the old volume's start */
    const struct mr_ranges *written; /* by whatever is there now; nothing there is believed */
    bool may_sweep; /* if directories name records that are in none of the known places */
    const struct mr_observer *observer;
};

/* One family's search. All its steps take the same `error`. */
struct mr_salvager_ops {
    int (*begin)(struct mr_io *device, const struct mr_salvage_options *options, void **search,
                 struct mr_error *error);
    /* With options.sweep, it is shown the device in order. */
    int (*look)(void *search, const struct mr_stretch *stretch, struct mr_error *error);
    /* Adds the old volumes that have left traces; finding none is no failure. */
    int (*finish)(void *search, struct mr_candidates *candidates);
    void (*release)(void *search);

    /* These two need no search. */

    /* `volume` opens, and starts at its first byte. */
    int (*visit_remnants)(struct mr_io *volume, const struct mr_remnant_visitor *visitor,
                          struct mr_error *error);
    /* Fills `sequel`, which has been started. Finding nothing is no failure. May be NULL. */
    int (*reread)(const struct mr_rereading *request, struct mr_sequel *sequel,
                  struct mr_error *error);

    /* A number that grows whenever `look` keeps anything. What kept nothing is not shown again. */
    size_t (*count_traces)(const void *search);

    /* For carving. NULL where entries give no sizes. */
    mr_loose_finder *find_loose_entries;
};

/* Says nothing if all could be read. */
void mr_salvage_tell_unreadable(const struct mr_observer *observer, const struct mr_io *device,
                                uint64_t unreadable_bytes);

#endif
