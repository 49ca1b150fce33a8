/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The few hashes in a header by which a snapshot's volume is recognised on a disk. */
#ifndef MR_SNAPSHOT_SAMPLES_H
#define MR_SNAPSHOT_SAMPLES_H

#include "base/io.h"
#include "snapshot/snapshot.h"

/* Chooses the header's samples among the chunks of a snapshot that has header.hashed. */
void mr_samples_choose(struct mr_snapshot *snapshot);
/* Makes the samples by a few short reads instead: quicker to try, and they need no hashes. */
void mr_samples_read(struct mr_snapshot *snapshot, struct mr_io *volume);
/* Whether the sample's bytes are there. `buffer` holds MR_CHUNK_BYTES. */
bool mr_sample_matches(const struct mr_sample *sample, struct mr_io *old_volume, uint8_t *buffer);

#endif
