/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One list of the header's fields serves for writing and for reading. */
#include "snapshot/format/header_codec.h"

#include "snapshot/chunks.h"

#define MAX_PARTITIONS 4096U
#define MAX_TABLE_BYTES (768 * MR_KIB)
#define MAX_CLUSTER_BYTES (UINT32_C(1) << 30)
#define MAX_SECTOR_BYTES 65536U

/* One of the two is set. */
struct codec {
    struct mr_wire_out *out;
    struct mr_cursor *cursor;
};

static uint64_t code64(const struct codec *codec, uint64_t value, uint64_t max)
{
    if (codec->cursor)
        return mr_cursor_number(codec->cursor, max);
    mr_wire_put_number(codec->out, value);
    return value;
}

static uint32_t code32(const struct codec *codec, uint32_t value, uint32_t max)
{
    return (uint32_t)code64(codec, value, max);
}

static void code_raw(const struct codec *codec, void *data, size_t length)
{
    if (codec->cursor) {
        const struct mr_bytes read = mr_cursor_raw(codec->cursor, length);

        if (read.length)
            memcpy(data, read.data, read.length);
    } else {
        mr_wire_put_raw(codec->out, data, length);
    }
}

static void code_text(const struct codec *codec, char *text, size_t size)
{
    code_raw(codec, text, code64(codec, strlen(text), size - 1));
}

static void code_disk(const struct codec *codec, struct mr_disk_identity *disk)
{
    code_text(codec, disk->model, sizeof disk->model);
    code_text(codec, disk->serial, sizeof disk->serial);
    disk->size_bytes = code64(codec, disk->size_bytes, MR_MAX_SIZE_BYTES);
    disk->sector_bytes = code32(codec, disk->sector_bytes, MAX_SECTOR_BYTES);
    disk->discards = code32(codec, disk->discards, 1);
}

static int code_table(const struct codec *codec, struct mr_table *table, struct mr_error *error)
{
    table->kind = code32(codec, table->kind, MR_TABLE_GPT);
    table->sector_bytes = code32(codec, table->sector_bytes, MAX_SECTOR_BYTES);
    code_text(codec, table->id, sizeof table->id);
    const size_t count = code64(codec, table->partitions.count, MAX_PARTITIONS);
    for (size_t i = 0; i < count; i++) {
        struct mr_partition one =
            codec->cursor ? (struct mr_partition){0} : table->partitions.items[i];

        one.number = code32(codec, one.number, UINT32_MAX);
        one.role = code32(codec, one.role, MR_PARTITION_LOGICAL);
        one.offset_bytes = code64(codec, one.offset_bytes, MR_MAX_SIZE_BYTES);
        one.size_bytes = code64(codec, one.size_bytes, MR_MAX_SIZE_BYTES);
        if (codec->cursor && MR_PUSH(&table->partitions, one, error))
            return -1;
    }
    table->sectors.count = code64(codec, table->sectors.count, MAX_TABLE_BYTES);
    if (codec->cursor && MR_RESERVE(&table->sectors, table->sectors.count, error))
        return -1;
    code_raw(codec, table->sectors.items, table->sectors.count);
    return 0;
}

static void code_volume(const struct codec *codec, struct mr_volume *volume)
{
    volume->family = code32(codec, volume->family, MR_FAMILY_FAT);
    code_text(codec, volume->type, sizeof volume->type);
    code_text(codec, volume->label, sizeof volume->label);
    code_text(codec, volume->uuid, sizeof volume->uuid);
    volume->partition_number = code32(codec, volume->partition_number, UINT32_MAX);
    volume->offset_bytes = code64(codec, volume->offset_bytes, MR_MAX_SIZE_BYTES / 2);
    volume->size_bytes = code64(codec, volume->size_bytes, MR_MAX_SIZE_BYTES / 2);
    volume->formatted_bytes = code64(codec, volume->formatted_bytes, MR_MAX_SIZE_BYTES / 2);
    volume->sector_bytes = code32(codec, volume->sector_bytes, MAX_SECTOR_BYTES);
    volume->block_bytes = code32(codec, volume->block_bytes, MAX_CLUSTER_BYTES);
    volume->cluster_bytes = code32(codec, volume->cluster_bytes, MAX_CLUSTER_BYTES);
    volume->record_bytes = code32(codec, volume->record_bytes, MR_MAX_RECORD_BYTES);
    code_raw(codec, volume->boot, sizeof volume->boot);
}

static void code_samples(const struct codec *codec, struct mr_header *header)
{
    header->sample_count = code32(codec, header->sample_count, MR_MAX_SAMPLES);
    for (uint32_t i = 0; i < header->sample_count; i++) {
        struct mr_sample *sample = &header->samples[i];
        uint8_t hash[8];

        sample->offset_bytes = code64(codec, sample->offset_bytes, MR_MAX_SIZE_BYTES / 2);
        sample->length_bytes = code32(codec, sample->length_bytes, MR_CHUNK_BYTES);
        mr_put_le64(hash, sample->hash);
        code_raw(codec, hash, sizeof hash);
        sample->hash = mr_le64(hash);
    }
}

/* A number that must not be less than `*floor`, as its distance from that. It is the next floor. */
static uint64_t code_rising(const struct codec *codec, uint64_t value, uint64_t *floor)
{
    return *floor += code64(codec, value - *floor, MR_MAX_SIZE_BYTES - *floor);
}

static int code_tables(const struct codec *codec, struct mr_header *header, struct mr_error *error)
{
    const size_t count = code64(codec, header->tables.count, MR_MAX_HEADER_RANGES);
    uint64_t floor = 0;

    for (size_t i = 0; i < count; i++) {
        struct mr_run run = codec->cursor ? (struct mr_run){0} : header->tables.items[i];

        run.logical_bytes = code_rising(codec, run.logical_bytes, &floor);
        run.length_bytes =
            code_rising(codec, run.logical_bytes + run.length_bytes, &floor) - run.logical_bytes;
        run.offset_bytes = code64(codec, run.offset_bytes, MR_MAX_SIZE_BYTES);
        if (codec->cursor && MR_PUSH(&header->tables, run, error))
            return -1;
    }
    return 0;
}

static int code_ranges(const struct codec *codec, struct mr_ranges *ranges, struct mr_error *error)
{
    const size_t count = code64(codec, ranges->count, MR_MAX_HEADER_RANGES);
    uint64_t floor = 0;

    for (size_t i = 0; i < count; i++) {
        struct mr_range range = codec->cursor ? (struct mr_range){0} : ranges->items[i];

        range.start = code_rising(codec, range.start, &floor);
        range.end = code_rising(codec, range.end, &floor);
        if (codec->cursor && mr_ranges_add(ranges, range.start, range.end - range.start, error))
            return -1;
    }
    return 0;
}

/* The header may end before the tables, or before the harm. */
static int code_ending(const struct codec *codec, struct mr_header *header, struct mr_error *error)
{
    struct mr_halves *halves = &header->halves;
    uint64_t floor = 0;

    if (codec->cursor && !codec->cursor->rest.length)
        return 0;
    if (code_tables(codec, header, error))
        return -1;
    if (codec->cursor ? !codec->cursor->rest.length : !mr_header_tells_of_harm(header))
        return 0;
    halves->distance_bytes = code64(codec, halves->distance_bytes, header->volume.size_bytes);
    halves->lower_end_bytes = code_rising(codec, halves->lower_end_bytes, &floor);
    halves->upper_start_bytes = code_rising(codec, halves->upper_start_bytes, &floor);
    if (code_ranges(codec, &header->unread, error))
        return -1;
    return code_ranges(codec, &header->overwritten, error);
}

static int code_all(const struct codec *codec, struct mr_header *header,
                    struct mr_contents *contents, struct mr_error *error)
{
    struct mr_totals *totals = &header->totals;

    contents->root_id = code32(codec, contents->root_id, MR_NONE - 1);
    contents->skipped_count = code64(codec, contents->skipped_count, MR_MAX_SIZE_BYTES);
    contents->frame_count = code32(codec, contents->frame_count, MR_MAX_NODES);
    contents->copied_count = code32(codec, contents->copied_count, contents->frame_count + 1);
    contents->body_bytes = code64(codec, contents->body_bytes, MR_MAX_SIZE_BYTES);
    header->taken_ns = (int64_t)code64(codec, (uint64_t)header->taken_ns, INT64_MAX);
    header->origin = code32(codec, header->origin, MR_ORIGIN_SALVAGE);
    header->hashed = code32(codec, header->hashed, 1);
    header->keeps_small = code32(codec, header->keeps_small, 1);
    code_text(codec, header->machine, sizeof header->machine);
    code_text(codec, header->machine_id, sizeof header->machine_id);
    totals->files = code64(codec, totals->files, MR_MAX_NODES);
    totals->directories = code64(codec, totals->directories, MR_MAX_NODES);
    totals->others = code64(codec, totals->others, MR_MAX_NODES);
    totals->data_bytes = code64(codec, totals->data_bytes, UINT64_MAX);
    totals->small_files = code64(codec, totals->small_files, MR_MAX_NODES);
    code_samples(codec, header);
    code_disk(codec, &header->disk);
    code_volume(codec, &header->volume);
    return code_table(codec, &header->table, error) ? -1 : code_ending(codec, header, error);
}

void mr_header_encode(struct mr_wire_out *out, const struct mr_header *header,
                      const struct mr_contents *contents)
{
    const struct codec codec = {out, NULL};
    struct mr_header header_copy = *header;
    struct mr_contents contents_copy = *contents;
    struct mr_error unused;

    code_all(&codec, &header_copy, &contents_copy, &unused);
}

static bool is_unit(uint32_t bytes)
{
    return bytes >= 256 && !(bytes & (bytes - 1));
}

static bool sectors_hold(const struct mr_table *table, uint64_t disk_bytes)
{
    struct mr_cursor cursor = {{table->sectors.items, table->sectors.count}, false};

    while (cursor.rest.length) {
        const struct mr_bytes head = mr_cursor_raw(&cursor, 12);

        if (cursor.broken || !mr_fits(mr_le64(head.data), mr_le32(head.data + 8), disk_bytes))
            return false;
        mr_cursor_raw(&cursor, mr_le32(head.data + 8));
    }
    return !cursor.broken;
}

int mr_header_decode(struct mr_cursor *cursor, struct mr_header *header,
                     struct mr_contents *contents, struct mr_error *error)
{
    const struct codec codec = {NULL, cursor};
    const struct mr_volume *volume = &header->volume;

    memset(contents, 0, sizeof *contents);
    if (code_all(&codec, header, contents, error))
        return -1;
    if (cursor->broken || !sectors_hold(&header->table, header->disk.size_bytes))
        return mr_fail(error, MR_E_CORRUPT,
                       "its header is malformed or beyond the format's limits");
    if (volume->family == MR_FAMILY_NONE || !is_unit(volume->block_bytes) ||
        !is_unit(volume->cluster_bytes) || volume->cluster_bytes < volume->block_bytes)
        return mr_fail(error, MR_E_CORRUPT, "its header describes an impossible volume");
    return 0;
}
