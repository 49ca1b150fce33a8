/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An input is one or two MFT records of 1 KiB, or an index block, as they lie on a disk. */
#include "fs/ntfs/read/index.h"
#include "fs/ntfs/read/node.h"
#include "fs/ntfs/read/reader.h"
#include "tests/fuzz/fuzz.h"

#define RECORD_BYTES 1024U
#define MAX_RECORDS 2U
#define FIRST_NUMBER 64U
#define VOLUME_BYTES (64 * MR_MIB)

static const struct mr_ntfs_geometry geometry = {.sector_bytes = 512,
                                                 .cluster_bytes = 4096,
                                                 .record_bytes = RECORD_BYTES,
                                                 .sector_count = VOLUME_BYTES / 512,
                                                 .cluster_count = VOLUME_BYTES / 4096};

/* The sanitizer objects if any of the bytes lie outside their buffer. */
static void touch(struct mr_bytes bytes)
{
    static volatile uint8_t sink;

    if (bytes.length)
        sink = bytes.data[0] ^ bytes.data[bytes.length - 1];
    (void)sink;
}

static void walk_index(struct mr_bytes entries)
{
    struct mr_ntfs_index_entry entry;
    struct mr_ntfs_file_name name;

    touch(entries);
    for (uint32_t at = 0; mr_ntfs_index_next(entries, &at, &entry) == MR_NTFS_FOUND;) {
        touch(entry.key);
        if (mr_ntfs_file_name_parse(entry.key, &name))
            touch(name.text);
    }
}

static void walk_attributes(const struct mr_ntfs_record *record)
{
    struct mr_ntfs_attribute attribute;
    struct mr_ntfs_list_entry listed;
    struct mr_bytes entries;
    uint32_t block_bytes;

    for (uint32_t at = 0; mr_ntfs_attribute_next(record, &at, &attribute) == MR_NTFS_FOUND;) {
        touch(attribute.name);
        touch(attribute.value);
        if (mr_ntfs_index_root_parse(attribute.value, &entries, &block_bytes))
            walk_index(entries);
        for (uint32_t in = 0; mr_ntfs_list_next(attribute.value, &in, &listed) == MR_NTFS_FOUND;)
            touch(listed.name);
    }
}

/* Whatever an attribute points at reads as the input, over and over. */
static int volume_read(struct mr_io *io, uint64_t at, void *buffer, size_t length,
                       struct mr_error *error)
{
    const uint8_t *input = ((const struct mr_memory_io *)io)->data;

    (void)error;
    for (size_t done = 0, step; done < length; done += step) {
        step = MR_MIN(length - done, RECORD_BYTES - (at + done) % RECORD_BYTES);
        memcpy((uint8_t *)buffer + done, input + (at + done) % RECORD_BYTES, step);
    }
    return 0;
}

static void extract_streams(const struct mr_snapshot *snapshot, struct mr_bytes record)
{
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        if (snapshot->streams.items[i].place != MR_PLACE_RECORD)
            continue;
        uint8_t *content = malloc((size_t)mr_stream_stored_bytes(snapshot, i));
        for (uint32_t attempt = 0; content && attempt < 8; attempt++)
            mr_ntfs_extract(record, snapshot, i, attempt, content);
        free(content);
    }
}

static void build(const struct mr_ntfs_file *file, const uint8_t *data, size_t size)
{
    struct mr_run mft = {.offset_bytes = 16384, .length_bytes = MR_MIB};
    struct mr_memory_io volume = {
        {.name = "volume", .size_bytes = VOLUME_BYTES, .read = volume_read},
        data + size - RECORD_BYTES};
    struct mr_snapshot snapshot = {0};
    struct mr_ntfs_builder builder = {.snapshot = &snapshot,
                                      .volume = &volume.io,
                                      .geometry = &geometry,
                                      .secure = &(struct mr_ntfs_secure){0},
                                      .mft_runs =
                                          size % 2 ? NULL : &(struct mr_ntfs_runs){&mft, 1, 1}};
    struct mr_error error;

    mr_ntfs_geometry_describe(&geometry, &snapshot.header.volume);
    snapshot.header.volume.size_bytes = VOLUME_BYTES;
    /* A bad record may be passed over, but must not end the reading of its volume. */
    if (mr_ntfs_add_file(&builder, file, &error))
        REQUIRE(error.cause == MR_E_CORRUPT || error.cause == MR_E_IO);
    REQUIRE(!mr_snapshot_finish(&snapshot, MR_NTFS_ROOT, MR_FINISH_MEND, &error));
    extract_streams(&snapshot, (struct mr_bytes){data, RECORD_BYTES});
    mr_ntfs_builder_release(&builder);
    mr_snapshot_release(&snapshot);
}

static uint8_t *copy_of(const uint8_t *data, size_t size)
{
    uint8_t *copy = malloc(size);

    REQUIRE(copy);
    return memcpy(copy, data, size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mr_ntfs_record records[MAX_RECORDS];
    uint8_t *copies[MAX_RECORDS] = {NULL};
    struct mr_ntfs_file file = {records, 0};
    struct mr_bytes entries;

    if (size < RECORD_BYTES)
        return 0;
    for (uint32_t i = 0; i < MR_MIN(MAX_RECORDS, size / RECORD_BYTES); i++) {
        copies[i] = copy_of(data + i * RECORD_BYTES, RECORD_BYTES);
        if (!mr_ntfs_record_parse(copies[i], RECORD_BYTES, &records[i]))
            break;
        records[i].number = FIRST_NUMBER + i;
        walk_attributes(&records[i]);
        file.record_count++;
    }
    if (file.record_count)
        build(&file, data, size);
    for (size_t i = 0; i < MAX_RECORDS; i++)
        free(copies[i]);

    const size_t block_bytes = size / 512 * 512;
    uint8_t *block = copy_of(data, block_bytes);
    if (mr_ntfs_index_block_parse(block, block_bytes, &entries))
        walk_index(entries);
    free(block);
    return 0;
}

/* Mostly in place: a byte inserted would move every fix-up and spoil the record. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    if (size < RECORD_BYTES || seed % 16 == 0)
        return LLVMFuzzerMutate(data, size, max_size);
    LLVMFuzzerMutate(data + seed / 16 % (size - 32) / 8 * 8, 32, 32);
    return size;
}
