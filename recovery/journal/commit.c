/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Step 8 of a restore in place. */
#include <pthread.h>
#include <stdio.h>

#include "journal/directory.h"
#include "journal/examine.h"
#include "journal/file.h"

#define BLOCK ((size_t)MR_OVERLAY_BLOCK_BYTES)
#define WRITE_BEHIND_BYTES (4 * MR_MIB)

/* Up to this size, starting threads and touching fresh memory would cost more than the work. */
#define SMALL_COMMIT_BYTES (4 * MR_MIB)
#define SMALL_STEP_BYTES (256 * MR_KIB)

/* Compresses and appends one batch while the next is being read. */
struct packer {
    struct mr_journal_file *file;
    struct mr_batch_codec *codec;
    pthread_t thread;
    bool running;
    bool failed;
    struct mr_error error;
};

struct committer {
    const struct mr_commit *commit;
    struct mr_io *device;
    struct mr_io *staged;
    struct mr_journal_file file;
    struct mr_batch_codec *codec;
    struct mr_batch *batch; /* the codec's */
    struct packer packer;
    struct mr_meter meter;
    /* By kind: the blocks written to in the overlay, and those of them that differ. */
    struct mr_ranges touched[MR_BATCH_WITNESS];
    struct mr_ranges differing[MR_BATCH_WITNESS];
};

static bool is_large(const struct committer *committer)
{
    return committer->file.header.info.changed_bytes > SMALL_COMMIT_BYTES;
}

/* It never shrinks, so a batch in hand always fits. */
static size_t step_bytes(const struct committer *committer)
{
    return is_large(committer) ? MR_BATCH_DATA_BYTES : SMALL_STEP_BYTES;
}

static int sort_blocks(struct committer *committer, struct mr_error *error)
{
    const struct mr_ranges *live = committer->commit->live;
    struct mr_ranges changed;
    int result = mr_overlay_changed(committer->commit->overlay, &changed, error);

    for (size_t i = 0; result == 0 && i < changed.count; i++) {
        const struct mr_range run = changed.items[i];

        for (uint64_t at = run.start; result == 0 && at < run.end; at += BLOCK) {
            const uint64_t length = MR_MIN(BLOCK, run.end - at);
            const bool is_live = live && mr_ranges_overlap(live, at, length);

            result = mr_ranges_add(&committer->touched[is_live ? MR_BATCH_LIVE : MR_BATCH_FREE], at,
                                   length, error);
        }
    }
    mr_ranges_release(&changed);
    return result;
}

/* "Newest" must not depend on a clock that a flat battery has reset. */
static int64_t creation_time(const char *directory)
{
    struct mr_journals journals = {0};
    struct mr_error ignored;
    int64_t time_ns = MR_MAX(mr_now_ns(), 0);

    if (mr_journal_list(directory, NULL, &journals, &ignored) == 0 && journals.count)
        time_ns = MR_MAX(time_ns, MR_MIN(journals.items[0].created_ns + 1, INT64_MAX - 1));
    MR_RELEASE(&journals);
    return time_ns;
}

static int start_journal(struct committer *committer, struct mr_error *error)
{
    const struct mr_commit *commit = committer->commit;
    struct mr_journal_info *info = &committer->file.header.info;

    snprintf(info->purpose, sizeof info->purpose, "%s", commit->purpose);
    info->created_ns = creation_time(commit->directory);
    info->disk = commit->disk->identity;
    info->range = (struct mr_range){commit->disk->start_bytes + commit->range.start,
                                    commit->disk->start_bytes + commit->range.end};
    committer->file.header.part_bytes = commit->part_bytes;
    return mr_journal_file_create(&committer->file, commit->directory, error);
}

static void *pack(void *argument)
{
    struct packer *packer = argument;
    const struct mr_journal_header *header = &packer->file->header;
    struct mr_bytes encoded;

    packer->failed =
        mr_batch_encode(packer->codec, header->id, header->total_bytes, &encoded, &packer->error) ||
        mr_journal_file_append(packer->file, encoded, &packer->error);
    return NULL;
}

static int wait_for_packer(struct packer *packer, struct mr_error *error)
{
    if (packer->running)
        pthread_join(packer->thread, NULL);
    packer->running = false;
    if (packer->failed)
        *error = packer->error;
    return packer->failed ? -1 : 0;
}

static int emit_batch(struct committer *committer, struct mr_error *error)
{
    struct mr_batch_codec *const filled = committer->codec;
    const struct mr_batch *batch = committer->batch;
    struct packer *packer = &committer->packer;

    if (!batch->run_count)
        return 0;
    if (wait_for_packer(packer, error) ||
        (!committer->file.parts.count && start_journal(committer, error)))
        return -1;
    if (batch->kind != MR_BATCH_WITNESS)
        committer->file.header.info.changed_bytes += batch->data_bytes;
    committer->codec = packer->codec;
    committer->batch = mr_batch_of(committer->codec);
    committer->batch->kind = batch->kind;
    committer->batch->run_count = 0;
    committer->batch->data_bytes = 0;
    packer->codec = filled;
    packer->running =
        is_large(committer) && pthread_create(&packer->thread, NULL, pack, packer) == 0;
    if (!packer->running)
        pack(packer);
    return 0;
}

static void add_run(struct mr_batch *batch, uint64_t at, size_t length)
{
    if (batch->run_count && batch->runs[batch->run_count - 1].end == at)
        batch->runs[batch->run_count - 1].end += length;
    else
        batch->runs[batch->run_count++] = (struct mr_range){at, at + length};
    batch->data_bytes += length;
}

/* The old bytes of a piece stand at the batch's end. Adds the new, and keeps the blocks that
 * differ. */
static int add_blocks(struct committer *committer, uint64_t at, size_t length,
                      struct mr_error *error)
{
    struct mr_batch *batch = committer->batch;
    const size_t first = batch->data_bytes;

    if (mr_io_read(committer->staged, at, batch->new_bytes + first, length, error))
        return -1;
    for (size_t done = 0; done < length; done += BLOCK) {
        const size_t part = MR_MIN(BLOCK, length - done);
        const size_t from = first + done;

        if (memcmp(batch->old_bytes + from, batch->new_bytes + from, part) == 0)
            continue;
        if (from != batch->data_bytes) {
            memmove(batch->old_bytes + batch->data_bytes, batch->old_bytes + from, part);
            memmove(batch->new_bytes + batch->data_bytes, batch->new_bytes + from, part);
        }
        add_run(batch, at + done, part);
        if (mr_ranges_add(&committer->differing[batch->kind], at + done, part, error))
            return -1;
    }
    return mr_meter_add(&committer->meter, length, error);
}

static int record_piece(struct committer *committer, uint64_t at, size_t length,
                        struct mr_error *error)
{
    struct mr_batch *batch = committer->batch;

    if (mr_io_read(committer->device, committer->commit->range.start + at,
                   batch->old_bytes + batch->data_bytes, length, error))
        return -1;
    if (batch->kind == MR_BATCH_WITNESS)
        add_run(batch, at, length);
    else if (add_blocks(committer, at, length, error))
        return -1;
    /* Sent a little early, so that reads stay large though unchanged blocks are dropped. */
    if (batch->data_bytes > step_bytes(committer) / 4 * 3 || batch->run_count == MR_BATCH_RUNS)
        return emit_batch(committer, error);
    return 0;
}

/* The packer is at rest on return. */
static int record(struct committer *committer, enum mr_batch_kind kind, const struct mr_ranges *set,
                  struct mr_error *error)
{
    bool failed = false;

    committer->batch->kind = kind;
    for (size_t i = 0; !failed && i < set->count; i++) {
        const uint64_t end = set->items[i].end;

        for (uint64_t at = set->items[i].start, length; !failed && at < end; at += length) {
            length = MR_MIN(end - at, step_bytes(committer) - committer->batch->data_bytes);
            failed = record_piece(committer, at, (size_t)length, error) != 0;
        }
    }
    failed = failed || emit_batch(committer, error);
    return wait_for_packer(&committer->packer, error) || failed ? -1 : 0;
}

static int record_witness(struct committer *committer, struct mr_error *error)
{
    const struct mr_commit *commit = committer->commit;
    struct mr_ranges witness = {0};
    struct mr_ranges bad = {0};
    int result = -1;

    if (!commit->witness)
        return 0;
    if (!mr_ranges_unite(&witness, commit->witness, error) &&
        !mr_device_bad_ranges(commit->device, &bad, error)) {
        mr_ranges_shift(&witness, 0, committer->staged->size_bytes);
        mr_ranges_shift(&bad, -(int64_t)commit->range.start, committer->staged->size_bytes);
        if (!mr_ranges_subtract(&witness, &bad, error) &&
            !mr_ranges_subtract(&witness, &committer->differing[MR_BATCH_FREE], error) &&
            !mr_ranges_subtract(&witness, &committer->differing[MR_BATCH_LIVE], error))
            result = record(committer, MR_BATCH_WITNESS, &witness, error);
    }
    mr_ranges_release(&witness);
    mr_ranges_release(&bad);
    return result;
}

static int finish_journal(struct committer *committer, const struct mr_observer *observer,
                          struct mr_error *error)
{
    if (record_witness(committer, error) || mr_check_cancel(observer, error) ||
        mr_journal_file_publish(&committer->file, error))
        return -1;
    /* It can be slow on a busy volume, and nobody boots the rescue image for an image file. */
    if (!committer->commit->disk->is_image)
        mr_journal_file_checkpoint(&committer->file);
    return 0;
}

/* Makes no file when no block differs. */
static int write_journal(struct committer *committer, const struct mr_observer *observer,
                         struct mr_error *error)
{
    const struct mr_ranges *touched = committer->touched;

    mr_meter_start(&committer->meter, observer, "Writing the journal", MR_UNIT_BYTES,
                   mr_ranges_total(&touched[MR_BATCH_FREE]) +
                       mr_ranges_total(&touched[MR_BATCH_LIVE]));
    const bool failed = record(committer, MR_BATCH_FREE, &touched[MR_BATCH_FREE], error) ||
                        record(committer, MR_BATCH_LIVE, &touched[MR_BATCH_LIVE], error) ||
                        (committer->file.parts.count && finish_journal(committer, observer, error));
    mr_meter_finish(&committer->meter);
    return failed ? -1 : 0;
}

static int write_blocks(struct committer *committer, const struct mr_ranges *set,
                        struct mr_error *error)
{
    const struct mr_commit *commit = committer->commit;
    uint8_t *buffer = committer->batch->new_bytes;
    uint64_t behind_bytes = 0;

    for (size_t i = 0; i < set->count; i++) {
        for (uint64_t at = set->items[i].start, length; at < set->items[i].end; at += length) {
            const uint64_t target = commit->range.start + at;

            length = MR_MIN(set->items[i].end - at, step_bytes(committer));
            if (mr_io_read(committer->staged, at, buffer, (size_t)length, error) ||
                mr_io_write(committer->device, target, buffer, (size_t)length, error))
                return -1;
            mr_meter_add_regardless(&committer->meter, length);
            if ((behind_bytes += length) >= WRITE_BEHIND_BYTES) {
                mr_device_start_flush(commit->device,
                                      (struct mr_range){commit->range.start, target + length});
                behind_bytes = 0;
            }
        }
    }
    return set->count ? mr_device_flush(commit->device, error) : 0;
}

/* Until the live blocks are written, the volume is as it was to everyone who mounts it. */
static int write_disk(struct committer *committer, const struct mr_observer *observer,
                      struct mr_error *error)
{
    struct mr_journal_file *file = &committer->file;

    mr_meter_start(&committer->meter, observer, "Writing to the disk", MR_UNIT_BYTES,
                   file->header.info.changed_bytes);
    const bool failed = write_blocks(committer, &committer->differing[MR_BATCH_FREE], error) ||
                        write_blocks(committer, &committer->differing[MR_BATCH_LIVE], error);
    mr_meter_finish(&committer->meter);
    if (failed)
        return mr_journal_fail_partly_written(file->header.info.path, error);
    if (mr_journal_file_mark(file, MR_JOURNAL_DONE, error))
        mr_notice(observer,
                  "The disk is completely written, but its journal still counts as "
                  "unfinished: %s. Resuming it will mark it as finished.",
                  error->what);
    return 0;
}

static int stage_journal(struct committer *committer, const struct mr_observer *observer,
                         struct mr_error *error)
{
    const struct mr_commit *commit = committer->commit;
    const struct mr_error *failure = mr_overlay_failure(commit->overlay);

    if (failure) {
        *error = *failure;
        return -1;
    }
    if (!committer->device->write)
        return mr_fail(error, MR_E_REFUSED, "%s is open for reading only", committer->device->name);
    if (committer->staged->size_bytes > commit->range.end - commit->range.start)
        return mr_fail(error, MR_E_REFUSED, "the staged changes reach beyond the volume");
    if (mr_device_claim(commit->device, commit->range, error) ||
        mr_batch_codec_create(&committer->codec, error) ||
        mr_batch_codec_create(&committer->packer.codec, error) || sort_blocks(committer, error))
        return -1;
    committer->batch = mr_batch_of(committer->codec);
    committer->packer.file = &committer->file;
    return write_journal(committer, observer, error);
}

int mr_journal_commit(const struct mr_commit *commit, const struct mr_observer *observer,
                      char path[MR_PATH_BYTES], struct mr_error *error)
{
    struct committer committer = {.commit = commit,
                                  .device = mr_device_io(commit->device),
                                  .staged = mr_overlay_io(commit->overlay)};
    int result = stage_journal(&committer, observer, error);

    path[0] = '\0';
    if (result) {
        error->disk = MR_DISK_UNCHANGED;
        if (error->cause == MR_E_NO_SPACE || error->errnum == EROFS) {
            mr_error_advise(error, "The journal needs a writable directory with free space.");
            error->actions |= MR_DO_OTHER_JOURNAL;
        }
    } else if (committer.file.parts.count) {
        memcpy(path, committer.file.header.info.path, MR_PATH_BYTES);
        result = write_disk(&committer, observer, error);
    }
    for (size_t kind = 0; kind < MR_COUNT(committer.touched); kind++) {
        mr_ranges_release(&committer.touched[kind]);
        mr_ranges_release(&committer.differing[kind]);
    }
    mr_batch_codec_free(committer.codec);
    mr_batch_codec_free(committer.packer.codec);
    mr_journal_file_close(&committer.file);
    return result;
}
