/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * An input is a list of sectors, each after its 16-bit number, on a disk that is otherwise zeros.
 * The disk is read as a FAT or exFAT volume, and salvaged.
 */
#include "fs/fat/fat.h"
#include "testimony/examiner.h"
#include "tests/fuzz/fuzz.h"

#define SECTOR_BYTES 512U
#define DISK_SECTORS 8192U

static uint8_t disk[DISK_SECTORS * SECTOR_BYTES];

/* In place of the child process, which has a fuzzer of its own. The last byte gives the verdict. */
int mr_examiner_create(struct mr_examiner **examiner, struct mr_error *error)
{
    (void)error;
    *examiner = (struct mr_examiner *)disk;
    return 0;
}

struct mr_testimony mr_examiner_hear(struct mr_examiner *examiner, const struct mr_subject *subject)
{
    uint8_t last = 0;

    (void)examiner;
    REQUIRE(subject->read(subject->context, subject->size_bytes - 1, &last, 1));
    return (struct mr_testimony){last ? MR_SAYS_WHOLE : MR_SAYS_BROKEN, MR_FORMAT_PNG};
}

void mr_examiner_free(struct mr_examiner *examiner)
{
    (void)examiner;
}

static size_t place_of(const uint8_t *numbered)
{
    return (size_t)(mr_le16(numbered) % DISK_SECTORS) * SECTOR_BYTES;
}

static void read_volume(struct mr_io *io)
{
    struct mr_snapshot snapshot = {0};
    struct mr_usage usage = {0};
    enum mr_condition condition;
    struct mr_error error;

    if (mr_fat.describe(io, &snapshot.header.volume, &condition, &error))
        return;
    (void)mr_fat.read(io, &(struct mr_read_options){0}, &snapshot, &error);
    (void)mr_fat.usage(io, &usage, &error);
    mr_snapshot_release(&snapshot);
    mr_usage_release(&usage);
}

static int visit_loose(void *context, const struct mr_loose_entry *entry, struct mr_error *error)
{
    (void)context;
    (void)error;
    REQUIRE(entry->name.length < MR_KIB);
    return 0;
}

static void salvage(struct mr_io *io)
{
    static const uint64_t start = 0;
    const struct mr_salvager_ops *salvager = mr_fat.salvager;
    const struct mr_salvage_options options = {
        .starts_bytes = &start, .start_count = 1, .sweep = true, .deleted = true};
    const struct mr_stretch all = {0, disk, sizeof disk, sizeof disk};
    struct mr_candidates found = {0};
    struct mr_error error;
    void *search = NULL;

    REQUIRE(!salvager->begin(io, &options, &search, &error) &&
            !salvager->look(search, &all, &error) && !salvager->finish(search, &found));
    salvager->release(search);
    for (size_t i = 0; i < found.count; i++) {
        REQUIRE(found.items[i].header.volume.offset_bytes +
                    mr_snapshot_reach_bytes(&found.items[i]) <=
                sizeof disk);
        mr_snapshot_release(&found.items[i]);
    }
    free(found.items);
    REQUIRE(
        !salvager->find_loose_entries(&all, &(struct mr_loose_visitor){NULL, visit_loose}, &error));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mr_memory_io memory;
    struct mr_io *io = mr_memory_io_init(&memory, "disk", disk, sizeof disk);

    for (size_t at = 0; at + 2 + SECTOR_BYTES <= size; at += 2 + SECTOR_BYTES)
        memcpy(disk + place_of(data + at), data + at + 2, SECTOR_BYTES);
    read_volume(io);
    salvage(io);
    for (size_t at = 0; at + 2 + SECTOR_BYTES <= size; at += 2 + SECTOR_BYTES)
        memset(disk + place_of(data + at), 0, SECTOR_BYTES);
    return 0;
}
