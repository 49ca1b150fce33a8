/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Where snapshots are kept. A location is a path or a URL (http, https, s3), and names either one
 * snapshot or a store of them.
 */
#ifndef MR_STORE_STORE_H
#define MR_STORE_STORE_H

#include "snapshot/format/file.h"
#include "store/backend/layout.h"
#include "volume/locate.h"

struct mr_entry {
    char *location;
    uint64_t size_bytes;
    struct mr_header header; /* zeroed if `problem` is set */
    char *problem;           /* why the header cannot be read, or NULL */
    bool forbidden;          /* the problem is one of rights, and says nothing of the content */
};

struct mr_entries {
    struct mr_entry *items;
    size_t count;
    size_t capacity;
};

/*
 * Adds a store's snapshots, newest first, reading headers only. With `disk`, a store that has
 * snapshots filed under that disk gives just those, however many others it holds.
 */
int mr_store_list(const char *store, const struct mr_disk *disk, const struct mr_observer *observer,
                  struct mr_entries *entries, struct mr_error *error);
/* Only those filed under `disk`: none, and no error, for a new disk or a new store. */
int mr_store_list_filed(const char *store, const struct mr_disk *disk,
                        const struct mr_observer *observer, struct mr_entries *entries,
                        struct mr_error *error);
void mr_entries_release(struct mr_entries *entries);
/*
 * Orders headers so that those that one machine took of one file system, at one place on one disk,
 * are equal. A machine with no UUID in its firmware is known by its name.
 */
int mr_lineage_compare(const struct mr_header *a, const struct mr_header *b);

/* To a file, or under a new name in a store: whole or not at all, synced, owner-only. */
int mr_store_save(const char *location, const struct mr_snapshot *snapshot,
                  const struct mr_observer *observer, char saved[MR_PATH_BYTES],
                  struct mr_error *error);

struct mr_wanted {
    const char *location;    /* a snapshot, or a store: then the newest that fits is meant */
    const char *device_path; /* what it must fit; NULL for any */
    struct mr_choice choice;
    int64_t at_ns;  /* the state at this time, or MR_NEWEST */
    bool for_table; /* only the partition table matters, so any volume of the disk will do */
};

/*
 * Refuses to guess between volumes, or between clones. When frames are corrupt, a notice names the
 * snapshot before this one. `loaded` is the location of the one chosen.
 */
int mr_store_load(const struct mr_wanted *wanted, const struct mr_observer *observer,
                  struct mr_snapshot *snapshot, char loaded[MR_PATH_BYTES], struct mr_error *error);

/* The header of one snapshot. Release it after a failure too. */
int mr_store_header(const char *location, const struct mr_observer *observer,
                    struct mr_header *header, struct mr_error *error);
/* The times that a snapshot with updates can be loaded at. */
int mr_store_timeline(const char *location, struct mr_timeline *timeline, struct mr_error *error);

/* Puts a small file, such as a report, at a relative path in a store. Never replaces one. */
int mr_store_put(const char *store, const char *name, struct mr_bytes content,
                 struct mr_error *error);

#endif
