/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "capture/take.h"

#include <sys/stat.h>

#include "capture/incremental.h"
#include "capture/live.h"
#include "snapshot/samples.h"
#include "store/save.h"
#include "volume/hashing.h"
#include "volume/open.h"

struct taking {
    const struct mr_take_request *request;
    char device_path[MR_PATH_BYTES];
    const char *mount_point; /* NULL unless the volume is mounted */
    struct mr_device *device;
    struct mr_disk disk;
    struct mr_slot slot;
    struct mr_open_volume volume;
    struct mr_anchor anchor;
    struct mr_base base;
    struct mr_snapshot snapshot;
};

static int open_source(struct taking *work, struct mr_error *error)
{
    const struct mr_take_request *request = work->request;
    struct mr_choice choice = request->choice;
    const char *path = request->source;
    struct stat status;

    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode)) {
        work->mount_point = path;
        path = work->device_path;
        if (mr_mount_device(work->mount_point, work->device_path, &choice, error))
            return -1;
    }
    if (mr_device_open(path, MR_READ_ONLY, &work->device, error) ||
        mr_disk_probe(work->device, &work->disk, error) ||
        mr_volume_choose(work->device, &work->disk, choice, &work->slot, error))
        return -1;
    if (!work->mount_point && work->slot.mount_point[0] == '/')
        work->mount_point = work->slot.mount_point;
    if (mr_volume_open(&work->volume, work->device, &work->disk, &work->slot, error))
        return -1;
    return mr_header_describe(&work->snapshot.header, &work->disk, &work->volume.info, error);
}

static bool is_same_file(const char *a, const char *b)
{
    struct stat one;
    struct stat other;

    return !stat(a, &one) && !stat(b, &other) && one.st_dev == other.st_dev &&
           one.st_ino == other.st_ino;
}

int mr_take_check_output(const struct mr_take_request *request, struct mr_device *device,
                         const struct mr_slot *slot, struct mr_error *error)
{
    const struct mr_range volume = {slot->offset_bytes, slot->offset_bytes + slot->size_bytes};
    const char *output = request->output;

    if (mr_location_is_url(output))
        return 0;
    if (is_same_file(output, mr_device_path(device)) ||
        mr_device_holds_path(device, volume, output)) {
        mr_error_set(
            error, MR_E_REFUSED,
            "%s is on the volume that the snapshot is to protect, and would be lost with it",
            output);
        return mr_advise(error, "Keep it on another disk, a USB stick or the network.");
    }
    if (mr_device_shares_disk(device, output))
        mr_notice(request->observer,
                  "%s is on the same disk as the volume. A lost partition table or a failing disk "
                  "would take both: keep a copy elsewhere.",
                  output);
    return 0;
}

static int anchor_output(struct taking *work, struct mr_error *error)
{
    char directory[MR_PATH_BYTES];

    if (mr_store_directory(directory, work->request->output, &work->snapshot.header, error))
        return -1;
    work->anchor = mr_anchor_of(directory);
    return 0;
}

static void warn(const struct taking *work)
{
    const struct mr_observer *observer = work->request->observer;

    if (work->disk.identity.discards && work->disk.is_image)
        mr_notice(observer,
                  "mke2fs discards by default, which erases the data in an image file itself. "
                  "No snapshot can bring that back.");
    else if (work->disk.identity.discards)
        mr_notice(observer,
                  "%s supports discard (TRIM). Formatting it, and often deleting files, erases the "
                  "data itself, and no snapshot can bring that back: keep a real backup too.",
                  work->disk.path);
    if (work->mount_point)
        return;
    if (work->volume.condition == MR_CONDITION_HIBERNATED)
        mr_notice(observer, "Windows is hibernated on this volume, or uses fast start-up. Its last "
                            "changes may not be on the disk, and so not in the snapshot.");
    if (work->volume.condition == MR_CONDITION_DIRTY)
        mr_notice(observer, "The volume was not unmounted cleanly. Its last changes may be missing "
                            "from the snapshot.");
}

static int keep_selected(struct taking *work, struct mr_error *error)
{
    uint8_t *selected = NULL;
    const bool failed = mr_select(&work->snapshot, work->request->patterns, work->request->observer,
                                  &selected, error) ||
                        mr_snapshot_keep(&work->snapshot, selected, error);

    free(selected);
    return failed ? -1 : 0;
}

static void count_problems(const struct taking *work, struct mr_taken *taken)
{
    const struct mr_snapshot *snapshot = &work->snapshot;

    taken->problem_count = snapshot->skipped_count;
    for (size_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        if (!(stream->flags & MR_STREAM_INCOMPLETE))
            continue;
        char *path = mr_name_path(snapshot, snapshot->nodes.items[stream->node].first_name);
        mr_notice(work->request->observer, "%s: part of it cannot be read.",
                  path ? path : "a file");
        free(path);
        taken->problem_count++;
    }
}

static int capture_unmounted(struct taking *work, struct mr_taken *taken, struct mr_error *error)
{
    const struct mr_take_request *request = work->request;
    const struct mr_read_options options = {.keep_small = request->keep_small,
                                            .observer = request->observer};
    struct mr_snapshot *snapshot = &work->snapshot;

    if (work->volume.fs->read(work->volume.io, &options, snapshot, error) ||
        keep_selected(work, error) ||
        mr_base_apply(&work->base, snapshot, &taken->bytes_reused, error))
        return -1;
    if (request->hash &&
        mr_hash_streams(snapshot, work->volume.io, request->observer, &taken->bytes_hashed, error))
        return -1;
    count_problems(work, taken);
    return 0;
}

static int capture(struct taking *work, struct mr_taken *taken, struct mr_error *error)
{
    struct mr_snapshot *snapshot = &work->snapshot;

    snapshot->header.origin = work->mount_point ? MR_ORIGIN_MOUNTED : MR_ORIGIN_UNMOUNTED;
    snapshot->header.keeps_small = work->request->keep_small;
    warn(work);
    /* `volume` may be a view of the whole disk, whose cache is not the one a driver works in. */
    if (work->mount_point
            ? mr_live_capture(work->mount_point, work->request, &work->base, snapshot, taken, error)
            : capture_unmounted(work, taken, error))
        return -1;
    snapshot->header.hashed = work->request->hash;
    /* Short samples are read afresh, which a volume that is in use might have changed under. */
    if (work->request->hash && work->mount_point)
        mr_samples_choose(snapshot);
    else
        mr_samples_read(snapshot, work->volume.io);
    return 0;
}

int mr_take(const struct mr_take_request *request, struct mr_taken *taken, struct mr_error *error)
{
    struct taking *work = calloc(1, sizeof *work);

    if (!work)
        return mr_fail_memory(error);
    work->request = request;
    const bool failed =
        open_source(work, error) || anchor_output(work, error) ||
        mr_take_check_output(request, work->device, &work->slot, error) ||
        mr_base_begin(&work->base, request, &work->disk, &work->snapshot.header, error) ||
        capture(work, taken, error) ||
        mr_store_save_anchored(request->output, &work->anchor, &work->snapshot, request->observer,
                               taken->location, error) ||
        mr_header_copy(&taken->header, &work->snapshot.header, error);

    mr_snapshot_release(&work->snapshot);
    mr_base_release(&work->base);
    mr_volume_close(&work->volume);
    mr_disk_release(&work->disk);
    mr_device_close(work->device);
    free(work);
    return failed ? -1 : 0;
}
