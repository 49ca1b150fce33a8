/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "journal/examine.h"

#include <inttypes.h>

/* The least that a disk writes whole, when the power fails. */
#define SECTOR_BYTES 512U

static int read_found(struct mr_examination *examination, const struct mr_batch *batch,
                      struct mr_error *error)
{
    uint8_t *out = examination->found;

    for (const struct mr_range *run = batch->runs; run < batch->runs + batch->run_count; run++) {
        const size_t length = (size_t)(run->end - run->start);

        if (mr_io_read(examination->device, examination->origin_bytes + run->start, out, length,
                       error))
            return -1;
        out += length;
    }
    return 0;
}

static void note_evidence(struct mr_examination *examination, const uint8_t *bytes, size_t length)
{
    if (!examination->has_evidence)
        examination->has_evidence = memcmp(bytes, bytes + 1, length - 1) != 0;
}

static int used_since(const struct mr_examination *examination, const char *where, uint64_t at,
                      struct mr_error *error)
{
    return mr_fail(error, MR_E_REFUSED,
                   "%s has been used or changed since the journal %s was written (%s byte %" PRIu64
                   ")",
                   examination->device->name, examination->journal->name, where,
                   examination->origin_bytes + at);
}

static const uint8_t *side_of(const struct mr_batch *batch, enum mr_direction direction)
{
    return direction == MR_RESUME ? batch->new_bytes : batch->old_bytes;
}

/* Compares one block, which lies at `index` of the batch's bytes, sector by sector. */
static int compare_block(struct mr_examination *examination, const struct mr_batch *batch,
                         uint64_t at, size_t index, size_t length, struct mr_error *error)
{
    const uint8_t *found = examination->found;

    note_evidence(examination, found + index, length);
    if (memcmp(found + index, side_of(batch, examination->direction) + index, length) == 0)
        return 0;
    for (size_t done = 0; done < length; done += SECTOR_BYTES) {
        const size_t part = MR_MIN(SECTOR_BYTES, length - done);
        const size_t from = index + done;

        if (memcmp(found + from, batch->old_bytes + from, part) != 0 &&
            memcmp(found + from, batch->new_bytes + from, part) != 0)
            return used_since(examination, "at", at + done, error);
    }
    examination->pending_bytes += length;
    return mr_ranges_add(&examination->pending, at, length, error);
}

static int compare_batch(struct mr_examination *examination, const struct mr_batch *batch,
                         uint64_t batch_at, struct mr_error *error)
{
    const uint64_t pending_before = examination->pending_bytes;
    size_t index = 0;

    if (batch->kind == MR_BATCH_WITNESS) {
        if (!mr_witness_holds(batch, examination->found))
            return used_since(examination, "in its metadata from", batch->runs[0].start, error);
        note_evidence(examination, examination->found, batch->data_bytes);
        return 0;
    }
    for (const struct mr_range *run = batch->runs; run < batch->runs + batch->run_count; run++) {
        for (uint64_t at = run->start; at < run->end; at += MR_OVERLAY_BLOCK_BYTES) {
            const size_t length = (size_t)MR_MIN(MR_OVERLAY_BLOCK_BYTES, run->end - at);

            if (compare_block(examination, batch, at, index, length, error))
                return -1;
            index += length;
        }
    }
    if (examination->pending_bytes == pending_before)
        return 0;
    return MR_PUSH(&examination->batches[batch->kind], batch_at, error);
}

static int inconsistent(const struct mr_examination *examination, struct mr_error *error)
{
    return mr_fail(error, MR_E_CORRUPT, "the journal %s is damaged: its batches do not add up",
                   examination->journal->name);
}

static int examine_batches(struct mr_examination *examination, struct mr_meter *meter,
                           struct mr_error *error)
{
    const struct mr_journal_header *header = examination->header;
    const struct mr_batch *batch = mr_batch_of(examination->codec);
    /* As each kind ascends, no journal can make us read the volume more than three times. */
    uint64_t ends[MR_BATCH_KINDS] = {0};
    uint64_t changed_bytes = 0;

    for (uint64_t at = MR_JOURNAL_BATCHES_AT; at < header->total_bytes;) {
        const uint64_t batch_at = at;

        if (mr_batch_decode(examination->codec, examination->journal, header, &at, error))
            return -1;
        if (batch->runs[0].start < ends[batch->kind])
            return inconsistent(examination, error);
        ends[batch->kind] = batch->runs[batch->run_count - 1].end;
        const size_t changed = batch->kind == MR_BATCH_WITNESS ? 0 : batch->data_bytes;
        changed_bytes += changed;
        if (read_found(examination, batch, error) ||
            compare_batch(examination, batch, batch_at, error) ||
            mr_meter_add(meter, changed, error))
            return -1;
    }
    mr_ranges_tidy(&examination->pending);
    return changed_bytes == header->info.changed_bytes ? 0 : inconsistent(examination, error);
}

int mr_examine(struct mr_examination *examination, const struct mr_observer *observer,
               struct mr_error *error)
{
    struct mr_meter meter;

    if (mr_batch_codec_create(&examination->codec, error))
        return -1;
    examination->found = malloc(MR_BATCH_DATA_BYTES);
    if (!examination->found)
        return mr_fail_memory(error);
    mr_meter_start(&meter, observer, "Checking the journal", MR_UNIT_BYTES,
                   examination->header->info.changed_bytes);
    const int result = examine_batches(examination, &meter, error);
    mr_meter_finish(&meter);
    return result;
}

void mr_meter_add_regardless(struct mr_meter *meter, uint64_t amount)
{
    struct mr_error ignored;

    (void)mr_meter_add(meter, amount, &ignored);
}

static int write_run(struct mr_examination *examination, struct mr_range run, const uint8_t *bytes,
                     struct mr_meter *meter, struct mr_error *error)
{
    const struct mr_ranges *pending = &examination->pending;

    for (size_t i = mr_ranges_seek(pending, run.start);
         i < pending->count && pending->items[i].start < run.end; i++) {
        const uint64_t start = MR_MAX(pending->items[i].start, run.start);
        const size_t length = (size_t)(MR_MIN(pending->items[i].end, run.end) - start);

        if (mr_io_write(examination->device, examination->origin_bytes + start,
                        bytes + (start - run.start), length, error))
            return -1;
        mr_meter_add_regardless(meter, length);
    }
    return 0;
}

int mr_examination_write(struct mr_examination *examination, enum mr_batch_kind kind,
                         struct mr_meter *meter, struct mr_error *error)
{
    const struct mr_batch *batch = mr_batch_of(examination->codec);

    for (size_t i = 0; i < examination->batches[kind].count; i++) {
        uint64_t at = examination->batches[kind].items[i];
        const uint8_t *bytes = side_of(batch, examination->direction);

        if (mr_batch_decode(examination->codec, examination->journal, examination->header, &at,
                            error))
            return -1;
        for (const struct mr_range *run = batch->runs; run < batch->runs + batch->run_count;
             run++) {
            if (write_run(examination, *run, bytes, meter, error))
                return -1;
            bytes += run->end - run->start;
        }
    }
    return 0;
}

void mr_examination_release(struct mr_examination *examination)
{
    for (size_t kind = 0; kind < MR_COUNT(examination->batches); kind++)
        MR_RELEASE(&examination->batches[kind]);
    mr_ranges_release(&examination->pending);
    mr_batch_codec_free(examination->codec);
    free(examination->found);
}
