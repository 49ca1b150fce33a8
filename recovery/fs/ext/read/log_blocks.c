/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/log_blocks.h"

#define COMMIT_CHECKSUM_OFFSET 16U
#define UUID_BYTES 16U
#define DEFAULT_FAST_COMMIT_BLOCKS 256U

enum tag_flag {
    ESCAPED = 1,
    SAME_UUID = 2,
    LAST_TAG = 8
};

struct mr_jbd_format mr_jbd_format_of(const struct mr_ext_journal *journal)
{
    const uint8_t *super = journal->super;
    const uint32_t fast = mr_be32(super + MR_JBD_FAST_COMMIT_BLOCKS);
    struct mr_jbd_format format = {.block_bytes = mr_be32(super + MR_JBD_BLOCK_BYTES),
                                   .features = mr_ext_journal_features(journal),
                                   .seed = mr_ext_crc(UINT32_MAX, super + MR_JBD_UUID, UUID_BYTES),
                                   .first = mr_be32(super + MR_JBD_FIRST),
                                   .end = mr_be32(super + MR_JBD_LENGTH)};

    /* Fast commits follow the ring. They are not read, so their last few seconds are missed. */
    if (format.features & MR_JBD_FAST_COMMIT)
        format.end -= MR_MIN(format.end, fast ? fast : DEFAULT_FAST_COMMIT_BLOCKS);
    return format;
}

/* The checksum covers the block with its own field zeroed. */
static bool is_intact(const struct mr_jbd_format *format, const uint8_t *block, size_t field)
{
    static const uint8_t zeros[4];
    const uint32_t before = mr_ext_crc(mr_ext_crc(format->seed, block, field), zeros, sizeof zeros);

    return mr_be32(block + field) ==
           mr_ext_crc(before, block + field + 4, format->block_bytes - field - 4);
}

enum mr_jbd_block_type mr_jbd_type_of(const struct mr_jbd_format *format, const uint8_t *block)
{
    const uint32_t type = mr_be32(block + 4);

    if (mr_be32(block) != MR_JBD_MAGIC ||
        (type != MR_JBD_DESCRIPTOR && type != MR_JBD_COMMIT && type != MR_JBD_REVOCATION) ||
        (mr_jbd_has_checksums(format) &&
         !is_intact(format, block,
                    type == MR_JBD_COMMIT ? COMMIT_CHECKSUM_OFFSET : format->block_bytes - 4)))
        return MR_JBD_OTHER;
    return (enum mr_jbd_block_type)type;
}

bool mr_jbd_next_tag(const struct mr_jbd_format *format, const uint8_t *descriptor, size_t *at,
                     struct mr_jbd_tag *tag)
{
    const bool wide = format->features & MR_JBD_64BIT;
    const bool v3 = format->features & MR_JBD_CSUM_V3;
    const size_t tag_bytes = v3 ? 16 : 8U + (wide ? 4 : 0) + (mr_jbd_has_checksums(format) ? 2 : 0);

    *at = MR_MAX(*at, MR_JBD_HEADER_BYTES);
    if (*at + tag_bytes > mr_jbd_payload_end(format))
        return false;
    const uint8_t *raw = descriptor + *at;
    const uint32_t flags = mr_be32(raw + 4) & 0xFFFF;

    *tag = (struct mr_jbd_tag){
        .target = mr_be32(raw) | (wide ? (uint64_t)mr_be32(raw + 8) << 32 : 0),
        .checksum = v3 ? mr_be32(raw + 12) : mr_be32(raw + 4) >> 16,
        .escaped = flags & ESCAPED,
    };
    *at = flags & LAST_TAG ? format->block_bytes
                           : *at + tag_bytes + (flags & SAME_UUID ? 0 : UUID_BYTES);
    return true;
}

bool mr_jbd_unwrap(const struct mr_jbd_format *format, uint32_t sequence,
                   const struct mr_jbd_tag *tag, uint8_t *block)
{
    uint8_t number[4];

    mr_put_be32(number, sequence);
    if (mr_jbd_has_checksums(format)) {
        const uint32_t checksum =
            mr_ext_crc(mr_ext_crc(format->seed, number, sizeof number), block, format->block_bytes);

        if (tag->checksum != (format->features & MR_JBD_CSUM_V3 ? checksum : checksum & 0xFFFF))
            return false;
    }
    if (tag->escaped)
        mr_put_be32(block, MR_JBD_MAGIC);
    return true;
}
