/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "journal/format.h"

#include <inttypes.h>
#include <xxhash.h>
#include <zstd.h>

#define MAGIC "MADJRNL\n"
#define RUN_BYTES 16U
#define MAX_PACKED_BYTES ZSTD_COMPRESSBOUND(MR_BATCH_DATA_BYTES)
#define MAX_BATCH_BYTES (MR_BATCH_HEAD_BYTES + MR_BATCH_RUNS * RUN_BYTES + 2 * MAX_PACKED_BYTES)
/* A journal is written while the user waits, and is seldom read. */
#define COMPRESSION_LEVEL (-3)

enum header_field {
    AT_VERSION = 8,
    AT_SECTOR_BYTES = 12,
    AT_ID = 16,
    AT_CREATED = 24,
    AT_TOTAL_BYTES = 32,
    AT_PART_BYTES = 40,
    AT_RANGE_START = 48,
    AT_RANGE_END = 56,
    AT_CHANGED_BYTES = 64,
    AT_DISK_BYTES = 72,
    AT_PURPOSE = 80,
    AT_MODEL = 96,
    AT_SERIAL = 176,
    AT_HEADER_CHECKSUM = MR_JOURNAL_HEADER_BYTES - 8,
};

/* The checksum comes first, and covers all that follows it. */
enum batch_field {
    AT_KIND = 8,
    AT_RUN_COUNT = 12,
    AT_OLD_PACKED = 16,
    AT_NEW_PACKED = 20,
    AT_WITNESS_HASH = 24,
};

struct mr_batch_codec {
    struct mr_batch batch;
    uint8_t stored[MAX_BATCH_BYTES];
    ZSTD_CCtx *packer;
    ZSTD_DCtx *unpacker;
};

/* A fuzzer cannot guess checksums, and whoever forges a journal can compute them. */
static bool checksum_matches(uint64_t stored, uint64_t computed)
{
#ifdef FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION
    computed = stored;
#endif
    return stored == computed;
}

bool mr_witness_holds(const struct mr_batch *batch, const uint8_t *found)
{
    return checksum_matches(batch->witness_hash, XXH3_64bits(found, batch->data_bytes));
}

void mr_journal_header_encode(const struct mr_journal_header *header,
                              uint8_t bytes[MR_JOURNAL_HEADER_BYTES])
{
    const struct mr_journal_info *info = &header->info;

    memset(bytes, 0, MR_JOURNAL_HEADER_BYTES);
    memcpy(bytes, MAGIC, AT_VERSION);
    mr_put_le32(bytes + AT_VERSION, MR_JOURNAL_VERSION);
    mr_put_le32(bytes + AT_SECTOR_BYTES, info->disk.sector_bytes);
    mr_put_le64(bytes + AT_ID, header->id);
    mr_put_le64(bytes + AT_CREATED, (uint64_t)info->created_ns);
    mr_put_le64(bytes + AT_TOTAL_BYTES, header->total_bytes);
    mr_put_le64(bytes + AT_PART_BYTES, header->part_bytes);
    mr_put_le64(bytes + AT_RANGE_START, info->range.start);
    mr_put_le64(bytes + AT_RANGE_END, info->range.end);
    mr_put_le64(bytes + AT_CHANGED_BYTES, info->changed_bytes);
    mr_put_le64(bytes + AT_DISK_BYTES, info->disk.size_bytes);
    memcpy(bytes + AT_PURPOSE, info->purpose, strnlen(info->purpose, sizeof info->purpose - 1));
    memcpy(bytes + AT_MODEL, info->disk.model,
           strnlen(info->disk.model, sizeof info->disk.model - 1));
    memcpy(bytes + AT_SERIAL, info->disk.serial,
           strnlen(info->disk.serial, sizeof info->disk.serial - 1));
    mr_put_le64(bytes + AT_HEADER_CHECKSUM, XXH3_64bits(bytes, AT_HEADER_CHECKSUM));
}

void mr_journal_state_encode(uint64_t id, enum mr_journal_state state,
                             uint8_t bytes[MR_JOURNAL_STATE_BYTES])
{
    mr_put_le64(bytes, state);
    mr_put_le64(bytes + 8, XXH3_64bits_withSeed(bytes, 8, id));
}

static enum mr_journal_state read_state(struct mr_io *journal, uint64_t id)
{
    uint8_t found[MR_JOURNAL_STATE_BYTES];
    uint8_t expected[MR_JOURNAL_STATE_BYTES];
    struct mr_error ignored;

    if (mr_io_read(journal, MR_JOURNAL_STATE_AT, found, sizeof found, &ignored))
        return MR_JOURNAL_UNFINISHED;
    const enum mr_journal_state state =
        found[0] == MR_JOURNAL_DONE ? MR_JOURNAL_DONE : MR_JOURNAL_UNDONE;
    mr_journal_state_encode(id, state, expected);
    return memcmp(found, expected, sizeof found) == 0 ? state : MR_JOURNAL_UNFINISHED;
}

static void decode_header(const uint8_t *bytes, struct mr_journal_header *header)
{
    struct mr_journal_info *info = &header->info;

    *header = (struct mr_journal_header){.id = mr_le64(bytes + AT_ID),
                                         .total_bytes = mr_le64(bytes + AT_TOTAL_BYTES),
                                         .part_bytes = mr_le64(bytes + AT_PART_BYTES)};
    info->created_ns = (int64_t)mr_le64(bytes + AT_CREATED);
    info->range = (struct mr_range){mr_le64(bytes + AT_RANGE_START), mr_le64(bytes + AT_RANGE_END)};
    info->changed_bytes = mr_le64(bytes + AT_CHANGED_BYTES);
    info->disk.size_bytes = mr_le64(bytes + AT_DISK_BYTES);
    info->disk.sector_bytes = mr_le32(bytes + AT_SECTOR_BYTES);
    memcpy(info->purpose, bytes + AT_PURPOSE, sizeof info->purpose - 1);
    memcpy(info->disk.model, bytes + AT_MODEL, sizeof info->disk.model - 1);
    memcpy(info->disk.serial, bytes + AT_SERIAL, sizeof info->disk.serial - 1);
}

static bool header_makes_sense(const struct mr_journal_header *header)
{
    const struct mr_journal_info *info = &header->info;

    return info->range.start < info->range.end && info->range.end <= INT64_MAX &&
           info->changed_bytes <= info->range.end - info->range.start && info->created_ns >= 0 &&
           info->created_ns < INT64_MAX && header->total_bytes > MR_JOURNAL_BATCHES_AT &&
           header->part_bytes >= MR_JOURNAL_MIN_PART_BYTES &&
           mr_divide_up(header->total_bytes, header->part_bytes) <= MR_JOURNAL_MAX_PARTS;
}

int mr_journal_header_read(struct mr_io *journal, struct mr_journal_header *header,
                           struct mr_error *error)
{
    uint8_t bytes[MR_JOURNAL_HEADER_BYTES] = {0};

    if (mr_io_read(journal, 0, bytes, (size_t)MR_MIN(sizeof bytes, journal->size_bytes), error))
        return -1;
    if (memcmp(bytes, MAGIC, AT_VERSION) != 0) {
        mr_error_set(error, MR_E_CORRUPT, "%s is not a madrescue journal", journal->name);
        return mr_advise(error, "Name a .journal file, or the directory that holds it.");
    }
    if (mr_le32(bytes + AT_VERSION) != MR_JOURNAL_VERSION) {
        mr_error_set(error, MR_E_UNSUPPORTED, "%s is a journal of version %" PRIu32 ", not %u",
                     journal->name, mr_le32(bytes + AT_VERSION), MR_JOURNAL_VERSION);
        return mr_advise(error, "Use the madrescue that wrote it, or a newer one.");
    }
    decode_header(bytes, header);
    if (!checksum_matches(mr_le64(bytes + AT_HEADER_CHECKSUM),
                          XXH3_64bits(bytes, AT_HEADER_CHECKSUM)) ||
        !header_makes_sense(header))
        return mr_fail(error, MR_E_CORRUPT, "the journal %s is damaged in its header",
                       journal->name);
    header->info.state = read_state(journal, header->id);
    return 0;
}

int mr_batch_codec_create(struct mr_batch_codec **codec, struct mr_error *error)
{
    *codec = calloc(1, sizeof **codec);
    return *codec ? 0 : mr_fail_memory(error);
}

void mr_batch_codec_free(struct mr_batch_codec *codec)
{
    if (!codec)
        return;
    ZSTD_freeCCtx(codec->packer);
    ZSTD_freeDCtx(codec->unpacker);
    free(codec);
}

struct mr_batch *mr_batch_of(struct mr_batch_codec *codec)
{
    return &codec->batch;
}

/* Seeded, so that a batch of another journal or from another place in this one does not pass. */
static uint64_t batch_checksum(const uint8_t *stored, size_t length, uint64_t id, uint64_t at)
{
    return XXH3_64bits_withSeed(stored + AT_KIND, length - AT_KIND, id ^ at);
}

/* Appends one side of the batch. Zeros, the usual content of free blocks, take no bytes. */
static int pack(struct mr_batch_codec *codec, const uint8_t *bytes, enum batch_field length_at,
                size_t *used, struct mr_error *error)
{
    size_t length = 0;

    if (codec->batch.kind != MR_BATCH_WITNESS && !mr_is_zero(bytes, codec->batch.data_bytes)) {
        if (!codec->packer && !(codec->packer = ZSTD_createCCtx()))
            return mr_fail_memory(error);
        length = ZSTD_compressCCtx(codec->packer, codec->stored + *used, MAX_PACKED_BYTES, bytes,
                                   codec->batch.data_bytes, COMPRESSION_LEVEL);
        if (ZSTD_isError(length))
            return mr_fail(error, MR_E_NO_MEMORY, "cannot compress the journal: %s",
                           ZSTD_getErrorName(length));
    }
    mr_put_le32(codec->stored + length_at, (uint32_t)length);
    *used += length;
    return 0;
}

int mr_batch_encode(struct mr_batch_codec *codec, uint64_t id, uint64_t at,
                    struct mr_bytes *encoded, struct mr_error *error)
{
    const struct mr_batch *batch = &codec->batch;
    uint8_t *stored = codec->stored;
    size_t used = MR_BATCH_HEAD_BYTES;

    mr_put_le32(stored + AT_KIND, batch->kind);
    mr_put_le32(stored + AT_RUN_COUNT, batch->run_count);
    mr_put_le64(stored + AT_WITNESS_HASH, batch->kind == MR_BATCH_WITNESS
                                              ? XXH3_64bits(batch->old_bytes, batch->data_bytes)
                                              : 0);
    for (uint32_t i = 0; i < batch->run_count; i++, used += RUN_BYTES) {
        mr_put_le64(stored + used, batch->runs[i].start);
        mr_put_le64(stored + used + 8, batch->runs[i].end - batch->runs[i].start);
    }
    if (pack(codec, batch->old_bytes, AT_OLD_PACKED, &used, error) ||
        pack(codec, batch->new_bytes, AT_NEW_PACKED, &used, error))
        return -1;
    mr_put_le64(stored, batch_checksum(stored, used, id, at));
    *encoded = (struct mr_bytes){stored, used};
    return 0;
}

static bool decode_runs(struct mr_batch *batch, const uint8_t *stored, uint64_t limit_bytes)
{
    uint64_t end = 0;

    batch->data_bytes = 0;
    for (uint32_t i = 0; i < batch->run_count; i++, stored += RUN_BYTES) {
        const uint64_t start = mr_le64(stored);
        const uint64_t length = mr_le64(stored + 8);

        if (!length || start < end || !mr_fits(start, length, limit_bytes) ||
            !mr_fits(batch->data_bytes, length, MR_BATCH_DATA_BYTES))
            return false;
        end = start + length;
        batch->runs[i] = (struct mr_range){start, end};
        batch->data_bytes += (size_t)length;
    }
    return true;
}

static bool unpack(struct mr_batch_codec *codec, const uint8_t *packed, size_t length,
                   uint8_t *bytes)
{
    const size_t expected = codec->batch.data_bytes;

    if (codec->batch.kind == MR_BATCH_WITNESS)
        return length == 0;
    if (length)
        return ZSTD_decompressDCtx(codec->unpacker, bytes, expected, packed, length) == expected;
    memset(bytes, 0, expected);
    return true;
}

static int damaged(const struct mr_io *journal, uint64_t at, struct mr_error *error)
{
    return mr_fail(error, MR_E_CORRUPT, "the journal %s is damaged at byte %" PRIu64, journal->name,
                   at);
}

int mr_batch_decode(struct mr_batch_codec *codec, struct mr_io *journal,
                    const struct mr_journal_header *header, uint64_t *at, struct mr_error *error)
{
    const uint64_t limit = MR_MIN(header->total_bytes, journal->size_bytes);
    struct mr_batch *batch = &codec->batch;
    uint8_t *stored = codec->stored;

    if (!codec->unpacker && !(codec->unpacker = ZSTD_createDCtx()))
        return mr_fail_memory(error);
    if (!mr_fits(*at, MR_BATCH_HEAD_BYTES, limit))
        return damaged(journal, *at, error);
    if (mr_io_read(journal, *at, stored, MR_BATCH_HEAD_BYTES, error))
        return -1;
    const uint32_t kind = mr_le32(stored + AT_KIND);
    const size_t run_count = mr_le32(stored + AT_RUN_COUNT);
    const size_t old_length = mr_le32(stored + AT_OLD_PACKED);
    const size_t new_length = mr_le32(stored + AT_NEW_PACKED);
    const size_t packed_at = MR_BATCH_HEAD_BYTES + run_count * RUN_BYTES;
    const size_t length = packed_at + old_length + new_length;
    if (kind >= MR_BATCH_KINDS || !run_count || run_count > MR_BATCH_RUNS ||
        old_length > MAX_PACKED_BYTES || new_length > MAX_PACKED_BYTES ||
        !mr_fits(*at, length, limit))
        return damaged(journal, *at, error);
    if (mr_io_read(journal, *at, stored, length, error))
        return -1;

    batch->kind = kind;
    batch->run_count = (uint32_t)run_count;
    batch->witness_hash = mr_le64(stored + AT_WITNESS_HASH);
    if (!checksum_matches(mr_le64(stored), batch_checksum(stored, length, header->id, *at)) ||
        !decode_runs(batch, stored + MR_BATCH_HEAD_BYTES,
                     header->info.range.end - header->info.range.start) ||
        !unpack(codec, stored + packed_at, old_length, batch->old_bytes) ||
        !unpack(codec, stored + packed_at + old_length, new_length, batch->new_bytes))
        return damaged(journal, *at, error);
    *at += length;
    return 0;
}
