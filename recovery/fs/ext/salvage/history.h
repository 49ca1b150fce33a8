/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The old copies of blocks that a journal still holds, whether or not it has wrapped or been
 * replayed. A *moment* orders them: it rises with the transactions.
 */
#ifndef MR_FS_EXT_SALVAGE_HISTORY_H
#define MR_FS_EXT_SALVAGE_HISTORY_H

#include "fs/ext/read/log_blocks.h"

/* After every transaction. */
#define MR_EXT_JOURNAL_END (UINT64_C(1) << 32)
/* The disk as it is, with what a replay would change. */
#define MR_EXT_NOW UINT64_MAX

struct mr_ext_copy {
    uint64_t target; /* a block */
    uint64_t offset_bytes;
    uint32_t moment;
    uint32_t checksum;
    bool escaped;
};

/* It must not move while it is open. */
struct mr_ext_history {
    struct mr_io io; /* the volume as it was at `moment`, as far as the copies tell */
    uint64_t moment;
    struct mr_io *disk;
    struct mr_io *log; /* what the copies are read from */
    struct mr_jbd_format format;
    uint32_t zero_sequence;              /* that of moment 0 */
    uint64_t unreplayed;                 /* the first moment that has not reached the disk */
    MR_ARRAY(struct mr_ext_copy) copies; /* by target, then by moment */
    uint8_t *block;
};

struct mr_ext_history_request {
    /* The volume as it is, if its `io` hides something. What has a checksum may come from here. */
    struct mr_io *unmasked;
    uint64_t journal_bytes; /* where its superblock has been seen; 0 to ask the volume */
    bool thorough;          /* long stretches of zeros are not taken for the journal's end */
    const struct mr_observer *observer;
};

/*
 * A volume whose journal is lost, or that never had one, has an empty history. Release it after a
 * failure too.
 */
int mr_ext_history_open(struct mr_ext_history *history, const struct mr_ext_volume *volume,
                        const struct mr_ext_history_request *request, struct mr_error *error);
void mr_ext_history_release(struct mr_ext_history *history);

/* The index of the first copy of this block or a later one. */
size_t mr_ext_history_seek(const struct mr_ext_history *history, uint64_t block);
/* False if it has been overwritten. */
bool mr_ext_history_load(const struct mr_ext_history *history, size_t copy, uint8_t *block);
/* See `recall` in struct mr_ext_helper. */
bool mr_ext_history_recall(const struct mr_ext_history *history, uint64_t offset_bytes,
                           uint32_t nth, uint8_t *block);

#endif
