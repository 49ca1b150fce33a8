/* Small files' content as the survey found it, kept so that it need not be read a second time. */
#ifndef MR_SURVEY_RESIDENT_CACHE_H
#define MR_SURVEY_RESIDENT_CACHE_H

#include "snapshot/snapshot.h"

/* A zeroed one keeps nothing. It takes a bounded amount of memory; what does not fit is dropped. */
struct mr_small {
    const struct mr_snapshot *snapshot;
    uint32_t *ends; /* for each stream, where its content ends in `bytes`; or 0 */
    uint8_t *bytes;
    _Atomic uint64_t used_bytes;
};

int mr_small_start(struct mr_small *small, const struct mr_snapshot *snapshot,
                   struct mr_error *error);
/* A sink for the survey, with an mr_small as its context. */
int mr_small_keep(void *context, unsigned worker, uint32_t stream, uint32_t index,
                  struct mr_bytes data, struct mr_error *error);
/* The stream's whole content, or NULL. `small` may be NULL. */
const uint8_t *mr_small_find(const struct mr_small *small, uint32_t stream);
void mr_small_release(struct mr_small *small);

#endif
