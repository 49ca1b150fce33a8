/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Small files' content as the survey found it, kept so that it need not be read a second time. */
#ifndef MR_SURVEY_RESIDENT_CACHE_H
#define MR_SURVEY_RESIDENT_CACHE_H

#include "snapshot/snapshot.h"

/* A zeroed one keeps nothing. It takes a bounded amount of memory; what does not fit is dropped. */
struct mr_resident_cache {
    const struct mr_snapshot *snapshot;
    uint32_t *ends; /* for each stream, where its content ends in `bytes`; or 0 */
    uint8_t *bytes;
    _Atomic uint64_t used_bytes;
};

int mr_resident_cache_start(struct mr_resident_cache *residents, const struct mr_snapshot *snapshot,
                            struct mr_error *error);
/* A sink for the survey, with an mr_resident_cache as its context. */
int mr_resident_cache_keep(void *context, unsigned worker, uint32_t stream, uint32_t index,
                           struct mr_bytes data, struct mr_error *error);
/* The stream's whole content, or NULL. `residents` may be NULL. */
const uint8_t *mr_resident_cache_find(const struct mr_resident_cache *residents, uint32_t stream);
void mr_resident_cache_release(struct mr_resident_cache *residents);

#endif
