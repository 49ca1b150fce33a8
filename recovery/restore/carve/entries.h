/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The directory entries that have outlived their files' records, and the names that they lend. */
#ifndef MR_RESTORE_CARVE_ENTRIES_H
#define MR_RESTORE_CARVE_ENTRIES_H

#include "fs/loose.h"
#include "snapshot/snapshot.h"

#define MR_UNKNOWN_FOLDER "Unknown folder"
#define MR_MAX_OLD_ENTRIES 2000000U

struct mr_old_entry;

/* A zeroed list is empty. */
struct mr_old_entries {
    MR_ARRAY(struct mr_old_entry) files;
    MR_ARRAY(struct mr_old_entry) directories;
    struct mr_blobs texts;
    struct mr_blobs settled; /* keys of the files that need no carving */
    bool has_overflowed;     /* so no entry is known to be the only one of its size */
};

/* A file of a snapshot that may not come back. It started at that byte of the device, or 0. */
int mr_old_entries_add_wanted(struct mr_old_entries *entries, const struct mr_snapshot *snapshot,
                              uint32_t name, uint64_t start_bytes, struct mr_error *error);
/* A file that does come back, or is there now: an entry for it lends no name. */
int mr_old_entries_add_settled(struct mr_old_entries *entries, const struct mr_snapshot *snapshot,
                               uint32_t name, struct mr_error *error);
/* Adds the loose entries of any family. */
int mr_old_entries_search(struct mr_old_entries *entries, const struct mr_stretch *stretch,
                          struct mr_error *error);
/* After the last addition, and before the first question. */
void mr_old_entries_sort(struct mr_old_entries *entries);
void mr_old_entries_release(struct mr_old_entries *entries);

/* Whether the endings of two names stand for one type, as .jpg and .JPEG do, or .zip and .docx. */
bool mr_names_share_type(struct mr_bytes one, struct mr_bytes other);

struct mr_nameless {
    const char *name; /* only its ending counts */
    uint64_t size_bytes;
    uint64_t start_bytes;
    bool has_rival; /* another carved file has its size and type */
};

/*
 * The path of the one entry that has this size and type, or of the one that also starts there.
 * NULL if there is none; otherwise the caller frees it.
 */
int mr_old_entries_infer(const struct mr_old_entries *entries, const struct mr_nameless *file,
                         char **path, struct mr_error *error);

#endif
