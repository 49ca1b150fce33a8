/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The compressed, checksummed frames that a file is made of. */
#ifndef MR_SNAPSHOT_FORMAT_FRAME_H
#define MR_SNAPSHOT_FORMAT_FRAME_H

#include <zstd.h>

#include "base/io.h"
#include "snapshot/format/wire.h"

#define MR_FILE_MAGIC "MADRSNAP"
#define MR_FILE_START_BYTES 12U
#define MR_FRAME_HEAD_BYTES 36U

enum mr_frame_kind {
    MR_FRAME_HEADER = 1,
    MR_FRAME_NODES,
    MR_FRAME_UPDATE,
};

struct mr_frame {
    enum mr_frame_kind kind;
    uint32_t section; /* 0 for the whole state, then one for each update */
    uint32_t index;   /* in its section; a copy has that of its original */
    uint32_t raw_bytes;
    uint32_t stored_bytes;
    uint64_t offset_bytes; /* of its head, in the file */
    uint16_t version;      /* to be written; only a header may need more than the first */
};

/* Appends a frame of the parts one after the other, each with statistics of its own. */
int mr_frame_write(struct mr_wire_out *out, ZSTD_CCtx *compressor, struct mr_frame frame,
                   const struct mr_wire_out *parts, size_t part_count, struct mr_error *error);

/* Starts zeroed but for `file`. */
struct mr_frame_reader {
    struct mr_io *file;
    uint64_t position_bytes;
    uint32_t newer_version; /* seen on a frame that this release cannot read */
    MR_ARRAY(uint8_t) stored;
    MR_ARRAY(uint8_t) raw;
    ZSTD_DCtx *decompressor;
};

/* Finds the next frame whose checksums hold, passing over what is corrupt or unreadable. */
int mr_frame_next(struct mr_frame_reader *reader, struct mr_frame *frame, bool *found,
                  struct mr_error *error);
/* `raw` lasts until the next call. */
int mr_frame_unpack(struct mr_frame_reader *reader, const struct mr_frame *frame,
                    struct mr_cursor *raw, struct mr_error *error);
void mr_frame_reader_release(struct mr_frame_reader *reader);

#endif
