/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Holding a journal against a volume, and bringing the volume to either side. */
#ifndef MR_JOURNAL_EXAMINE_H
#define MR_JOURNAL_EXAMINE_H

#include "journal/format.h"

/* Starts zeroed but for the first five members. */
struct mr_examination {
    struct mr_io *journal;
    const struct mr_journal_header *header;
    struct mr_io *device;
    uint64_t origin_bytes; /* where the journal's range starts on the device */
    enum mr_direction direction;

    uint64_t pending_bytes;
    bool has_evidence; /* some of what agreed was more than a fill of one byte */
    /* By kind: the batches that have something left to write, and the bytes that are left. */
    MR_ARRAY(uint64_t) batches[MR_BATCH_WITNESS];
    struct mr_ranges pending;
    struct mr_batch_codec *codec;
    uint8_t *found;
};

/*
 * Reads all of the journal and the bytes that it names. MR_E_CORRUPT: the journal is not whole.
 * MR_E_REFUSED: a sector is neither old nor new, or a witness has changed.
 */
int mr_examine(struct mr_examination *examination, const struct mr_observer *observer,
               struct mr_error *error);
/* Writes what is pending of one kind, without flushing. */
int mr_examination_write(struct mr_examination *examination, enum mr_batch_kind kind,
                         struct mr_meter *meter, struct mr_error *error);
void mr_examination_release(struct mr_examination *examination);

/* Progress through writes, which a cancel must not stop halfway. */
void mr_meter_add_regardless(struct mr_meter *meter, uint64_t amount);

#endif
