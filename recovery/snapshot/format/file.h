/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The .mad file, as docs/snapshot-format.md specifies it: one whole state, then any number of
 * updates appended to it. Where the bytes are kept is the business of store/.
 */
#ifndef MR_SNAPSHOT_FORMAT_FILE_H
#define MR_SNAPSHOT_FORMAT_FILE_H

#include "base/io.h"
#include "base/observer.h"
#include "snapshot/snapshot.h"

/* The newest that can be read. A file gets the oldest that can hold it. */
#define MR_SNAPSHOT_VERSION 3
#define MR_NEWEST INT64_MAX

struct mr_sink {
    void *context;
    int (*write)(void *context, const void *data, size_t length, struct mr_error *error);
};

int mr_snapshot_write(const struct mr_snapshot *snapshot, const struct mr_sink *sink,
                      struct mr_error *error);

/*
 * What changed since the state before. `changes` is built but not finished, with header.volume
 * set. Each of its nodes replaces the node of that id, names and all, so it carries all its names.
 */
struct mr_update {
    int64_t taken_ns;
    uint32_t sequence; /* 1 for a file's first update */
    const struct mr_snapshot *changes;
    const uint32_t *removed_ids;
    size_t removed_count;
};

/* Gives the bytes to append. An update that was cut short is ignored by the loader. */
int mr_update_write(const struct mr_update *update, const struct mr_sink *sink,
                    struct mr_error *error);

/* Reads the start of the file only, unless that is corrupt. */
int mr_header_read(struct mr_io *file, struct mr_header *header, struct mr_error *error);

/*
 * Loads the state as it was at `at_ns`. Corrupt frames are passed over, counted in bad_frames and
 * told to the observer. A truncated or hostile file is MR_E_CORRUPT.
 */
int mr_snapshot_read(struct mr_io *file, int64_t at_ns, const struct mr_observer *observer,
                     struct mr_snapshot *snapshot, struct mr_error *error);

struct mr_moment {
    int64_t taken_ns;
    uint64_t changed_count; /* nodes */
    uint64_t removed_count;
};

struct mr_timeline {
    MR_ARRAY(struct mr_moment) moments; /* the whole state, then each update; the caller frees */
    uint32_t bad_frames;                /* also those that have a good copy */
};

/* Checks every frame's checksum without building the model. */
int mr_timeline_read(struct mr_io *file, struct mr_timeline *timeline, struct mr_error *error);

#endif
