/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Replaying a jbd2 journal. The log is walked once, to list the blocks and the revocations of the
 * transactions that were committed; the blocks are then written in order.
 */
#include "fs/ext/read/replay.h"

#include "fs/ext/read/journal.h"

#define HEADER_BYTES 12U
#define REVOKE_HEADER_BYTES 16U
#define COMMIT_CHECKSUM_OFFSET 16U
#define UUID_BYTES 16U
#define DEFAULT_FAST_COMMIT_BLOCKS 256U
#define KNOWN_FEATURES                                                                             \
    (MR_JBD_REVOKE | MR_JBD_64BIT | MR_JBD_ASYNC_COMMIT | MR_JBD_CSUM_V2 | MR_JBD_CSUM_V3 |        \
     MR_JBD_FAST_COMMIT)

enum block_type {
    DESCRIPTOR = 1,
    COMMIT = 2,
    REVOCATION = 5
};
enum tag_flag {
    ESCAPED = 1,
    SAME_UUID = 2,
    LAST_TAG = 8
};

struct update {
    uint64_t target;
    uint32_t transaction; /* counted from the log's first */
    uint32_t position;
    uint32_t checksum;
    bool escaped;
};

struct revocation {
    uint64_t target;
    uint32_t transaction;
};

struct replay {
    struct mr_ext_volume volume;
    struct mr_ext_journal journal;
    uint32_t features;
    bool checksums;
    uint32_t seed;
    uint32_t first; /* the ring of blocks that the log runs round */
    uint32_t end;
    uint32_t position;
    uint32_t blocks_left;
    uint32_t first_sequence;
    uint32_t committed; /* transactions */
    MR_ARRAY(struct update) updates;
    MR_ARRAY(struct revocation) revocations;
    uint8_t *block;
};

static int load(struct replay *replay, uint32_t position, struct mr_error *error)
{
    const uint64_t unit = replay->volume.block_bytes;

    return mr_ext_map_load(&replay->volume, &replay->journal.map, position * unit, replay->block,
                           unit, error);
}

static uint32_t advance(struct replay *replay)
{
    const uint32_t position = replay->position;

    replay->position = position + 1 < replay->end ? position + 1 : replay->first;
    replay->blocks_left -= replay->blocks_left > 0;
    return position;
}

/* The checksum covers the block with its own field zeroed. */
static bool is_intact(struct replay *replay, size_t field)
{
    const uint32_t stored = mr_jbd_get(replay->block + field);

    if (!replay->checksums)
        return true;
    mr_jbd_put(replay->block + field, 0);
    return stored == mr_ext_crc(replay->seed, replay->block, replay->volume.block_bytes);
}

static size_t payload_end(const struct replay *replay)
{
    return replay->volume.block_bytes - (replay->checksums ? 4 : 0);
}

static int note_descriptor(struct replay *replay, struct mr_error *error)
{
    const bool wide = replay->features & MR_JBD_64BIT;
    const bool v3 = replay->features & MR_JBD_CSUM_V3;
    const size_t tag_bytes = v3 ? 16 : 8U + (wide ? 4 : 0) + (replay->checksums ? 2 : 0);

    for (size_t at = HEADER_BYTES; at + tag_bytes <= payload_end(replay);) {
        const uint8_t *tag = replay->block + at;
        const uint32_t flags = mr_jbd_get(tag + 4) & 0xFFFF;
        const struct update update = {
            .target = mr_jbd_get(tag) | (wide ? (uint64_t)mr_jbd_get(tag + 8) << 32 : 0),
            .transaction = replay->committed,
            .position = advance(replay),
            .checksum = v3 ? mr_jbd_get(tag + 12) : mr_jbd_get(tag + 4) >> 16,
            .escaped = flags & ESCAPED,
        };

        if (MR_PUSH(&replay->updates, update, error))
            return -1;
        if (flags & LAST_TAG)
            break;
        at += tag_bytes + (flags & SAME_UUID ? 0 : UUID_BYTES);
    }
    return 0;
}

static int note_revocations(struct replay *replay, struct mr_error *error)
{
    const size_t width = replay->features & MR_JBD_64BIT ? 8 : 4;
    const size_t end = MR_MIN(mr_jbd_get(replay->block + HEADER_BYTES), payload_end(replay));

    for (size_t at = REVOKE_HEADER_BYTES; at + width <= end; at += width) {
        const uint64_t high = width == 8 ? mr_jbd_get(replay->block + at) : 0;
        const struct revocation revocation = {
            high << 32 | mr_jbd_get(replay->block + at + width - 4), replay->committed};

        if (MR_PUSH(&replay->revocations, revocation, error))
            return -1;
    }
    return 0;
}

/* The log ends at the first block that is not the next one, or that was torn. */
static int walk_log(struct replay *replay, struct mr_error *error)
{
    const size_t tail = replay->volume.block_bytes - 4;

    while (replay->blocks_left) {
        if (load(replay, advance(replay), error))
            return -1;
        const uint32_t type = mr_jbd_get(replay->block + 4);

        if (mr_jbd_get(replay->block) != MR_JBD_MAGIC ||
            mr_jbd_get(replay->block + 8) != replay->first_sequence + replay->committed ||
            (type != DESCRIPTOR && type != COMMIT && type != REVOCATION) ||
            !is_intact(replay, type == COMMIT ? COMMIT_CHECKSUM_OFFSET : tail))
            break;
        if (type == COMMIT)
            replay->committed++;
        else if ((type == DESCRIPTOR ? note_descriptor : note_revocations)(replay, error))
            return -1;
    }
    return 0;
}

static int compare_targets(const void *a, const void *b)
{
    return MR_COMPARE(((const struct revocation *)a)->target,
                      ((const struct revocation *)b)->target);
}

/* Leaves the latest committed revocation of each block. */
static void settle_revocations(struct replay *replay)
{
    struct revocation *items = replay->revocations.items;
    size_t kept = 0;

    MR_SORT(&replay->revocations, compare_targets);
    for (size_t i = 0; i < replay->revocations.count; i++) {
        if (items[i].transaction >= replay->committed)
            continue;
        if (kept && items[kept - 1].target == items[i].target)
            items[kept - 1].transaction = MR_MAX(items[kept - 1].transaction, items[i].transaction);
        else
            items[kept++] = items[i];
    }
    replay->revocations.count = kept;
}

static bool is_revoked(const struct replay *replay, const struct update *update)
{
    const struct revocation key = {update->target, 0};
    const struct revocation *found =
        replay->revocations.count ? bsearch(&key, replay->revocations.items,
                                            replay->revocations.count, sizeof key, compare_targets)
                                  : NULL;

    return found && found->transaction >= update->transaction;
}

static bool matches_tag(const struct replay *replay, const struct update *update)
{
    uint8_t sequence[4];

    if (!replay->checksums)
        return true;
    mr_jbd_put(sequence, replay->first_sequence + update->transaction);
    const uint32_t checksum = mr_ext_crc(mr_ext_crc(replay->seed, sequence, sizeof sequence),
                                         replay->block, replay->volume.block_bytes);

    return update->checksum == (replay->features & MR_JBD_CSUM_V3 ? checksum : checksum & 0xFFFF);
}

/* Like the kernel, pass over a block whose copy in the log is corrupt. */
static int apply_updates(struct replay *replay, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &replay->volume;
    const uint64_t limit = volume->io->size_bytes / volume->block_bytes;

    settle_revocations(replay);
    for (size_t i = 0; i < replay->updates.count; i++) {
        const struct update *update = &replay->updates.items[i];

        if (update->transaction >= replay->committed || update->target >= limit ||
            is_revoked(replay, update))
            continue;
        if (load(replay, update->position, error))
            return -1;
        if (!matches_tag(replay, update))
            continue;
        if (update->escaped)
            mr_jbd_put(replay->block, MR_JBD_MAGIC);
        if (mr_ext_write_block(volume, update->target, replay->block, error))
            return -1;
    }
    return 0;
}

static int prepare(struct replay *replay, struct mr_error *error)
{
    const uint8_t *super = replay->journal.super;
    const uint32_t fast = mr_jbd_get(super + MR_JBD_FAST_COMMIT_BLOCKS);

    replay->features = mr_ext_journal_features(&replay->journal);
    replay->checksums = replay->features & (MR_JBD_CSUM_V2 | MR_JBD_CSUM_V3);
    replay->seed = mr_ext_crc(UINT32_MAX, super + MR_JBD_UUID, UUID_BYTES);
    replay->first = mr_jbd_get(super + MR_JBD_FIRST);
    replay->end = mr_jbd_get(super + MR_JBD_LENGTH);
    replay->position = mr_jbd_get(super + MR_JBD_START);
    replay->first_sequence = mr_jbd_get(super + MR_JBD_SEQUENCE);
    /* Fast commits follow the ring. They are not replayed, so their last few seconds are missed. */
    if (replay->features & MR_JBD_FAST_COMMIT)
        replay->end -= MR_MIN(replay->end, fast ? fast : DEFAULT_FAST_COMMIT_BLOCKS);
    if (replay->features & ~(uint32_t)KNOWN_FEATURES)
        return mr_fail(error, MR_E_UNSUPPORTED, "the journal of %s has unknown features",
                       replay->volume.io->name);
    if (replay->position && (replay->position < replay->first || replay->position >= replay->end))
        return mr_fail(error, MR_E_CORRUPT, "the journal of %s starts outside itself",
                       replay->volume.io->name);
    replay->blocks_left = replay->position ? replay->end - replay->first : 0;
    replay->block = malloc(replay->volume.block_bytes);
    return replay->block ? 0 : mr_fail_memory(error);
}

/* The superblock may itself have come out of the log, so it is read afresh. */
static int mark_replayed(struct replay *replay, struct mr_error *error)
{
    struct ext2_super_block super;

    mr_jbd_put(replay->journal.super + MR_JBD_START, 0);
    mr_jbd_put(replay->journal.super + MR_JBD_SEQUENCE,
               replay->first_sequence + replay->committed + 1);
    if (mr_ext_journal_store(&replay->volume, &replay->journal, error) ||
        mr_io_read(replay->volume.io, SUPERBLOCK_OFFSET, &super, sizeof super, error))
        return -1;
    ext2fs_clear_feature_journal_needs_recovery(&super);
    ext2fs_superblock_csum_set(replay->volume.fs, &super);
    return mr_io_write(replay->volume.io, SUPERBLOCK_OFFSET, &super, sizeof super, error);
}

int mr_ext_replay(struct mr_io *overlay, struct mr_error *error)
{
    struct replay replay = {0};
    const bool failed = mr_ext_open(&replay.volume, overlay, false, error) ||
                        mr_ext_journal_open(&replay.volume, &replay.journal, error) ||
                        prepare(&replay, error) || walk_log(&replay, error) ||
                        apply_updates(&replay, error) || mark_replayed(&replay, error);

    free(replay.block);
    MR_RELEASE(&replay.updates);
    MR_RELEASE(&replay.revocations);
    mr_ext_journal_release(&replay.journal);
    mr_ext_close(&replay.volume);
    return failed ? -1 : 0;
}
