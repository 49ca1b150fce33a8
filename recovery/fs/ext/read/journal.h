/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The jbd2 journal inside a volume. Its numbers are big-endian. */
#ifndef MR_FS_EXT_READ_JOURNAL_H
#define MR_FS_EXT_READ_JOURNAL_H

#include "fs/ext/read/map.h"

#define MR_JBD_MAGIC 0xC03B3998U
#define MR_JBD_SUPER_BYTES 1024U

/* Offsets in its superblock. */
enum {
    MR_JBD_BLOCK_BYTES = 0x0C,
    MR_JBD_LENGTH = 0x10,
    MR_JBD_FIRST = 0x14,
    MR_JBD_SEQUENCE = 0x18,
    MR_JBD_START = 0x1C,
    MR_JBD_COMPAT = 0x24,
    MR_JBD_INCOMPAT = 0x28,
    MR_JBD_UUID = 0x30,
    MR_JBD_FAST_COMMIT_BLOCKS = 0x54,
    MR_JBD_CHECKSUM = 0xFC,
};

enum {
    MR_JBD_REVOKE = 0x01,
    MR_JBD_64BIT = 0x02,
    MR_JBD_ASYNC_COMMIT = 0x04,
    MR_JBD_CSUM_V2 = 0x08,
    MR_JBD_CSUM_V3 = 0x10,
    MR_JBD_FAST_COMMIT = 0x20,
};

struct mr_ext_journal {
    struct mr_ext_map map;
    uint8_t super[MR_JBD_SUPER_BYTES];
};

/* MR_E_NOT_FOUND when the volume has none inside it. Release `journal` after a failure too. */
int mr_ext_journal_open(const struct mr_ext_volume *volume, struct mr_ext_journal *journal,
                        struct mr_error *error);
/* Judges its superblock alone. */
bool mr_ext_journal_is_sound(const struct mr_ext_journal *journal, uint32_t block_bytes,
                             uint64_t max_blocks);
/* Writes its superblock, with a fresh checksum. */
int mr_ext_journal_store(const struct mr_ext_volume *volume, struct mr_ext_journal *journal,
                         struct mr_error *error);
/* The incompatible features; the first version of the superblock has none. */
uint32_t mr_ext_journal_features(const struct mr_ext_journal *journal);
void mr_ext_journal_release(struct mr_ext_journal *journal);

#endif
