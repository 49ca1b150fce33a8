/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The bytes of a journal, as docs/journal-format.md specifies them. A journal is untrusted input.
 */
#ifndef MR_JOURNAL_FORMAT_H
#define MR_JOURNAL_FORMAT_H

#include "base/bytes.h"
#include "journal/journal.h"

#define MR_JOURNAL_VERSION 1U
#define MR_JOURNAL_HEADER_BYTES 512U
/* In a physical sector of its own, so that a torn change of state can spoil nothing else. */
#define MR_JOURNAL_STATE_AT 4096U
#define MR_JOURNAL_STATE_BYTES 16U
#define MR_JOURNAL_BATCHES_AT 8192U
#define MR_JOURNAL_MIN_PART_BYTES (16 * MR_KIB)
#define MR_JOURNAL_MAX_PARTS 65536U

#define MR_BATCH_HEAD_BYTES 32U
#ifndef MR_BATCH_DATA_BYTES /* the fuzzer takes less, so that its small inputs reach the limit */
#define MR_BATCH_DATA_BYTES (1024U * 1024U)
#endif
#define MR_BATCH_RUNS 2048U

struct mr_journal_header {
    struct mr_journal_info info; /* all but the path */
    uint64_t id;
    uint64_t total_bytes; /* of all parts together */
    uint64_t part_bytes;
};

/* In the order in which they stand in a journal. */
enum mr_batch_kind {
    MR_BATCH_FREE,    /* blocks that the file system did not use */
    MR_BATCH_LIVE,    /* blocks that it did */
    MR_BATCH_WITNESS, /* bytes that are not written, and must not have changed */
    MR_BATCH_KINDS,
};

/* The runs count from the start of the journal's range; their bytes lie end to end. */
struct mr_batch {
    enum mr_batch_kind kind;
    uint32_t run_count;
    struct mr_range runs[MR_BATCH_RUNS];
    size_t data_bytes;
    uint64_t witness_hash; /* decoded; to encode a witness, give its bytes as the old ones */
    uint8_t old_bytes[MR_BATCH_DATA_BYTES];
    uint8_t new_bytes[MR_BATCH_DATA_BYTES];
};

/* A batch, with the room to encode or decode it. */
struct mr_batch_codec;

int mr_batch_codec_create(struct mr_batch_codec **codec, struct mr_error *error);
void mr_batch_codec_free(struct mr_batch_codec *codec);
struct mr_batch *mr_batch_of(struct mr_batch_codec *codec);

/* `at` is where the batch will stand. `encoded` is good until the codec is next used. */
int mr_batch_encode(struct mr_batch_codec *codec, uint64_t id, uint64_t at,
                    struct mr_bytes *encoded, struct mr_error *error);
/* Decodes the batch at `at` and moves that to the next. Its runs ascend and lie in the range. */
int mr_batch_decode(struct mr_batch_codec *codec, struct mr_io *journal,
                    const struct mr_journal_header *header, uint64_t *at, struct mr_error *error);
/* Whether these are still the bytes of a decoded witness batch. */
bool mr_witness_holds(const struct mr_batch *batch, const uint8_t *found);

void mr_journal_header_encode(const struct mr_journal_header *header,
                              uint8_t bytes[MR_JOURNAL_HEADER_BYTES]);
void mr_journal_state_encode(uint64_t id, enum mr_journal_state state,
                             uint8_t bytes[MR_JOURNAL_STATE_BYTES]);
/* Reads the header and the state. A state that is torn counts as unfinished. */
int mr_journal_header_read(struct mr_io *journal, struct mr_journal_header *header,
                           struct mr_error *error);

#endif
