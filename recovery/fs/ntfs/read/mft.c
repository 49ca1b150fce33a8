/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/mft.h"

#include <inttypes.h>

/* Windows stops at 256 KiB. */
#define MAX_LIST_BYTES (16U << 20)
/* Large enough for a disk, small enough to be parsed while still in the processor's cache. */
#define SCAN_BYTES (256U << 10)

int mr_ntfs_mft_read(const struct mr_ntfs_mft *mft, uint64_t number, uint8_t *block,
                     struct mr_ntfs_record *record, struct mr_error *error)
{
    const uint32_t size = mft->geometry.record_bytes;

    if (number >= mft->record_count)
        return mr_fail(error, MR_E_NOT_FOUND, "record %" PRIu64 " lies beyond the MFT", number);
    if (mr_ntfs_runs_read(&mft->runs, mft->volume, number * size, block, size, error))
        return -1;
    if (!mr_ntfs_record_parse(block, size, record))
        return mr_fail(error, MR_E_CORRUPT, "MFT record %" PRIu64 " is corrupt", number);
    record->number = (uint32_t)number;
    return 0;
}

static int by_number(const void *a, const void *b)
{
    return MR_COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
}

/* Leaves the other records that the list names in loader->numbers, ascending and once each. */
static int list_extensions(struct mr_ntfs_loader *loader, uint32_t base, struct mr_error *error)
{
    const struct mr_bytes list = {loader->list.items, loader->list.count};
    struct mr_ntfs_list_entry entry;
    enum mr_ntfs_step step;
    uint32_t position = 0;
    size_t kept = 0;

    loader->numbers.count = 0;
    while ((step = mr_ntfs_list_next(list, &position, &entry)) == MR_NTFS_FOUND) {
        const uint64_t number = mr_ntfs_reference_number(entry.reference);

        if (number != base && MR_PUSH(&loader->numbers, number, error))
            return -1;
    }
    loader->incomplete |= step == MR_NTFS_BROKEN;
    MR_SORT(&loader->numbers, by_number);
    for (size_t i = 0; i < loader->numbers.count; i++) {
        if (kept == 0 || loader->numbers.items[kept - 1] != loader->numbers.items[i])
            loader->numbers.items[kept++] = loader->numbers.items[i];
    }
    loader->numbers.count = kept;
    return 0;
}

static int read_extensions(const struct mr_ntfs_mft *mft, const struct mr_ntfs_record *base,
                           struct mr_ntfs_loader *loader, struct mr_error *error)
{
    const size_t size = mft->geometry.record_bytes;

    if (MR_RESERVE(&loader->blocks, loader->numbers.count * size + 1, error) ||
        MR_PUSH(&loader->records, *base, error))
        return -1;
    for (size_t i = 0; i < loader->numbers.count; i++) {
        uint8_t *block = loader->blocks.items + (loader->records.count - 1) * size;
        struct mr_ntfs_record record;

        if (mr_ntfs_mft_read(mft, loader->numbers.items[i], block, &record, error) ||
            record.base_reference == 0 ||
            mr_ntfs_reference_number(record.base_reference) != base->number ||
            (record.flags & MR_NTFS_IN_USE) != (base->flags & MR_NTFS_IN_USE))
            loader->incomplete = true;
        else if (MR_PUSH(&loader->records, record, error))
            return -1;
    }
    return 0;
}

/* Attributes are sorted by type, so the list is the first or the second. */
static bool find_list(const struct mr_ntfs_record *base, struct mr_ntfs_attribute *list)
{
    uint32_t position = 0;

    while (mr_ntfs_attribute_next(base, &position, list) == MR_NTFS_FOUND) {
        if (list->type >= MR_NTFS_AT_LIST)
            return list->type == MR_NTFS_AT_LIST;
    }
    return false;
}

int mr_ntfs_load_extensions(const struct mr_ntfs_mft *mft, const struct mr_ntfs_record *base,
                            struct mr_ntfs_loader *loader, struct mr_error *error)
{
    const struct mr_ntfs_file alone = {base, 1};
    struct mr_ntfs_attribute list;

    loader->incomplete = false;
    loader->records.count = 0;
    loader->list.count = 0;
    if (find_list(base, &list) && mr_ntfs_file_value(&alone, &list, &mft->geometry, mft->volume,
                                                     MAX_LIST_BYTES, &loader->list, error)) {
        if (error->cause == MR_E_NO_MEMORY)
            return -1;
        loader->incomplete = true;
    }
    if (list_extensions(loader, base->number, error) || read_extensions(mft, base, loader, error))
        return -1;
    loader->file = (struct mr_ntfs_file){loader->records.items, loader->records.count};
    return 0;
}

int mr_ntfs_load(const struct mr_ntfs_mft *mft, uint64_t number, struct mr_ntfs_loader *loader,
                 struct mr_error *error)
{
    struct mr_ntfs_record base;

    if (mr_ntfs_mft_read(mft, number, loader->base_block, &base, error))
        return -1;
    if (!(base.flags & MR_NTFS_IN_USE) || base.base_reference != 0)
        return mr_fail(error, MR_E_NOT_FOUND, "MFT record %" PRIu64 " holds no file", number);
    return mr_ntfs_load_extensions(mft, &base, loader, error);
}

void mr_ntfs_loader_release(struct mr_ntfs_loader *loader)
{
    MR_RELEASE(&loader->records);
    MR_RELEASE(&loader->numbers);
    MR_RELEASE(&loader->list);
    MR_RELEASE(&loader->blocks);
}

static int take_runs(struct mr_ntfs_mft *mft, const struct mr_ntfs_file *file, bool *whole,
                     struct mr_error *error)
{
    const struct mr_ntfs_geometry *geometry = &mft->geometry;
    struct mr_ntfs_attribute data;

    if (!mr_ntfs_file_find(file, MR_NTFS_AT_DATA, "", &data) || data.resident)
        return mr_fail(error, MR_E_CORRUPT, "the MFT's own record has no data");
    if (mr_ntfs_file_runs(file, &data, geometry, &mft->runs, whole, error))
        return -1;
    if (mft->runs.count == 0 || mft->runs.items[0].logical_bytes != 0)
        return mr_fail(error, MR_E_CORRUPT, "the MFT's list of its own clusters is corrupt");

    const struct mr_run *last = &mft->runs.items[mft->runs.count - 1];
    const uint64_t mapped = MR_MIN(last->logical_bytes + last->length_bytes,
                                   geometry->cluster_count * geometry->cluster_bytes);
    const uint64_t valid = MR_MIN(data.valid_bytes, data.size_bytes);

    mft->record_count = (uint32_t)MR_MIN(MR_MIN(valid, mapped) / geometry->record_bytes, MR_NONE);
    return 0;
}

/* An extension record of $MFT may lie in a part that only another one maps, hence the rounds. */
static int map_from(struct mr_ntfs_mft *mft, const struct mr_ntfs_record *base,
                    struct mr_error *error)
{
    struct mr_ntfs_loader loader = {.file = {base, 1}};
    bool whole = false;
    int status = take_runs(mft, &loader.file, &whole, error);

    for (size_t known = 0; status == 0 && !whole && loader.file.record_count > known;) {
        known = loader.file.record_count;
        if (mr_ntfs_load_extensions(mft, base, &loader, error) ||
            take_runs(mft, &loader.file, &whole, error))
            status = -1;
    }
    mft->damaged = !whole;
    mr_ntfs_loader_release(&loader);
    return status;
}

static int open_at(struct mr_ntfs_mft *mft, uint64_t cluster, struct mr_error *error)
{
    const struct mr_ntfs_geometry *geometry = &mft->geometry;
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_record record;

    if (cluster >= geometry->cluster_count)
        return mr_fail(error, MR_E_CORRUPT, "the boot sector places the MFT outside the volume");
    if (mr_io_read(mft->volume, cluster * geometry->cluster_bytes, block, geometry->record_bytes,
                   error))
        return -1;
    if (!mr_ntfs_record_parse(block, geometry->record_bytes, &record) || record.base_reference ||
        (record.number != MR_NTFS_MFT && record.number != UINT32_MAX))
        return mr_fail(error, MR_E_CORRUPT, "the MFT's own record is corrupt");
    record.number = MR_NTFS_MFT;
    if (map_from(mft, &record, error))
        return -1;
    /* Runs that point at something else, the mirror included, do not lead to the root. */
    if (mr_ntfs_mft_read(mft, MR_NTFS_ROOT, block, &record, error) &&
        mft->runs.items[0].offset_bytes != geometry->mft_cluster * geometry->cluster_bytes)
        return mr_fail(error, MR_E_CORRUPT, "the MFT's list of its own clusters is wrong");
    return 0;
}

int mr_ntfs_mft_open_with(struct mr_ntfs_mft *mft, struct mr_io *volume,
                          const struct mr_ntfs_geometry *geometry, struct mr_error *error)
{
    struct mr_error second;

    *mft = (struct mr_ntfs_mft){.volume = volume, .geometry = *geometry};
    if (open_at(mft, geometry->mft_cluster, error) == 0) {
        mft->damaged |=
            mft->runs.items[0].offset_bytes != geometry->mft_cluster * geometry->cluster_bytes;
        return 0;
    }
    if (error->cause != MR_E_NO_MEMORY && open_at(mft, geometry->mirror_cluster, &second) == 0) {
        mft->damaged = true;
        return 0;
    }
    mr_error_prefix(error, "%s", volume->name);
    return -1;
}

int mr_ntfs_mft_open(struct mr_ntfs_mft *mft, struct mr_io *volume, struct mr_error *error)
{
    uint8_t sector[MR_NTFS_BOOT_SECTOR_BYTES] = {0};
    struct mr_ntfs_geometry geometry;

    *mft = (struct mr_ntfs_mft){0};
    if (volume->size_bytes >= sizeof sector && mr_io_read(volume, 0, sector, sizeof sector, error))
        return -1;
    if (mr_ntfs_boot_parse(sector, &geometry, error)) {
        mr_error_prefix(error, "%s", volume->name);
        return -1;
    }
    return mr_ntfs_mft_open_with(mft, volume, &geometry, error);
}

void mr_ntfs_mft_release(struct mr_ntfs_mft *mft)
{
    MR_RELEASE(&mft->runs);
}

struct scan {
    const struct mr_ntfs_mft *mft;
    mr_ntfs_record_visitor *visit;
    void *context;
    uint8_t *buffer;
    struct mr_meter meter;
};

/* After a failed read each record is tried once by itself, so that a bad sector costs only one. */
static int scan_batch(struct scan *scan, uint64_t first, size_t count, struct mr_error *error)
{
    const struct mr_ntfs_mft *mft = scan->mft;
    const size_t size = mft->geometry.record_bytes;
    const bool failed =
        mr_ntfs_runs_read(&mft->runs, mft->volume, first * size, scan->buffer, count * size, error);

    for (size_t i = 0; i < count; i++) {
        uint8_t *block = scan->buffer + i * size;

        if (failed &&
            mr_ntfs_runs_read(&mft->runs, mft->volume, (first + i) * size, block, size, error))
            block = NULL;
        if (scan->visit(scan->context, (uint32_t)(first + i), block, error))
            return -1;
    }
    return mr_meter_add(&scan->meter, count, error);
}

/* A record that straddles two runs belongs to the one that it starts in. */
static int scan_run(struct scan *scan, const struct mr_run *run, struct mr_error *error)
{
    const uint32_t size = scan->mft->geometry.record_bytes;
    const uint64_t end =
        MR_MIN(mr_divide_up(run->logical_bytes + run->length_bytes, size), scan->mft->record_count);

    for (uint64_t first = mr_divide_up(run->logical_bytes, size); first < end;
         first += SCAN_BYTES / size) {
        if (scan_batch(scan, first, (size_t)MR_MIN(end - first, SCAN_BYTES / size), error))
            return -1;
    }
    return 0;
}

static int by_offset(const void *a, const void *b)
{
    const struct mr_run *first = a;
    const struct mr_run *second = b;

    return MR_COMPARE(first->offset_bytes, second->offset_bytes);
}

int mr_ntfs_mft_scan(const struct mr_ntfs_mft *mft, const struct mr_observer *observer,
                     mr_ntfs_record_visitor *visit, void *context, struct mr_error *error)
{
    struct scan scan = {.mft = mft, .visit = visit, .context = context};
    struct mr_ntfs_runs order = {0};

    scan.buffer = malloc(SCAN_BYTES);
    if (!scan.buffer)
        return mr_fail_memory(error);
    int status = mr_ntfs_runs_cut(&mft->runs, 0, MR_MAX_SIZE_BYTES, &order, error);

    MR_SORT(&order, by_offset);
    mr_meter_start(&scan.meter, observer, "Reading the file table", MR_UNIT_ITEMS,
                   mft->record_count);
    for (size_t i = 0; status == 0 && i < order.count; i++)
        status = scan_run(&scan, &order.items[i], error);
    if (status == 0)
        mr_meter_finish(&scan.meter);
    MR_RELEASE(&order);
    free(scan.buffer);
    return status;
}
