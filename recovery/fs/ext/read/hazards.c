/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/hazards.h"

#include "fs/ext/read/journal.h"

#define DEFAULT_FAST_COMMIT_BLOCKS 256U
/* A fast commit starts with a tag, a length, features, and the transaction that it belongs to. */
#define FAST_COMMIT_HEAD 9U
#define FAST_COMMIT_HEAD_BYTES 12U

/* A replay leaves the sequence one past the transaction that was not committed. */
static bool has_fast_commits(const struct mr_ext_volume *volume,
                             const struct mr_ext_journal *journal)
{
    const uint32_t stated = mr_be32(journal->super + MR_JBD_FAST_COMMIT_BLOCKS);
    const uint32_t count = stated ? stated : DEFAULT_FAST_COMMIT_BLOCKS;
    const uint32_t length = mr_be32(journal->super + MR_JBD_LENGTH);
    uint8_t head[FAST_COMMIT_HEAD_BYTES];
    struct mr_error ignored;

    return mr_ext_journal_features(journal) & MR_JBD_FAST_COMMIT && count < length &&
           !mr_ext_map_load(volume, &journal->map,
                            (uint64_t)(length - count + 1) * volume->block_bytes, head, sizeof head,
                            &ignored) &&
           mr_le16(head) == FAST_COMMIT_HEAD &&
           mr_le32(head + 8) + 1 == mr_be32(journal->super + MR_JBD_SEQUENCE);
}

/* The first backup lies at the start of the second group, which has 8 blocks for each byte of one.
 */
static bool open_first_backup(struct mr_ext_volume *volume, struct mr_io *io)
{
    struct mr_error ignored;

    for (uint32_t block_bytes = 4096; block_bytes >= 1024; block_bytes /= 2) {
        if (!mr_ext_open_backup(volume, io, 8 * block_bytes + (block_bytes == 1024), block_bytes,
                                &ignored))
            return true;
    }
    return false;
}

void mr_ext_find_hazards(struct mr_io *io, struct mr_hazards *hazards)
{
    struct mr_ext_volume volume;
    struct mr_ext_journal journal;
    struct mr_error ignored;
    const bool by_primary = !mr_ext_open(&volume, io, false, &ignored);

    if (!by_primary && !open_first_backup(&volume, io))
        return;
    /* The flag is still set if the journal is on another device. No backup ever has it. */
    hazards->log_has_more = ext2fs_has_feature_journal_needs_recovery(volume.super);
    if (!mr_ext_journal_open(&volume, &journal, &ignored))
        hazards->log_has_more |= by_primary ? has_fast_commits(&volume, &journal)
                                            : mr_be32(journal.super + MR_JBD_START) != 0;
    hazards->held_elsewhere = by_primary && mr_ext_is_held_elsewhere(&volume);
    mr_ext_journal_release(&journal);
    mr_ext_close(&volume);
}
