/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Files that are to be put on a host: a snapshot's, or the live ones that a rebuild carries over.
 */
#ifndef MR_MATCH_SOURCE_H
#define MR_MATCH_SOURCE_H

#include "survey/resident_cache.h"
#include "survey/survey.h"

struct mr_source {
    const struct mr_snapshot *snapshot;
    struct mr_io *volume; /* where its offsets count from; never the overlay that is written */
    int64_t shift_bytes;  /* from such an offset to the same place in the host */
    const uint8_t *selected;
    const struct mr_survey *survey; /* NULL for live files, which are taken as they are */
    const struct mr_resident_cache *residents; /* may be NULL */
};

static inline bool mr_source_stream_is_damaged(const struct mr_source *source, uint32_t stream)
{
    return source->survey && source->survey->states[stream] >= MR_DAMAGED;
}

static inline bool mr_source_node_is_damaged(const struct mr_source *source, uint32_t node)
{
    return source->survey &&
           mr_survey_node_state(source->survey, source->snapshot, node) >= MR_DAMAGED;
}

static inline bool mr_source_is_native(const struct mr_source *source, const struct mr_host *host)
{
    return source->snapshot->header.volume.family == host->fs->family;
}

#endif
