/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/carve/heads.h"

#include "testimony/formats.h"

#define SAMPLES 128U
#define SAMPLE_BYTES MR_MIB
#define SECTOR_BYTES MR_CARVE_SECTOR_BYTES
#define MIN_HEADS 10U
#define HEADS_FOR_A_MISFIT 100U
#define TAR_MARK_AT 257U

bool mr_is_head(const uint8_t *sector)
{
    const struct mr_bytes head = {sector, MR_FORMAT_HEAD_BYTES};
    const enum mr_format format = mr_format_of_head(head);

    /* Each page of an Ogg file has the mark, but only the first has this flag. */
    if (format == MR_FORMAT_OGG)
        return sector[5] == 2;
    return format || (!memcmp(sector, "ID3", 3) && sector[3] <= 4 && !sector[4]);
}

/* `data` starts one sector before `offset_bytes`. */
static void count_heads(struct mr_heads *heads, const uint8_t *data, uint64_t offset_bytes,
                        size_t length)
{
    for (size_t at = 0; at + SECTOR_BYTES <= length; at += SECTOR_BYTES) {
        const uint8_t *before = data + at;

        if (!mr_is_head(before + SECTOR_BYTES) || !memcmp(before + TAR_MARK_AT, "ustar", 5))
            continue;
        heads->count++;
        if (!mr_le64(before + SECTOR_BYTES - 8))
            heads->by_sector[(offset_bytes + at) / SECTOR_BYTES % MR_COUNT(heads->by_sector)]++;
    }
}

int mr_heads_sample(struct mr_view *view, const struct mr_observer *observer,
                    struct mr_heads *heads, struct mr_error *error)
{
    const uint64_t places = (view->size_bytes + SAMPLE_BYTES - 1) / SAMPLE_BYTES;
    const uint64_t samples = MR_MIN(places, SAMPLES);
    uint8_t *buffer = calloc(1, SECTOR_BYTES + SAMPLE_BYTES);
    struct mr_meter meter;
    int result = 0;

    *heads = (struct mr_heads){0};
    if (!buffer)
        return mr_fail_memory(error);
    mr_meter_start(&meter, observer, "Looking for files that no record describes", MR_UNIT_BYTES,
                   MR_MIN(view->size_bytes, SAMPLES * SAMPLE_BYTES));
    for (uint64_t i = 0; i < samples && !result; i++) {
        const uint64_t offset = i * places / samples * SAMPLE_BYTES;
        const size_t length = MR_MIN(SAMPLE_BYTES, view->size_bytes - offset);
        const size_t before = offset ? SECTOR_BYTES : 0;

        mr_view_read(view, offset - before, buffer + SECTOR_BYTES - before, before + length);
        count_heads(heads, buffer, offset, length);
        heads->bytes_read += length;
        result = mr_meter_add(&meter, length, error);
    }
    mr_meter_finish(&meter);
    free(buffer);
    return result;
}

struct mr_grid mr_heads_grid(const struct mr_heads *heads, uint32_t max_block_bytes)
{
    const uint32_t most = MR_COUNT(heads->by_sector);
    uint32_t total = 0;

    for (uint32_t i = 0; i < most; i++)
        total += heads->by_sector[i];
    for (uint32_t sectors = most; total >= MIN_HEADS && sectors; sectors /= 2) {
        for (uint32_t phase = 0; phase < sectors && sectors * SECTOR_BYTES <= max_block_bytes;
             phase++) {
            uint32_t fits = 0;

            for (uint32_t i = phase; i < most; i += sectors)
                fits += heads->by_sector[i];
            if (total - fits <= total / HEADS_FOR_A_MISFIT)
                return (struct mr_grid){sectors * SECTOR_BYTES,
                                        (sectors - phase) % sectors * SECTOR_BYTES};
        }
    }
    return (struct mr_grid){0};
}
