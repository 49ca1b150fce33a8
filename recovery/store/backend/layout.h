/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The names in a store: DISK/TIME-VOLUME-RANDOM.mad. All are valid on FAT and need no escaping in a
 * URL, and the random part lets many machines write at once.
 */
#ifndef MR_STORE_BACKEND_LAYOUT_H
#define MR_STORE_BACKEND_LAYOUT_H

#include "base/limits.h"
#include "snapshot/header.h"

/* How many levels of directories below a store are searched. */
#define MR_STORE_DEPTH 3U

bool mr_location_is_url(const char *location);
/* A directory; or a URL, or a path that does not exist yet, that does not end in .mad. */
bool mr_location_is_store(const char *location);
int mr_location_format(char location[MR_PATH_BYTES], struct mr_error *error, const char *format,
                       ...) MR_PRINTF(3, 4);
int mr_location_join(char location[MR_PATH_BYTES], const char *directory, const char *name,
                     struct mr_error *error);
void mr_location_parent(char parent[MR_PATH_BYTES], const char *location);
/* A store itself, or the directory that holds a snapshot. */
void mr_location_directory(char directory[MR_PATH_BYTES], const char *location);
const char *mr_location_name(const char *location);
/* In any letter case, as FAT may have changed it. */
bool mr_location_ends_with(const char *location, const char *suffix);

/* The directory for a disk. It depends on nothing that a format or a new table changes. */
int mr_layout_directory(char directory[MR_PATH_BYTES], const char *store,
                        const struct mr_disk_identity *disk, const char *machine_id,
                        struct mr_error *error);
/* A location that no other snapshot has. `growing` marks one that updates will be added to. */
int mr_layout_new_snapshot(char location[MR_PATH_BYTES], const char *store,
                           const struct mr_header *header, bool growing, struct mr_error *error);
bool mr_layout_is_growing(const char *location);
/* Where a store that cannot append keeps an update, counted from 1. */
int mr_layout_update(char location[MR_PATH_BYTES], const char *snapshot, uint32_t sequence,
                     struct mr_error *error);

uint32_t mr_layout_random(void);

/*
 * What a restore saves beside its journal, and what a search keeps, is for that rescue alone. It is
 * no part of a store.
 */
#define MR_SEARCH_SUFFIX ".search.mad"
#define MR_NEWER_SUFFIX ".newer.mad"
#define MR_NEWEST_SUFFIX ".newest.mad"
bool mr_location_is_of_rescue(const char *location);

#endif
