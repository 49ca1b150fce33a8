/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing files by patterns that people type. */
#ifndef MR_SNAPSHOT_SELECT_SELECT_H
#define MR_SNAPSHOT_SELECT_SELECT_H

#include "base/observer.h"
#include "snapshot/snapshot.h"

struct mr_pattern {
    char *text;
    bool include;
};

/* A zeroed list selects everything. */
struct mr_patterns {
    struct mr_pattern *items;
    size_t count;
    size_t capacity;
    struct mr_pattern_cache *cache; /* what mr_patterns_match keeps from one call to the next */
};

int mr_patterns_add(struct mr_patterns *patterns, const char *text, bool include,
                    struct mr_error *error);
/* One pattern a line, as Notepad or any other editor saves them. */
int mr_patterns_add_file(struct mr_patterns *patterns, const char *path, bool include,
                         struct mr_error *error);
void mr_patterns_release(struct mr_patterns *patterns);

/*
 * Makes a selection: one byte for each name, non-zero when it is selected, that the caller frees.
 * The directories above a selected name are selected. MR_NODE_VOLATILE files are left out unless an
 * include names them. A pattern that matches nothing gets a notice. `patterns` may be NULL.
 */
int mr_select(const struct mr_snapshot *snapshot, const struct mr_patterns *patterns,
              const struct mr_observer *observer, uint8_t **selected, struct mr_error *error);

/*
 * Whether a path ("dir/file") would be selected, for callers that have no snapshot of it yet. True
 * also for a directory that may hold a selected name, and when the patterns cannot be used. Only
 * the first call takes longer for a long list.
 */
bool mr_patterns_match(const struct mr_patterns *patterns, enum mr_family family, const char *path,
                       bool is_directory);

#endif
