/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A set of directory entries at which something has happened. A zeroed set is empty. */
#ifndef MR_WATCH_CHANGES_H
#define MR_WATCH_CHANGES_H

#include "snapshot/blobs.h"

/* An entry with an empty name stands for the directory itself. */
struct mr_entry_key {
    uint32_t directory_id;
    struct mr_bytes name;
};

/* Entries are numbered from 1 in a pool. Finding gives 0 for one that is not there. */
int mr_key_add(struct mr_blobs *pool, struct mr_entry_key key, uint32_t *number,
               struct mr_error *error);
uint32_t mr_key_find(const struct mr_blobs *pool, struct mr_entry_key key);
/* Its name lasts until the next key is added. */
struct mr_entry_key mr_key(const struct mr_blobs *pool, uint32_t number);

struct mr_change {
    int64_t since_ns;
    bool written;  /* the content may differ even if the times do not */
    bool relinked; /* created, deleted or moved */
    bool unheard;  /* of a directory: its files may have changed without an event */
    bool done;
    uint8_t failures;
};

struct mr_changes {
    struct mr_blobs keys;
    MR_ARRAY(struct mr_change) each; /* by the key's number, less one */
    int64_t lost_since_ns;           /* 0 unless events were lost, and only a new scan can tell */
    int64_t deaf_since_ns; /* 0 unless all events were switched off, and an audit is owed */
};

/* Merges with what the set holds for that entry. The name must not point into the set. */
int mr_changes_add(struct mr_changes *changes, struct mr_entry_key key, struct mr_change change,
                   struct mr_error *error);
/* Adds all of `from` that is not done. */
int mr_changes_merge(struct mr_changes *changes, const struct mr_changes *from,
                     struct mr_error *error);
void mr_changes_lose(struct mr_changes *changes, int64_t since_ns);
void mr_changes_release(struct mr_changes *changes);

/* What is still to be recorded. */
struct mr_backlog {
    uint64_t count;
    int64_t since_ns; /* of the oldest */
};

void mr_backlog_add(struct mr_backlog *backlog, int64_t since_ns);
void mr_backlog_add_changes(struct mr_backlog *backlog, const struct mr_changes *changes);
/* Most of these were heard by name too, so they count only if the backlog is empty without them. */
void mr_backlog_add_ids(struct mr_backlog *backlog, const struct mr_changes *by_id);

#endif
