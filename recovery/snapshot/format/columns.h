/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The content of a frame of nodes. Like values stand together in columns, mostly
 * as differences, which is what lets them compress. A frame needs no other to be decoded.
 */
#ifndef MR_SNAPSHOT_FORMAT_COLUMNS_H
#define MR_SNAPSHOT_FORMAT_COLUMNS_H

#include "snapshot/build.h"
#include "snapshot/format/wire.h"

enum mr_column {
    MR_COLUMN_IDS,
    MR_COLUMN_SHAPES,
    MR_COLUMN_GENERATIONS,
    MR_COLUMN_TIME_MODES,
    MR_COLUMN_TIMES,
    MR_COLUMN_PARENTS,
    MR_COLUMN_NAME_LENGTHS,
    MR_COLUMN_NAMES,
    MR_COLUMN_SIZES,
    MR_COLUMN_EXTENT_MODES,
    MR_COLUMN_EXTENTS,
    MR_COLUMN_DICTIONARY,
    MR_COLUMN_HASHES,
    MR_COLUMNS,
};

/* The low two bits say how many times back the one lies that it is measured from, less one. */
enum mr_time_mode {
    MR_TIME_SAME = 1 << 2,
    MR_TIME_IN_SECONDS = 1 << 3,
};

/* The low four bits are the encoding and the place. */
enum mr_stream_mode {
    MR_STREAM_IS_HASHED = 1 << 4,
    MR_STREAM_HAS_TAIL = 1 << 5, /* its valid length is below its size */
};

enum mr_extent_mode {
    MR_EXTENT_UNWRITTEN = 1 << 0,
    MR_EXTENT_AFTER_HOLE = 1 << 1,
    MR_EXTENT_FOLLOWS = 1 << 2, /* it lies in the unit after the extent before */
    MR_EXTENT_TO_END = 1 << 3,  /* it ends at the valid length */
    MR_EXTENT_IN_UNITS = 1 << 4,
};

/* What came before in the frame. It starts zeroed. */
struct mr_recent {
    uint32_t id;
    uint32_t generation;
    uint32_t parent_id;
    uint64_t ticks[MR_TIME_KINDS]; /* the latest first */
    uint64_t ends_bytes[2];        /* of the last extent of data, and of the last record */
};

static inline void mr_recent_add_time(struct mr_recent *recent, uint64_t ticks)
{
    memmove(recent->ticks + 1, recent->ticks, (MR_TIME_KINDS - 1) * sizeof ticks);
    recent->ticks[0] = ticks;
}

static inline int64_t mr_ticks_a_second(const struct mr_volume *volume)
{
    return volume->family == MR_FAMILY_NTFS ? 10000000 : 1000000000;
}

static inline uint64_t mr_extent_unit(const struct mr_volume *volume, bool is_record)
{
    return MR_MAX(is_record ? volume->record_bytes : volume->block_bytes, 1);
}

/* Where a frame's dictionary has a blob or a set of traits. */
struct mr_entry_mark {
    uint32_t frame;
    uint32_t entry;
};

/* Starts zeroed but for `snapshot`. */
struct mr_encoder {
    const struct mr_snapshot *snapshot;
    struct mr_wire_out parts[1 + MR_COLUMNS]; /* the columns' lengths, then the columns */
    struct mr_recent recent;
    uint32_t frame;
    uint32_t node_count;
    uint32_t entry_counts[2];
    struct mr_entry_mark *marks; /* two for each blob: as bytes, and as traits */
};

/* Adds a node. Its `name_count` names are given next. */
int mr_encode_node(struct mr_encoder *encoder, uint32_t node, uint32_t name_count,
                   struct mr_error *error);
void mr_encode_name(struct mr_encoder *encoder, uint32_t name, uint32_t parent_id);
bool mr_encoder_is_full(const struct mr_encoder *encoder);
/* Completes `parts`; after they are written, mr_encoder_restart begins the next frame. */
void mr_encoder_seal(struct mr_encoder *encoder);
void mr_encoder_restart(struct mr_encoder *encoder);
void mr_encoder_release(struct mr_encoder *encoder);

/* Adds a frame's nodes and their names, but for those whose id (le32) is in `superseded`. */
int mr_decode_nodes(struct mr_cursor *raw, const struct mr_blobs *superseded,
                    struct mr_snapshot *snapshot, struct mr_error *error);

#endif
