/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/log_replay.h"

#include "snapshot/chunks.h"
#include "snapshot/samples.h"
#include "volume/families.h"
#include "volume/record.h"

struct patching {
    const struct mr_snapshot *snapshot;
    struct mr_io *disk;
    struct mr_overlay *replayed;
    struct mr_ranges changed;
    uint8_t *buffer;
};

static bool disk_is_right(const struct patching *work, uint32_t stream,
                          const struct mr_chunk *chunk)
{
    const struct mr_stream *held = &work->snapshot->streams.items[stream];
    struct mr_error ignored;

    if (held->first_hash == MR_NONE)
        return false;
    if (held->place == MR_PLACE_RECORD)
        return !mr_record_content(work->snapshot, stream, work->disk, work->buffer, &ignored);
    const struct mr_sample sample = {chunk->offset_bytes, chunk->length_bytes,
                                     work->snapshot->hashes.items[held->first_hash + chunk->index]};
    return mr_sample_matches(&sample, work->disk, work->buffer);
}

static int patch(const struct patching *work, struct mr_io *view, struct mr_error *error)
{
    struct mr_error ignored;

    for (uint32_t i = 0; i < work->snapshot->streams.count; i++) {
        struct mr_chunk chunk = {0};

        while (mr_chunk_next(work->snapshot, i, &chunk)) {
            if (mr_ranges_overlap(&work->changed, chunk.offset_bytes, chunk.length_bytes) &&
                !disk_is_right(work, i, &chunk) &&
                !mr_io_read(mr_overlay_io(work->replayed), chunk.offset_bytes, work->buffer,
                            chunk.length_bytes, &ignored) &&
                mr_io_write(view, chunk.offset_bytes, work->buffer, chunk.length_bytes, error))
                return -1;
        }
    }
    return 0;
}

int mr_log_replay_open(const struct mr_snapshot *snapshot, struct mr_io *old_volume,
                       struct mr_overlay **view, struct mr_error *error)
{
    const struct mr_fs *fs = mr_fs_of(snapshot->header.volume.family);
    struct patching work = {.snapshot = snapshot, .disk = old_volume};
    enum mr_condition condition;
    struct mr_volume info = {0};
    struct mr_error ignored;

    *view = NULL;
    if (!fs->replay || fs->describe(old_volume, &info, &condition, &ignored) ||
        condition != MR_CONDITION_UNREPLAYED ||
        strcmp(info.uuid, snapshot->header.volume.uuid) != 0)
        return 0;
    work.buffer = malloc(MR_CHUNK_BYTES);
    bool failed = work.buffer ? mr_overlay_create(old_volume, NULL, &work.replayed, error)
                              : mr_fail_memory(error);

    /* A journal that does not replay leaves what is on the disk. */
    if (!failed && !fs->replay(mr_overlay_io(work.replayed), &ignored))
        failed = mr_overlay_changed(work.replayed, &work.changed, error) ||
                 mr_overlay_create(old_volume, NULL, view, error) ||
                 patch(&work, mr_overlay_io(*view), error);
    mr_ranges_release(&work.changed);
    mr_overlay_free(work.replayed);
    free(work.buffer);
    return failed ? -1 : 0;
}
