/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which frames of a file are good, and which state each belongs to. */
#ifndef MR_SNAPSHOT_FORMAT_FRAME_INDEX_H
#define MR_SNAPSHOT_FORMAT_FRAME_INDEX_H

#include "snapshot/format/file.h"
#include "snapshot/format/frame.h"
#include "snapshot/format/header_codec.h"

/* The whole state, or an update. */
struct mr_section {
    struct mr_frame lead; /* its header or update frame */
    struct mr_moment moment;
    size_t first_frame; /* in the frame index's frames */
    size_t frame_count;
    uint64_t missing_count; /* frames with no good copy; a lost update before it counts as one */
};

/* Starts zeroed, and is released after a failure too. */
struct mr_frame_index {
    struct mr_frame_reader reader;
    struct mr_header header;
    struct mr_contents contents;
    MR_ARRAY(struct mr_frame) frames; /* of nodes, each once */
    MR_ARRAY(struct mr_section) sections;
    uint64_t mended_count; /* frames that are corrupt but have a good copy */
};

/* Gets `header` and `contents`, and refuses a file that is too short for them. */
int mr_frame_index_start(struct mr_frame_index *frame_index, struct mr_io *file,
                         struct mr_error *error);
/* Then checks all the frames. A last update that is not whole is left out. */
int mr_frame_index_scan(struct mr_frame_index *frame_index, struct mr_error *error);
/* Leaves `removed` at the update's removed ids. */
int mr_frame_index_read_update(struct mr_frame_index *frame_index, const struct mr_frame *lead,
                               struct mr_moment *moment, uint64_t *frame_count,
                               struct mr_cursor *removed, struct mr_error *error);
void mr_frame_index_release(struct mr_frame_index *frame_index);

#endif
