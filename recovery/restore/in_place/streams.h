/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Turning an entry's old streams into what a writer attaches: small content, or runs of clusters.
 * An entry with no name is the root.
 */
#ifndef MR_RESTORE_IN_PLACE_STREAMS_H
#define MR_RESTORE_IN_PLACE_STREAMS_H

#include "match/match.h"
#include "restore/in_place/plan.h"

/* Set the first group of members and zero the rest. Only streams.c changes the rest. */
struct mr_gatherer {
    const struct mr_source *source;
    const struct mr_host *host;
    const struct mr_writer *writer;
    struct mr_io *overlay;
    struct mr_space *space; /* moves draw on its pool */
    const struct mr_observer *observer;

    struct mr_plan plan;
    struct mr_content *content;
    uint8_t *buffer;
    MR_ARRAY(struct mr_new_stream) streams;
    MR_ARRAY(struct mr_run) runs;
    MR_ARRAY(uint8_t) small;
};

/* One entry's streams, and all their runs. They last until the next entry is gathered. */
struct mr_gathered {
    const struct mr_new_stream *streams;
    size_t stream_count;
    const struct mr_run *runs;
    size_t run_count;
    uint64_t adopted_bytes;
    uint64_t moved_bytes;
    bool unreadable; /* a failure was in reading the entry, and so concerns no other */
};

/* Release it after a failure too. */
int mr_gatherer_start(struct mr_gatherer *gatherer, struct mr_error *error);
void mr_gatherer_release(struct mr_gatherer *gatherer);

/* Why the entry cannot be made on this host, or NULL. */
const char *mr_streams_obstacle(const struct mr_gatherer *gatherer,
                                const struct mr_entry_plan *entry);
/* Adds the clusters that the entry's streams need from the pool. */
int mr_streams_measure(struct mr_gatherer *gatherer, const struct mr_entry_plan *entry,
                       uint64_t *pool_bytes, struct mr_error *error);
/* Moves what must be moved. */
int mr_streams_gather(struct mr_gatherer *gatherer, const struct mr_entry_plan *entry,
                      struct mr_gathered *gathered, struct mr_error *error);

#endif
