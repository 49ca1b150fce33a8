/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Whether a live file is the one that the source holds. */
#ifndef MR_MATCH_COMPARE_FILE_H
#define MR_MATCH_COMPARE_FILE_H

#include "match/source.h"
#include "survey/content.h"

/* Starts zeroed but for `source`, `host` and `observer`. */
struct mr_comparer {
    const struct mr_source *source;
    const struct mr_host *host;
    const struct mr_observer *observer;
    struct mr_content *old;
    struct mr_content *live;
    uint8_t *buffers;
};

/* Two directories are alike when the one's files can go into the other. Unreadable is not alike. */
int mr_compare_nodes(struct mr_comparer *comparer, uint32_t old_node, uint32_t live_node,
                     bool *alike, struct mr_error *error);
int mr_compare_streams(struct mr_comparer *comparer, uint32_t old_stream, uint32_t live_stream,
                       bool *alike, struct mr_error *error);
void mr_comparer_release(struct mr_comparer *comparer);

#endif
