/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/journal.h"

#define SUPER_V1 3
#define SUPER_V2 4

uint32_t mr_ext_journal_features(const struct mr_ext_journal *journal)
{
    return mr_be32(journal->super + 4) == SUPER_V2 ? mr_be32(journal->super + MR_JBD_INCOMPAT) : 0;
}

static bool has_checksum(const struct mr_ext_journal *journal)
{
    return mr_ext_journal_features(journal) & (MR_JBD_CSUM_V2 | MR_JBD_CSUM_V3);
}

static uint32_t checksum_of(const struct mr_ext_journal *journal)
{
    uint8_t copy[MR_JBD_SUPER_BYTES];

    memcpy(copy, journal->super, sizeof copy);
    mr_put_be32(copy + MR_JBD_CHECKSUM, 0);
    return mr_ext_crc(UINT32_MAX, copy, sizeof copy);
}

bool mr_ext_journal_is_sound(const struct mr_ext_journal *journal, uint32_t block_bytes,
                             uint64_t max_blocks)
{
    const uint8_t *super = journal->super;
    const uint32_t kind = mr_be32(super + 4);
    const uint32_t first = mr_be32(super + MR_JBD_FIRST);
    const uint32_t length = mr_be32(super + MR_JBD_LENGTH);

    return mr_be32(super) == MR_JBD_MAGIC && (kind == SUPER_V1 || kind == SUPER_V2) &&
           mr_be32(super + MR_JBD_BLOCK_BYTES) == block_bytes && first && first < length &&
           length <= max_blocks &&
           (!has_checksum(journal) || mr_be32(super + MR_JBD_CHECKSUM) == checksum_of(journal));
}

int mr_ext_journal_open(const struct mr_ext_volume *volume, struct mr_ext_journal *journal,
                        struct mr_error *error)
{
    *journal = (struct mr_ext_journal){0};
    if (!ext2fs_has_feature_journal(volume->super) || !volume->super->s_journal_inum)
        return mr_fail(error, MR_E_NOT_FOUND, "%s has no journal of its own", volume->io->name);
    const struct mr_ext_inode inode = {volume->super->s_journal_inum, malloc(volume->inode_bytes)};
    int status = 0;

    if (!inode.raw)
        return mr_fail_memory(error);
    if (mr_ext_inode_load(volume, inode, error) || mr_ext_inode_validate(volume, inode, error) ||
        mr_ext_map_read(volume, inode, &journal->map, error) ||
        mr_ext_map_load(volume, &journal->map, 0, journal->super, sizeof journal->super, error))
        status = -1;
    else if (!mr_ext_journal_is_sound(
                 journal, volume->block_bytes,
                 MR_MIN(EXT2_I_SIZE(inode.raw) / volume->block_bytes, volume->block_count)))
        status = mr_fail(error, MR_E_CORRUPT, "its superblock is corrupt");
    if (status)
        mr_error_prefix(error, "the journal of %s", volume->io->name);
    free(inode.raw);
    return status;
}

int mr_ext_journal_store(const struct mr_ext_volume *volume, struct mr_ext_journal *journal,
                         struct mr_error *error)
{
    if (has_checksum(journal))
        mr_put_be32(journal->super + MR_JBD_CHECKSUM, checksum_of(journal));
    return mr_io_write(volume->io, mr_ext_map_find(&journal->map, 0), journal->super,
                       sizeof journal->super, error);
}

void mr_ext_journal_release(struct mr_ext_journal *journal)
{
    mr_ext_map_release(&journal->map);
}
