/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The blocks of a jbd2 log: descriptors with their tags, commits and revocations. */
#ifndef MR_FS_EXT_READ_LOG_BLOCKS_H
#define MR_FS_EXT_READ_LOG_BLOCKS_H

#include "fs/ext/read/journal.h"

/* Each starts with the magic number, its type, and the sequence number of its transaction. */
#define MR_JBD_HEADER_BYTES 12U

enum mr_jbd_block_type {
    MR_JBD_OTHER,
    MR_JBD_DESCRIPTOR = 1,
    MR_JBD_COMMIT = 2,
    MR_JBD_REVOCATION = 5,
};

struct mr_jbd_format {
    uint32_t block_bytes;
    uint32_t features;
    uint32_t seed;
    uint32_t first; /* the ring of blocks that the log runs round */
    uint32_t end;
};

/* A descriptor has one for each block that follows it. */
struct mr_jbd_tag {
    uint64_t target;
    uint32_t checksum;
    bool escaped; /* the block began with the magic number, which was taken out */
};

struct mr_jbd_format mr_jbd_format_of(const struct mr_ext_journal *journal);

static inline bool mr_jbd_has_checksums(const struct mr_jbd_format *format)
{
    return format->features & (MR_JBD_CSUM_V2 | MR_JBD_CSUM_V3);
}

/* Where the tags, or the revoked blocks, must end. */
static inline size_t mr_jbd_payload_end(const struct mr_jbd_format *format)
{
    return format->block_bytes - (mr_jbd_has_checksums(format) ? 4 : 0);
}

/* MR_JBD_OTHER also for a block whose checksum is wrong. */
enum mr_jbd_block_type mr_jbd_type_of(const struct mr_jbd_format *format, const uint8_t *block);
/* Start with `*at` at 0. */
bool mr_jbd_next_tag(const struct mr_jbd_format *format, const uint8_t *descriptor, size_t *at,
                     struct mr_jbd_tag *tag);
/* Makes a block of the log what its target was to hold. False if it does not match its tag. */
bool mr_jbd_unwrap(const struct mr_jbd_format *format, uint32_t sequence,
                   const struct mr_jbd_tag *tag, uint8_t *block);

#endif
