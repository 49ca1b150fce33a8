/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading snapshots through a backend that is open already. Only store/ uses this. */
#ifndef MR_STORE_CATALOGUE_H
#define MR_STORE_CATALOGUE_H

#include "store/open.h"
#include "store/store.h"

/* As mr_lineage_compare, but clones whose disks have the same serial number are equal. */
int mr_catalogue_compare_volumes(const struct mr_header *a, const struct mr_header *b);

/* Adds the snapshots among `objects` and sorts all, newest first. */
int mr_catalogue_read(struct mr_backend *backend, const struct mr_objects *objects,
                      struct mr_entries *entries, struct mr_error *error);
int mr_catalogue_list(struct mr_backend *backend, const char *directory, unsigned depth,
                      struct mr_entries *entries, struct mr_error *error);
/* Just those filed under a disk of this machine; there may be none. */
int mr_catalogue_list_disk(struct mr_backend *backend, const char *store,
                           const struct mr_disk *disk, struct mr_entries *entries,
                           struct mr_error *error);
/* The sorted files beside a snapshot, and its location as that listing spells it. */
int mr_catalogue_list_beside(struct mr_backend *backend, const char *location,
                             struct mr_objects *objects, char spelt[MR_PATH_BYTES],
                             struct mr_error *error);
int mr_catalogue_timeline(struct mr_backend *backend, const char *location,
                          struct mr_timeline *timeline, struct mr_error *error);
/* Whether an error is the fault of one file, and not of the store, the network or the machine. */
bool mr_catalogue_blames_file(const struct mr_backend *backend, const struct mr_error *error);

#endif
