/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Blocks that several versions name are the latest one's: the others have been overwritten there.
 */
#include "base/sort.h"
#include "fs/ext/salvage/collector.h"
#include "snapshot/overlaps.h"

/* A holding is no longer than this, so all that overlap one start near it. */
#define MAX_HOLDING_BYTES (4 * MR_MIB)

int mr_ext_note_holdings(struct mr_ext_collector *collector, const struct mr_ext_version *version,
                         uint32_t stream, struct mr_error *error)
{
    struct mr_ext_holding holding = {.moment = version->moment,
                                     .owner = (uint64_t)version->inode.number << 32 |
                                              version->inode.raw->i_generation,
                                     .stream = stream};

    /* With no copies and no deleted files, nothing can be older than the table. */
    if (!collector->history.copies.count && !collector->with_deleted)
        return 0;
    for (size_t i = 0; i < collector->map.runs.count; i++) {
        const struct mr_run *run = &collector->map.runs.items[i];

        if (version->moment == MR_EXT_NOW &&
            mr_ranges_add(&collector->live_blocks, run->offset_bytes, run->length_bytes, error))
            return -1;
        for (uint64_t at = 0; version->moment != MR_EXT_NOW && at < run->length_bytes;
             at += MAX_HOLDING_BYTES) {
            holding.offset_bytes = run->offset_bytes + at;
            holding.length_bytes = (uint32_t)MR_MIN(run->length_bytes - at, MAX_HOLDING_BYTES);
            if (MR_PUSH(&collector->holdings, holding, error))
                return -1;
        }
    }
    return 0;
}

/* Whether the journal has one of the blocks from a later time, and so as something else. */
static bool became_metadata(const struct mr_ext_history *history,
                            const struct mr_ext_holding *holding)
{
    const uint64_t first = holding->offset_bytes / history->format.block_bytes;
    const uint64_t end = first + holding->length_bytes / history->format.block_bytes;

    for (size_t i = mr_ext_history_seek(history, first);
         i < history->copies.count && history->copies.items[i].target < end; i++) {
        if (history->copies.items[i].moment > holding->moment)
            return true;
    }
    return false;
}

static bool is_taken_later(const struct mr_ext_collector *collector,
                           const struct mr_ext_holding *holding)
{
    const uint64_t start = holding->offset_bytes;

    if (mr_ranges_overlap(&collector->live_blocks, start, holding->length_bytes) ||
        became_metadata(&collector->history, holding))
        return true;
    for (size_t i = MR_SEEK_BY(&collector->holdings, struct mr_ext_holding, offset_bytes,
                               start + holding->length_bytes);
         i-- && collector->holdings.items[i].offset_bytes + MAX_HOLDING_BYTES > start;) {
        const struct mr_ext_holding *other = &collector->holdings.items[i];

        if (other->offset_bytes + other->length_bytes > start && other->moment > holding->moment &&
            other->owner != holding->owner)
            return true;
    }
    return false;
}

int mr_ext_settle_holdings(struct mr_ext_collector *collector, struct mr_error *error)
{
    mr_ranges_tidy(&collector->live_blocks);
    MR_SORT_BY(&collector->holdings, struct mr_ext_holding, offset_bytes, NULL);
    for (size_t i = 0; i < collector->holdings.count; i++) {
        const struct mr_ext_holding *holding = &collector->holdings.items[i];
        struct mr_range range = {holding->offset_bytes,
                                 holding->offset_bytes + holding->length_bytes};

        if (i % 4096 == 0 && mr_check_cancel(collector->reader.observer, error))
            return -1;
        if (holding->stream != MR_NONE && is_taken_later(collector, holding))
            mr_stream_yield(collector->reader.snapshot, holding->stream,
                            &(struct mr_ranges){&range, 1, 1});
    }
    return 0;
}
