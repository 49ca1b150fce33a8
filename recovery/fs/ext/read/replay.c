/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Replaying a jbd2 journal. The log is walked once, to list the blocks and the revocations of the
 * transactions that were committed; the blocks are then written in order.
 */
#include "fs/ext/read/replay.h"

#include "fs/ext/read/log_blocks.h"

#define REVOKE_HEADER_BYTES 16U
#define KNOWN_FEATURES                                                                             \
    (MR_JBD_REVOKE | MR_JBD_64BIT | MR_JBD_ASYNC_COMMIT | MR_JBD_CSUM_V2 | MR_JBD_CSUM_V3 |        \
     MR_JBD_FAST_COMMIT)

struct update {
    struct mr_jbd_tag tag;
    uint32_t transaction; /* counted from the log's first */
    uint32_t position;
};

struct revocation {
    uint64_t target;
    uint32_t transaction;
};

struct replay {
    struct mr_ext_volume volume;
    struct mr_ext_journal journal;
    struct mr_jbd_format format;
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

    replay->position = position + 1 < replay->format.end ? position + 1 : replay->format.first;
    replay->blocks_left -= replay->blocks_left > 0;
    return position;
}

static int note_descriptor(struct replay *replay, struct mr_error *error)
{
    struct update update = {.transaction = replay->committed};

    for (size_t at = 0; mr_jbd_next_tag(&replay->format, replay->block, &at, &update.tag);) {
        update.position = advance(replay);
        if (MR_PUSH(&replay->updates, update, error))
            return -1;
    }
    return 0;
}

static int note_revocations(struct replay *replay, struct mr_error *error)
{
    const size_t width = replay->format.features & MR_JBD_64BIT ? 8 : 4;
    const size_t end =
        MR_MIN(mr_be32(replay->block + MR_JBD_HEADER_BYTES), mr_jbd_payload_end(&replay->format));

    for (size_t at = REVOKE_HEADER_BYTES; at + width <= end; at += width) {
        const uint64_t high = width == 8 ? mr_be32(replay->block + at) : 0;
        const struct revocation revocation = {high << 32 | mr_be32(replay->block + at + width - 4),
                                              replay->committed};

        if (MR_PUSH(&replay->revocations, revocation, error))
            return -1;
    }
    return 0;
}

/* The log ends at the first block that is not the next one, or that was torn. */
static int walk_log(struct replay *replay, struct mr_error *error)
{
    while (replay->blocks_left) {
        if (load(replay, advance(replay), error))
            return -1;
        const enum mr_jbd_block_type type = mr_jbd_type_of(&replay->format, replay->block);

        if (type == MR_JBD_OTHER ||
            mr_be32(replay->block + 8) != replay->first_sequence + replay->committed)
            break;
        if (type == MR_JBD_COMMIT)
            replay->committed++;
        else if ((type == MR_JBD_DESCRIPTOR ? note_descriptor : note_revocations)(replay, error))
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
    const struct revocation key = {update->tag.target, 0};
    const struct revocation *found =
        replay->revocations.count ? bsearch(&key, replay->revocations.items,
                                            replay->revocations.count, sizeof key, compare_targets)
                                  : NULL;

    return found && found->transaction >= update->transaction;
}

/* Like the kernel, pass over a block whose copy in the log is corrupt. */
static int apply_updates(struct replay *replay, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &replay->volume;
    const uint64_t limit = volume->io->size_bytes / volume->block_bytes;

    settle_revocations(replay);
    for (size_t i = 0; i < replay->updates.count; i++) {
        const struct update *update = &replay->updates.items[i];

        if (update->transaction >= replay->committed || update->tag.target >= limit ||
            is_revoked(replay, update))
            continue;
        if (load(replay, update->position, error))
            return -1;
        if (!mr_jbd_unwrap(&replay->format, replay->first_sequence + update->transaction,
                           &update->tag, replay->block))
            continue;
        if (mr_ext_write_block(volume, update->tag.target, replay->block, error))
            return -1;
    }
    return 0;
}

static int prepare(struct replay *replay, struct mr_error *error)
{
    const uint8_t *super = replay->journal.super;
    const struct mr_jbd_format *format = &replay->format;

    replay->format = mr_jbd_format_of(&replay->journal);
    replay->position = mr_be32(super + MR_JBD_START);
    replay->first_sequence = mr_be32(super + MR_JBD_SEQUENCE);
    if (format->features & ~(uint32_t)KNOWN_FEATURES)
        return mr_fail(error, MR_E_UNSUPPORTED, "the journal of %s has unknown features",
                       replay->volume.io->name);
    if (replay->position && (replay->position < format->first || replay->position >= format->end))
        return mr_fail(error, MR_E_CORRUPT, "the journal of %s starts outside itself",
                       replay->volume.io->name);
    replay->blocks_left = replay->position ? format->end - format->first : 0;
    replay->block = malloc(replay->volume.block_bytes);
    return replay->block ? 0 : mr_fail_memory(error);
}

/* The superblock may itself have come out of the log, so it is read afresh. */
static int mark_replayed(struct replay *replay, struct mr_error *error)
{
    struct ext2_super_block super;

    mr_put_be32(replay->journal.super + MR_JBD_START, 0);
    mr_put_be32(replay->journal.super + MR_JBD_SEQUENCE,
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
