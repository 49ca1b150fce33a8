/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading the device, and keeping a trace of each record, index block and boot sector on it. */
#include <xxhash.h>

#include "fs/ntfs/salvage/state.h"

#define STRIDE_BYTES 512U
/* Small enough to be looked through while it is still in the processor's cache. */
#define CHUNK_BYTES (512U << 10)
/* How far past the last record an MFT is followed. A Windows format wipes a quarter of this. */
#define PATIENCE_BYTES MR_MIB
/* Leaves room above for the ids of deleted files and lost directories. */
#define MAX_RECORD_NUMBER (1U << 30)

struct scanner {
    struct mr_ntfs_search *search;
    uint8_t *buffer;
    struct mr_meter meter;
};

uint32_t mr_ntfs_name_key(uint64_t reference, const struct mr_ntfs_file_name *name)
{
    const uint64_t fields[] = {reference, name->parent_reference};

    return (uint32_t)XXH3_64bits_withSeed(name->text.data, name->text.length,
                                          XXH3_64bits(fields, sizeof fields));
}

static uint32_t cluster_bytes_of(const struct mr_ntfs_attribute *attribute)
{
    const uint64_t bytes = attribute->end_vcn && !attribute->first_vcn
                               ? attribute->allocated_bytes / attribute->end_vcn
                               : 0;

    return bytes >= 512 && bytes <= MR_NTFS_MAX_CLUSTER_BYTES && (bytes & (bytes - 1)) == 0 &&
                   bytes * attribute->end_vcn == attribute->allocated_bytes
               ? (uint32_t)bytes
               : 0;
}

static void note_attribute(struct mr_ntfs_trace *trace, const struct mr_ntfs_attribute *attribute)
{
    struct mr_ntfs_file_name name;

    if (attribute->type == MR_NTFS_AT_LIST)
        trace->flags |= MR_NTFS_TRACE_EXTENDED;
    if (!attribute->resident) {
        /* With extension records, this piece's clusters may be only some of those allocated. */
        if (!trace->cluster_bytes && !(trace->flags & MR_NTFS_TRACE_EXTENDED))
            trace->cluster_bytes = cluster_bytes_of(attribute);
        if (attribute->type == MR_NTFS_AT_INDEX_BLOCKS)
            trace->flags |= MR_NTFS_TRACE_HAS_BLOCKS;
    } else if (attribute->type == MR_NTFS_AT_STANDARD && attribute->value.length >= 0x18) {
        trace->changed = mr_le64(attribute->value.data + 0x10);
    } else if (attribute->type == MR_NTFS_AT_NAME &&
               !(trace->flags & (MR_NTFS_TRACE_NAMED | MR_NTFS_TRACE_EXTENSION)) &&
               mr_ntfs_file_name_parse(attribute->value, &name) && name.space != MR_NTFS_DOS) {
        trace->flags |= MR_NTFS_TRACE_NAMED;
        trace->born = mr_le64(name.times);
        trace->changed = MR_MAX(trace->changed, trace->born);
        trace->parent_reference = name.parent_reference;
        trace->key = mr_ntfs_name_key((uint64_t)trace->sequence << 48 | trace->number, &name);
    }
}

static bool follows_last(const struct mr_ntfs_search *search, const struct mr_ntfs_trace *trace)
{
    if (!search->traces.count)
        return false;
    const struct mr_ntfs_trace *last = &search->traces.items[search->traces.count - 1];

    return last->number + 1 == trace->number &&
           last->offset_bytes + last->record_bytes == trace->offset_bytes;
}

static int note_record(struct mr_ntfs_search *search, uint64_t offset, uint8_t *at,
                       size_t available_bytes)
{
    const uint32_t size = mr_le32(at + 0x1c);
    struct mr_ntfs_attribute attribute;
    struct mr_ntfs_record record;
    uint32_t position = 0;

    if (size < 1024 || size > MR_MIN(available_bytes, MR_NTFS_MAX_RECORD_BYTES) ||
        (size & (size - 1)) != 0 || !mr_ntfs_record_parse(at, size, &record) ||
        record.number >= MAX_RECORD_NUMBER)
        return 0;
    struct mr_ntfs_trace trace = {
        .offset_bytes = offset,
        .parent_reference = record.base_reference,
        .number = record.number,
        .table = MR_NONE,
        .record_bytes = (uint16_t)size,
        .sequence = record.sequence,
        .flags = (uint8_t)((record.flags & MR_NTFS_IN_USE ? MR_NTFS_TRACE_IN_USE : 0) |
                           (record.flags & MR_NTFS_IS_DIRECTORY ? MR_NTFS_TRACE_DIRECTORY : 0) |
                           (record.base_reference ? MR_NTFS_TRACE_EXTENDED | MR_NTFS_TRACE_EXTENSION
                                                  : 0)),
    };

    while (mr_ntfs_attribute_next(&record, &position, &attribute) == MR_NTFS_FOUND)
        note_attribute(&trace, &attribute);
    /* Windows leaves the number of a record that was never used at zero. */
    if (position == 0 && !follows_last(search, &trace))
        return 0;
    return MR_PUSH(&search->traces, trace, search->error);
}

static int note_block(struct mr_ntfs_search *search, uint64_t offset, uint8_t *at)
{
    struct mr_ntfs_index_entry entry;
    struct mr_ntfs_file_name name;
    struct mr_bytes entries;
    uint32_t position = 0;

    if (!mr_ntfs_index_block_parse(at, MR_NTFS_INDEX_BLOCK_BYTES, &entries))
        return 0;
    while (mr_ntfs_index_next(entries, &position, &entry) == MR_NTFS_FOUND &&
           mr_ntfs_file_name_parse(entry.key, &name)) {
        const struct mr_ntfs_block_trace trace = {
            name.parent_reference, offset, (uint32_t)entry.reference,
            mr_ntfs_name_key(entry.reference, &name), mr_le64(at + 0x10) == 0};

        if (name.space != MR_NTFS_DOS)
            return MR_PUSH(&search->blocks, trace, search->error);
    }
    return 0;
}

static int note_boot(struct mr_ntfs_search *search, uint64_t offset, const uint8_t *at)
{
    struct mr_ntfs_boot_trace trace = {.offset_bytes = offset};
    struct mr_error ignored;

    if (mr_ntfs_boot_parse(at, &trace.geometry, &ignored))
        return 0;
    return MR_PUSH(&search->boots, trace, search->error);
}

int mr_ntfs_scan_block(struct mr_ntfs_search *search, uint64_t offset_bytes)
{
    uint8_t block[MR_NTFS_INDEX_BLOCK_BYTES];
    struct mr_error ignored;

    if (mr_io_read(search->device, offset_bytes, block, sizeof block, &ignored))
        return 0;
    return note_block(search, offset_bytes, block);
}

static int note_sector(struct mr_ntfs_search *search, uint64_t offset, uint8_t *sector,
                       size_t available_bytes)
{
    const bool is_record = memcmp(sector, "FILE", 4) == 0;
    const bool is_block =
        memcmp(sector, "INDX", 4) == 0 && available_bytes >= MR_NTFS_INDEX_BLOCK_BYTES;

    if (!(is_record || is_block || memcmp(sector + 3, "NTFS    ", 8) == 0) ||
        mr_ranges_overlap(&search->scanned, offset, 1))
        return 0;
    if (is_record)
        return note_record(search, offset, sector, available_bytes);
    return is_block ? note_block(search, offset, sector) : note_boot(search, offset, sector);
}

int mr_ntfs_scan_stretch(struct mr_ntfs_search *search, const struct mr_stretch *stretch)
{
    for (size_t at = 0; at < stretch->length && at + STRIDE_BYTES <= stretch->held;
         at += STRIDE_BYTES) {
        if (note_sector(search, stretch->offset_bytes + at, stretch->data + at, stretch->held - at))
            return -1;
    }
    return 0;
}

static int scan_chunk(struct scanner *scanner, uint64_t offset, size_t length)
{
    struct mr_ntfs_search *search = scanner->search;
    uint8_t *data = scanner->buffer;
    const size_t held =
        (size_t)MR_MIN(length + MR_STRETCH_OVERHANG_BYTES, search->device->size_bytes - offset);
    const size_t own = MR_MIN(length, held);
    struct mr_error ignored;

    if (mr_io_read(search->device, offset, data, held, &ignored)) {
        search->unreadable_bytes += mr_io_read_around(search->device, offset, data, own);
        mr_io_read_around(search->device, offset + own, data + own, held - own);
    }
    if (mr_ntfs_scan_stretch(search, &(struct mr_stretch){offset, data, own, held}))
        return -1;
    return mr_meter_add(&scanner->meter, length, search->error);
}

static int scan_fresh(struct scanner *scanner, const struct mr_ranges *ranges)
{
    struct mr_ntfs_search *search = scanner->search;
    struct mr_ranges fresh = {0};
    int result = mr_ranges_unite(&fresh, ranges, search->error);

    mr_ranges_shift(&fresh, 0, search->device->size_bytes);
    mr_ranges_widen(&fresh, STRIDE_BYTES);
    if (!result)
        result = mr_ranges_subtract(&fresh, &search->scanned, search->error);
    for (size_t i = 0; i < fresh.count; i++) {
        for (uint64_t at = fresh.items[i].start; at < fresh.items[i].end && !result;
             at += CHUNK_BYTES)
            result = scan_chunk(scanner, at, (size_t)MR_MIN(fresh.items[i].end - at, CHUNK_BYTES));
    }
    if (!result)
        result = mr_ranges_unite(&search->scanned, &fresh, search->error);
    mr_ranges_release(&fresh);
    return result;
}

static int start_scanner(struct scanner *scanner, struct mr_ntfs_search *search, const char *phase,
                         uint64_t total_bytes)
{
    scanner->search = search;
    scanner->buffer = malloc(CHUNK_BYTES + MR_STRETCH_OVERHANG_BYTES);
    mr_meter_start(&scanner->meter, search->options->observer, phase, MR_UNIT_BYTES, total_bytes);
    return scanner->buffer ? 0 : mr_fail_memory(search->error);
}

static int finish_scanner(struct scanner *scanner, bool failed)
{
    if (!failed)
        mr_meter_finish(&scanner->meter);
    free(scanner->buffer);
    return failed ? -1 : 0;
}

int mr_ntfs_scan_ranges(struct mr_ntfs_search *search, const struct mr_ranges *ranges,
                        const char *phase)
{
    struct scanner scanner;
    const bool failed = start_scanner(&scanner, search, phase, mr_ranges_total(ranges)) ||
                        scan_fresh(&scanner, ranges);

    return finish_scanner(&scanner, failed);
}

static int scan_one(struct scanner *scanner, uint64_t offset, uint64_t length)
{
    struct mr_range range = {offset, offset + length};

    if (offset >= scanner->search->device->size_bytes)
        return 0;
    return scan_fresh(scanner, &(struct mr_ranges){&range, 1, 1});
}

/* Scans from `offset` for as long as records keep coming. */
static int follow(struct scanner *scanner, uint64_t offset)
{
    const struct mr_ntfs_search *search = scanner->search;
    size_t known;

    do {
        known = search->traces.count;
        if (scan_one(scanner, offset, PATIENCE_BYTES))
            return -1;
        offset += PATIENCE_BYTES;
    } while (search->traces.count > known);
    return 0;
}

/* The sectors just before a boundary may hold the copy of a boot sector. */
static int scan_boundary(struct scanner *scanner, uint64_t offset)
{
    return scan_one(scanner, offset - MR_MIN(offset, MR_STRETCH_OVERHANG_BYTES),
                    MR_STRETCH_OVERHANG_BYTES + STRIDE_BYTES);
}

/* Where the MFT of a volume of this size usually starts. Returns how many places. */
static size_t usual_mft_offsets(uint64_t volume_bytes, uint64_t places[4])
{
    const uint64_t third = mr_round_down(volume_bytes / 3, 64 * MR_KIB);

    /* mkntfs; then Windows on small, middling and large volumes. */
    places[0] = 0;
    places[1] = third - MR_MIN(third, 64 * MR_KIB);
    places[2] = MR_GIB;
    places[3] = 3 * MR_GIB;
    return volume_bytes > places[3] ? 4 : volume_bytes > places[2] ? 3 : 2;
}

/* The bytes from `start_bytes` to the nth of the options' starts, or else to the device's end. */
static uint64_t space_until(const struct mr_ntfs_search *search, uint64_t start_bytes, size_t nth)
{
    const struct mr_salvage_options *options = search->options;

    return nth < options->start_count && options->starts_bytes[nth] > start_bytes
               ? options->starts_bytes[nth] - start_bytes
               : search->device->size_bytes - start_bytes;
}

static int follow_usual_offsets(struct scanner *scanner, uint64_t start)
{
    const struct mr_ntfs_search *search = scanner->search;
    uint64_t space = search->device->size_bytes - start;
    uint64_t places[4];

    for (size_t i = 0; i < search->options->start_count; i++) {
        const uint64_t until = space_until(search, start, i);

        space = until > MR_MIB ? MR_MIN(space, until) : space;
    }
    const size_t count = usual_mft_offsets(space, places);

    for (size_t i = 0; i < count; i++) {
        if (follow(scanner, start + places[i]))
            return -1;
    }
    return 0;
}

static int follow_pointers(struct scanner *scanner, uint64_t start,
                           const struct mr_ntfs_geometry *geometry)
{
    const uint64_t clusters[] = {geometry->mft_cluster, geometry->mirror_cluster};

    for (size_t i = 0; i < MR_COUNT(clusters); i++) {
        if (clusters[i] < geometry->cluster_count &&
            follow(scanner, start + clusters[i] * geometry->cluster_bytes))
            return -1;
    }
    return 0;
}

static int scan_places(struct scanner *scanner)
{
    const struct mr_ntfs_search *search = scanner->search;
    const struct mr_salvage_options *options = search->options;

    for (size_t i = 0; i < options->start_count; i++) {
        if (options->starts_bytes[i] < search->device->size_bytes &&
            (follow_usual_offsets(scanner, options->starts_bytes[i]) ||
             scan_boundary(scanner, options->starts_bytes[i])))
            return -1;
    }
    if (scan_boundary(scanner, search->device->size_bytes))
        return -1;
    for (size_t i = 0; i < search->boots.count; i++) {
        const struct mr_ntfs_boot_trace boot = search->boots.items[i];
        const uint64_t size = boot.geometry.sector_count * boot.geometry.sector_bytes;

        if (follow_pointers(scanner, boot.offset_bytes, &boot.geometry) ||
            (boot.offset_bytes >= size &&
             follow_pointers(scanner, boot.offset_bytes - size, &boot.geometry)))
            return -1;
    }
    return 0;
}

int mr_ntfs_scan_likely_places(struct mr_ntfs_search *search)
{
    struct scanner scanner;
    const bool failed =
        start_scanner(&scanner, search, "Looking for old file tables", 0) || scan_places(&scanner);

    return finish_scanner(&scanner, failed);
}
