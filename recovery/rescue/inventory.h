/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What there is to work with: disks, snapshots, journals, and which belongs to which. */
#ifndef MR_RESCUE_INVENTORY_H
#define MR_RESCUE_INVENTORY_H

#include "rescue/media.h"
#include "store/store.h"

/* In place of an index: no disk, or no medium. */
#define MR_NOWHERE SIZE_MAX

struct mr_inventory_request {
    const char *const *devices; /* none: all of the machine's. Otherwise no other is opened */
    size_t device_count;
    /* Directories, URLs, snapshot files or LABEL=name. None: every medium. */
    const char *const *stores;
    size_t store_count;
    bool media_too;             /* every medium, though stores are given */
    const char *const *folders; /* also searched, but below them only the store MR_MEDIUM_STORE */
    size_t folder_count;
    bool mount; /* mount media, read-only and for a moment; otherwise use only mounted ones */
    const struct mr_observer *observer; /* hears of each store or medium that cannot be read */
};

struct mr_known_snapshot {
    struct mr_entry entry;
    size_t medium; /* unless MR_NOWHERE, the location is valid only while that is in use */
};

/* A snapshot has one for each disk that it fits, or else one with no disk. */
struct mr_pairing {
    size_t snapshot;
    size_t disk;
    struct mr_fit fit;
    int64_t taken_ns;
    bool maybe_clone; /* another machine took it, of a disk whose serial number many have */
};

struct mr_known_journal {
    struct mr_journal_info info;
    size_t medium;
    size_t disk;
};

/* A store that has a saved search of one of the disks. */
struct mr_known_search {
    char store[MR_PATH_BYTES];
    size_t medium;
    size_t disk;
};

/* Starts zeroed, and is released after a failure too. No medium is left in use. */
struct mr_inventory {
    struct mr_disks disks;
    struct mr_media media;
    MR_ARRAY(struct mr_known_snapshot) snapshots;
    MR_ARRAY(struct mr_pairing) pairings;       /* the surest first, then the newest */
    MR_ARRAY(struct mr_known_journal) journals; /* of these disks, newest first */
    MR_ARRAY(struct mr_known_search) searches;
    size_t unreadable_stores; /* of those asked for */
};

/* Only reads. */
int mr_inventory_take(const struct mr_inventory_request *request, struct mr_inventory *inventory,
                      struct mr_error *error);
void mr_inventory_release(struct mr_inventory *inventory);

/* The matches that have a disk; they come first. */
size_t mr_inventory_fitting(const struct mr_inventory *inventory);
/* Whether a store has the form LABEL=name; and the medium that it then means, or NULL. */
bool mr_store_is_label(const char *store);
const struct mr_medium *mr_inventory_labelled(const struct mr_inventory *inventory,
                                              const char *store);
/*
 * Whether a medium may have lost files, so that writing to it could destroy them: it covers the
 * volume of a snapshot that fits, and is not that volume any more.
 */
bool mr_inventory_endangered(const struct mr_inventory *inventory, const struct mr_medium *medium);

/* What a snapshot of this volume would hold, from its metadata alone. */
int mr_inventory_count(const char *device_path, struct mr_choice choice,
                       const struct mr_observer *observer, struct mr_totals *totals,
                       struct mr_error *error);

#endif
