/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * An input is a journal; this build takes every checksum to be right. It is replayed on a disk that
 * holds its old bytes, and may touch nothing outside its range.
 */
#include "journal/examine.h"
#include "tests/fuzz/fuzz.h"

static uint8_t disk_bytes[64 * MR_KIB];
static struct mr_journal_header header;

static void require_in_range(uint64_t at, size_t length)
{
    REQUIRE(at >= header.info.range.start && mr_fits(at, length, header.info.range.end));
}

static int disk_read(struct mr_io *io, uint64_t at, void *buffer, size_t length,
                     struct mr_error *error)
{
    (void)io;
    (void)error;
    require_in_range(at, length);
    memcpy(buffer, disk_bytes + at, length);
    return 0;
}

static int disk_write(struct mr_io *io, uint64_t at, const void *buffer, size_t length,
                      struct mr_error *error)
{
    (void)io;
    (void)error;
    require_in_range(at, length);
    memcpy(disk_bytes + at, buffer, length);
    return 0;
}

static void put_old_bytes(struct mr_io *journal, struct mr_io *disk)
{
    static struct mr_batch_codec *codec;
    struct mr_error error;

    REQUIRE(codec || !mr_batch_codec_create(&codec, &error));
    const struct mr_batch *batch = mr_batch_of(codec);
    memset(disk_bytes, 0, sizeof disk_bytes);
    for (uint64_t at = MR_JOURNAL_BATCHES_AT;
         !mr_batch_decode(codec, journal, &header, &at, &error);) {
        const uint8_t *bytes = batch->old_bytes;

        for (uint32_t i = 0; batch->kind != MR_BATCH_WITNESS && i < batch->run_count; i++) {
            const size_t length = (size_t)(batch->runs[i].end - batch->runs[i].start);

            (void)mr_io_write(disk, header.info.range.start + batch->runs[i].start, bytes, length,
                              &error);
            bytes += length;
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mr_io disk = {
        .name = "disk", .size_bytes = sizeof disk_bytes, .read = disk_read, .write = disk_write};
    struct mr_memory_io journal;
    struct mr_error error;
    struct mr_meter meter;

    if (mr_journal_header_read(mr_memory_io_init(&journal, "input", data, size), &header, &error))
        return 0;
    put_old_bytes(&journal.io, &disk);
    struct mr_examination examination = {.journal = &journal.io,
                                         .header = &header,
                                         .device = &disk,
                                         .origin_bytes = header.info.range.start,
                                         .direction = MR_RESUME};
    if (mr_examine(&examination, NULL, &error) == 0) {
        mr_meter_start(&meter, NULL, "", MR_UNIT_BYTES, 0);
        REQUIRE(!mr_examination_write(&examination, MR_BATCH_FREE, &meter, &error) &&
                !mr_examination_write(&examination, MR_BATCH_LIVE, &meter, &error));
        REQUIRE(meter.progress.done >= examination.pending_bytes);
    }
    mr_examination_release(&examination);
    return 0;
}

/* The header and the batches are mutated; the padding between them is left alone. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    const size_t start = MR_JOURNAL_BATCHES_AT;

    if (size <= start || seed % 16 == 0)
        return LLVMFuzzerMutate(data, size, max_size);
    if (seed % 4 == 0)
        LLVMFuzzerMutate(data, 96, 96);
    else
        LLVMFuzzerMutate(data + start, size - start, size - start);
    return size;
}
