/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Files whose records are whole but whose clusters cannot be trusted to be theirs. */
#include <inttypes.h>

#include "base/text.h"
#include "fs/fs.h"
#include "fs/ntfs/salvage/state.h"

/* A smaller table without a start is most likely a few stray records. */
#define NOTEWORTHY_FILES 16U

#define SECTOR_BYTES 512U
#define LEAST_PADDING_BYTES 16U
#define CONFIRMING_SIGNS 8U

/*
 * A place whose bytes are known without a hash: the signature of an index block, or the zeros that
 * pad a file's last sector.
 */
struct sign {
    uint64_t offset_bytes;
    bool is_padding;
};

struct signs {
    struct sign *items;
    size_t count;
    size_t capacity;
};

/* Marks the streams that have bytes before `end_bytes` of the volume, and counts them. */
static uint64_t mark_streams_before(struct mr_snapshot *snapshot, uint64_t end_bytes)
{
    uint64_t count = 0;

    for (size_t i = 0; i < snapshot->streams.count; i++) {
        struct mr_stream *stream = &snapshot->streams.items[i];
        bool hit = false;

        for (uint32_t e = 0; e < stream->extent_count && !hit; e++) {
            const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + e];

            hit = !extent->unwritten && extent->offset_bytes < end_bytes;
        }
        stream->flags |= hit ? MR_STREAM_INCOMPLETE : 0;
        count += hit;
    }
    return count;
}

/* Then it is no guide to the rest: a format writes here and there, and the survey asks it where. */
static bool format_explains(const struct mr_ntfs_search *search, uint64_t start, uint64_t offset)
{
    struct mr_usage usage = {0};
    struct mr_window window;
    struct mr_error ignored;

    if (start > offset)
        return false;
    mr_window_init(&window, search->device, (int64_t)start, search->device->size_bytes - start);
    /* The last range in use is what lies past the file system's end. */
    const bool covers = search->options->current_usage(&window.io, &usage, &ignored) == 0 &&
                        mr_ranges_overlap(&usage.used, offset - start, 1) &&
                        usage.used.items[usage.used.count - 1].start > offset - start;

    mr_usage_release(&usage);
    return covers;
}

static int add_index_signs(const struct mr_ntfs_search *search, uint32_t table,
                           const struct mr_ntfs_mft *mft, struct signs *signs)
{
    struct mr_ntfs_trace_cursor cursor = {0};
    struct mr_ntfs_runs runs = {0};
    const struct mr_ntfs_trace *trace;
    int result = 0;

    while (!result && (trace = mr_ntfs_next_trace(search, table, &cursor))) {
        struct sign sign = {MR_NTFS_NOWHERE, false};

        if (trace->flags & MR_NTFS_TRACE_IN_USE)
            result =
                mr_ntfs_first_index_block(search, trace, &mft->geometry, &runs, &sign.offset_bytes);
        if (!result && sign.offset_bytes != MR_NTFS_NOWHERE)
            result = MR_PUSH(signs, sign, search->error);
    }
    MR_RELEASE(&runs);
    return result;
}

/* Only an extent that stops at its file's valid length can end inside a sector. */
static int add_padding_signs(const struct mr_snapshot *snapshot, struct signs *signs,
                             struct mr_error *error)
{
    for (size_t i = 0; i < snapshot->extents.count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[i];
        const struct sign sign = {extent->offset_bytes + extent->length_bytes, true};
        const uint64_t used = sign.offset_bytes % SECTOR_BYTES;

        if (used && used <= SECTOR_BYTES - LEAST_PADDING_BYTES && MR_PUSH(signs, sign, error))
            return -1;
    }
    return 0;
}

static bool is_left(struct mr_io *volume, const struct sign *sign)
{
    uint8_t bytes[LEAST_PADDING_BYTES];
    struct mr_error ignored;

    return mr_io_read(volume, sign->offset_bytes, bytes, sizeof bytes, &ignored) == 0 &&
           (sign->is_padding ? mr_is_zero(bytes, sizeof bytes) : memcmp(bytes, "INDX", 4) == 0);
}

/* How far the signs at the volume's start are gone. Not every writer pads, so that is tested. */
static uint64_t measure_damage(struct mr_io *volume, const struct signs *signs)
{
    uint64_t by_indexes = 0;
    size_t gone = 0;

    for (; gone < signs->count && !is_left(volume, &signs->items[gone]); gone++) {
        if (!signs->items[gone].is_padding)
            by_indexes = signs->items[gone].offset_bytes;
    }
    for (size_t i = gone; i < gone + CONFIRMING_SIGNS; i++) {
        if (i >= signs->count || !is_left(volume, &signs->items[i]))
            return by_indexes;
    }
    return gone ? signs->items[gone - 1].offset_bytes : 0;
}

/* The boot sector is gone: something that is no file system may have been written over more. */
static int mark_overwritten_start(const struct mr_ntfs_search *search, uint32_t table,
                                  const struct mr_ntfs_mft *mft, struct mr_snapshot *snapshot)
{
    const uint64_t start = search->tables.items[table].start_bytes;
    struct signs signs = {0};
    const bool failed = add_index_signs(search, table, mft, &signs) ||
                        add_padding_signs(snapshot, &signs, search->error);

    MR_SORT(&signs, mr_ntfs_compare_keys);
    uint64_t end = failed ? 0 : measure_damage(mft->volume, &signs);

    free(signs.items);
    for (size_t i = 0; end && i < search->options->start_count; i++)
        end = format_explains(search, search->options->starts_bytes[i], start + end) ? 0 : end;
    if (mark_streams_before(snapshot, end))
        mr_notice(search->options->observer,
                  "Volume at byte %" PRIu64 ": at least its first %s have been overwritten", start,
                  mr_size_text(end).text);
    return failed ? -1 : 0;
}

int mr_ntfs_mark_damaged(const struct mr_ntfs_search *search, uint32_t table,
                         const struct mr_ntfs_mft *mft, struct mr_snapshot *snapshot)
{
    const struct mr_ntfs_table *subject = &search->tables.items[table];

    if (subject->guessed) {
        if (mark_streams_before(snapshot, UINT64_MAX) && subject->file_count >= NOTEWORTHY_FILES)
            mr_notice(search->options->observer,
                      "Nothing shows where the volume of the records at byte %" PRIu64
                      " started, so its larger files count as damaged",
                      subject->runs.items[0].offset_bytes);
        return 0;
    }
    for (size_t i = 0; i < search->boots.count; i++) {
        if (search->boots.items[i].offset_bytes == subject->start_bytes)
            return 0;
    }
    return mark_overwritten_start(search, table, mft, snapshot);
}
