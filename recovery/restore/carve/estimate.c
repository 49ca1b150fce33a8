/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Whether carving is worth while, and what a write would cost it. */
#include "restore/carve/heads.h"
#include "restore/carve/known.h"

#define SECTOR_BYTES MR_CARVE_SECTOR_BYTES
#define STEP_BYTES (64 * MR_KIB)
#define MAX_LOOK_BACK_BYTES (16 * MR_MIB)
#define LOOK_BACK_BUDGET_BYTES (128 * MR_MIB)

static bool is_blank(const uint8_t *sector)
{
    return !sector[0] && !memcmp(sector, sector + 1, SECTOR_BYTES - 1);
}

/* Whether data runs from the start of a file, no earlier than `floor`, into the sector at `at`. */
static bool is_inside_file(struct mr_io *device, uint64_t floor, uint64_t at, uint8_t *buffer,
                           uint64_t *bytes_read)
{
    struct mr_error ignored;

    for (uint64_t end = at + SECTOR_BYTES; end - floor >= SECTOR_BYTES;) {
        const size_t length = MR_MIN(STEP_BYTES, end - floor) / SECTOR_BYTES * SECTOR_BYTES;

        end -= length;
        *bytes_read += length;
        if (mr_io_read(device, end, buffer, length, &ignored))
            return false;
        for (size_t left = length; left; left -= SECTOR_BYTES) {
            const uint8_t *sector = buffer + left - SECTOR_BYTES;

            if (is_blank(sector))
                return false;
            if (mr_is_head(sector))
                return end + left - SECTOR_BYTES != at;
        }
    }
    return false;
}

/* The files that start outside the searched ranges and reach into them. */
static int count_reaching_in(struct mr_known *known, struct mr_carve_estimate *estimate,
                             struct mr_error *error)
{
    const struct mr_ranges *searched = &known->searched;
    uint8_t *buffer = malloc(STEP_BYTES);
    uint64_t bytes_read = 0;
    size_t i = 0;

    if (!buffer)
        return mr_fail_memory(error);
    for (; i < searched->count && bytes_read + MAX_LOOK_BACK_BYTES < LOOK_BACK_BUDGET_BYTES; i++) {
        const uint64_t at = searched->items[i].start;
        const size_t next = mr_ranges_seek(&known->explained, at);
        uint64_t floor = i ? searched->items[i - 1].end : 0;

        floor = MR_MAX(floor, at - MR_MIN(at, MAX_LOOK_BACK_BYTES));
        if (next)
            floor = MR_MAX(floor, known->explained.items[next - 1].end);
        if (floor < at)
            estimate->file_count +=
                is_inside_file(mr_device_io(known->device), floor, at, buffer, &bytes_read);
    }
    estimate->is_sampled |= i < searched->count;
    free(buffer);
    return 0;
}

int mr_carve_estimate(const struct mr_carve_scope *scope, struct mr_carve_estimate *estimate,
                      struct mr_error *error)
{
    struct mr_known known;
    struct mr_heads heads;
    bool failed = mr_known_open(&known, scope, NULL, error) ||
                  mr_known_gather(&known, false, error) ||
                  mr_heads_sample(&known.view, scope->observer, &heads, error);

    *estimate = (struct mr_carve_estimate){0};
    if (!failed && heads.bytes_read) {
        const double scale = (double)known.view.size_bytes / (double)heads.bytes_read;

        estimate->file_count = (uint64_t)((double)heads.count * scale);
        estimate->is_sampled = heads.bytes_read < known.view.size_bytes;
        failed = scope->ranges && count_reaching_in(&known, estimate, error);
    }
    mr_known_close(&known);
    return failed ? -1 : 0;
}
