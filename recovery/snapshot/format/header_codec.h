/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The content of a header frame. */
#ifndef MR_SNAPSHOT_FORMAT_HEADER_CODEC_H
#define MR_SNAPSHOT_FORMAT_HEADER_CODEC_H

#include "snapshot/format/wire.h"
#include "snapshot/header.h"

/* What a loader must know of the frames that follow, to tell which are missing. */
struct mr_contents {
    uint32_t root_id;
    uint64_t skipped_count;
    uint32_t frame_count;  /* of nodes */
    uint32_t copied_count; /* frames that stand a second time at the end, the header among them */
    uint64_t body_bytes;   /* the whole state's frames, less the header and its copy */
};

void mr_header_encode(struct mr_wire_out *out, const struct mr_header *header,
                      const struct mr_contents *contents);
/* Into a zeroed header, which is released after a failure too. */
int mr_header_decode(struct mr_cursor *cursor, struct mr_header *header,
                     struct mr_contents *contents, struct mr_error *error);

#endif
