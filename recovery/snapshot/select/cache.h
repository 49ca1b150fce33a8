/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The matcher that a list of patterns keeps for mr_patterns_match. */
#ifndef MR_SNAPSHOT_SELECT_CACHE_H
#define MR_SNAPSHOT_SELECT_CACHE_H

/* NULL when there is no memory. */
struct mr_pattern_cache *mr_pattern_cache_create(void);
/* Accepts NULL. */
void mr_pattern_cache_free(struct mr_pattern_cache *cache);

#endif
