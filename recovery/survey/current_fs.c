/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/current_fs.h"

#include "base/sort.h"
#include "snapshot/compare.h"
#include "volume/size.h"

/* mke2fs clears up to 128 KiB at a volume's end, where RAID keeps its mark, and leaves it free. */
#define CLEARED_END_BYTES (128 * MR_KIB)

static int read_files(struct mr_host *host, const struct mr_observer *observer,
                      struct mr_error *error)
{
    /* Its bad records are no news to someone who has come to rescue it. */
    const struct mr_observer quiet = mr_observer_quiet(observer);
    const struct mr_read_options options = {.observer = &quiet};

    return host->fs->read(host->io, &options, &host->files, error);
}

int mr_host_read(struct mr_host *host, struct mr_io *io, const struct mr_observer *observer,
                 struct mr_error *error)
{
    enum mr_condition condition;

    memset(host, 0, sizeof *host);
    if (mr_fs_describe(io, &host->files.header.volume, &condition, error))
        return -1;
    host->fs = mr_fs_of(host->files.header.volume.family);
    host->io = io;
    return read_files(host, observer, error) || host->fs->usage(io, &host->usage, error) ? -1 : 0;
}

void mr_host_release(struct mr_host *host)
{
    mr_snapshot_release(&host->files);
    mr_usage_release(&host->usage);
    memset(host, 0, sizeof *host);
}

static void open_volume(struct mr_current_fs *current, struct mr_site *site)
{
    struct mr_error ignored;

    mr_error_set(&current->why, MR_E_NOT_FOUND, "no partition of %s holds the old volume",
                 site->disk.path);
    if (site->has_slot) {
        current->shift_bytes = site->fit.origin_bytes - (int64_t)site->slot.offset_bytes;
        if (!mr_volume_open(&current->volume, site->device, &site->disk, &site->slot,
                            &current->why))
            return;
        mr_volume_close(&current->volume);
        if (site->slot.holding != MR_HOLDS_NOTHING ||
            site->slot.offset_bytes == site->old_range.start)
            return;
    }
    const struct mr_slot unlisted = mr_unlisted_slot(site->device, site->old_range);

    current->hidden =
        !mr_volume_open(&current->volume, site->device, &site->disk, &unlisted, &ignored);
    if (current->hidden)
        current->shift_bytes = site->fit.origin_bytes - (int64_t)unlisted.offset_bytes;
    else
        mr_volume_close(&current->volume);
}

static int add_usage(struct mr_current_fs *current, const struct mr_site *site,
                     const struct mr_usage *usage, int64_t distance, struct mr_error *error)
{
    const uint64_t limit = site->old_volume->size_bytes;

    if (mr_ranges_unite_shifted(&current->over_old.used, &usage->used, distance, limit, error))
        return -1;
    return mr_ranges_unite_shifted(&current->over_old.reserved, &usage->reserved, distance, limit,
                                   error);
}

/* The neighbours, when the old volume has been cut into several. */
static int add_other_slots(struct mr_current_fs *current, struct mr_site *site,
                           struct mr_error *error)
{
    for (size_t i = 0; i < site->disk.slots.count; i++) {
        const struct mr_slot *slot = &site->disk.slots.items[i];
        const int64_t distance = (int64_t)slot->offset_bytes - site->fit.origin_bytes;
        struct mr_usage usage = {0};
        struct mr_window window;
        struct mr_error why;
        int result = 0;

        if (slot->offset_bytes >= site->old_range.end ||
            slot->offset_bytes + slot->size_bytes <= site->old_range.start ||
            (current->volume.fs &&
             (distance == -current->shift_bytes || slot->holding == MR_HOLDS_NOTHING)))
            continue;
        if (mr_fs_usage(mr_window_init(&window, mr_device_io(site->device),
                                       (int64_t)slot->offset_bytes, slot->size_bytes),
                        &usage, &why)) {
            current->usage_known = false;
            result = mr_fail_if_fatal(&why, error);
        } else {
            result = add_usage(current, site, &usage, distance, error);
        }
        mr_usage_release(&usage);
        if (result)
            return -1;
    }
    return 0;
}

/*
 * The old volume itself, damaged, still has the clusters of its unreadable files marked as used.
 * There only the files that can be read say what has been written since.
 */
static int add_files_as_usage(struct mr_current_fs *current, struct mr_site *site,
                              struct mr_error *error)
{
    const struct mr_snapshot *files = &current->host.files;
    struct mr_usage usage = {0};
    int result = 0;

    current->usage_known = false;
    for (size_t i = 0; current->readable && i < files->extents.count && !result; i++)
        result = mr_ranges_add(&usage.used, files->extents.items[i].offset_bytes,
                               files->extents.items[i].length_bytes, error);
    mr_ranges_tidy(&usage.used);
    result = result ? -1 : add_usage(current, site, &usage, -current->shift_bytes, error);
    mr_usage_release(&usage);
    return result;
}

static int add_cleared_end(struct mr_current_fs *current, const struct mr_site *site,
                           struct mr_error *error)
{
    const uint64_t end = current->volume.info.formatted_bytes;
    struct mr_ranges cleared = {0};
    const bool failed =
        mr_ranges_add(&cleared, end - MR_MIN(end, CLEARED_END_BYTES),
                      MR_MIN(end, CLEARED_END_BYTES), error) ||
        mr_ranges_subtract(&cleared, &current->host.usage.used, error) ||
        add_usage(current, site, &(struct mr_usage){.used = cleared, .reserved = cleared},
                  -current->shift_bytes, error);

    mr_ranges_release(&cleared);
    return failed ? -1 : 0;
}

static int read_volume(struct mr_current_fs *current, struct mr_site *site,
                       const struct mr_volume *old, const struct mr_observer *observer,
                       struct mr_error *error)
{
    struct mr_host *host = &current->host;
    struct mr_error why;

    host->fs = current->volume.fs;
    host->io = current->volume.io;
    host->files.header.volume = current->volume.info;
    current->readable = current->twins && !read_files(host, observer, &current->why);
    if (!current->readable && mr_fail_if_fatal(&current->why, error))
        return -1;
    if (host->fs->usage(host->io, &host->usage, &why)) {
        mr_usage_release(&host->usage);
        return mr_fail_if_fatal(&why, error) ? -1 : add_files_as_usage(current, site, error);
    }
    if ((!current->readable || host->files.skipped_count) &&
        !strcmp(old->uuid, current->volume.info.uuid))
        return add_files_as_usage(current, site, error);
    if (add_usage(current, site, &host->usage, -current->shift_bytes, error))
        return -1;
    return add_cleared_end(current, site, error);
}

struct start {
    uint64_t offset_bytes;
    uint32_t stream;
};

static int compare_starts(const void *left, const void *right)
{
    return MR_COMPARE(((const struct start *)left)->offset_bytes,
                      ((const struct start *)right)->offset_bytes);
}

static bool find_start(const struct mr_snapshot *snapshot, uint32_t stream, struct start *start)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];

    for (uint32_t i = 0; i < held->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[held->first_extent + i];

        if (!extent->unwritten) {
            *start = (struct start){extent->offset_bytes, stream};
            return true;
        }
    }
    return false;
}

static enum mr_twin twin_of(const struct mr_current_fs *current, const struct mr_snapshot *snapshot,
                            struct start old, const struct start *starts, size_t count)
{
    const struct mr_snapshot *files = &current->host.files;

    old.offset_bytes += (uint64_t)current->shift_bytes;
    const struct start *at = bsearch(&old, starts, count, sizeof *starts, compare_starts);
    if (!at)
        return MR_TWIN_NONE;
    /* The streams that share a record all start there. */
    while (at > starts && at[-1].offset_bytes == old.offset_bytes)
        at--;
    for (; at < starts + count && at->offset_bytes == old.offset_bytes; at++) {
        if (mr_streams_coincide(snapshot, old.stream, files, at->stream, current->shift_bytes) &&
            mr_nodes_same_age(snapshot, snapshot->streams.items[old.stream].node, files,
                              files->streams.items[at->stream].node))
            return MR_TWIN_SAME;
    }
    return MR_TWIN_OTHER;
}

static int find_twins(struct mr_current_fs *current, const struct mr_snapshot *snapshot,
                      struct mr_error *error)
{
    const struct mr_snapshot *files = &current->host.files;
    MR_ARRAY(struct start) starts = {0};
    struct start start;

    if (MR_RESERVE(&starts, files->streams.count, error))
        return -1;
    for (uint32_t i = 0; i < files->streams.count; i++)
        starts.count += find_start(files, i, &starts.items[starts.count]);
    MR_SORT_BY(&starts, struct start, offset_bytes, NULL);
    for (uint32_t i = 0; starts.count && i < snapshot->streams.count; i++) {
        if (find_start(snapshot, i, &start))
            current->twins[i] =
                (uint8_t)twin_of(current, snapshot, start, starts.items, starts.count);
    }
    free(starts.items);
    return 0;
}

static int find_footprints(struct mr_footprints *footprints, const struct mr_site *site,
                           struct mr_error *error)
{
    const int64_t origin = site->fit.origin_bytes;
    const uint64_t limit = site->old_volume->size_bytes;

    if (mr_footprints_find(site->device, &site->disk, site->old_range.start, footprints, error))
        return -1;
    mr_ranges_shift(&footprints->written, -origin, limit);
    mr_ranges_shift(&footprints->images, -origin, limit);
    if (footprints->table_end_bytes)
        footprints->table_end_bytes =
            (uint64_t)MR_MAX((int64_t)footprints->table_end_bytes - origin, 0);
    return 0;
}

/* The files are read only if there is room for twins. */
static int read_current(struct mr_current_fs *current, struct mr_site *site,
                        const struct mr_snapshot *snapshot, const struct mr_observer *observer,
                        struct mr_error *error)
{
    const uint64_t failed_reads = mr_device_failed_reads(site->device);

    /* What opens at either place is half of the old volume, and nothing has been written since. */
    if (site->joined.halves.distance_bytes) {
        mr_error_set(&current->why, MR_E_NOT_FOUND, "the volume on %s is in two parts",
                     site->disk.path);
        return 0;
    }
    open_volume(current, site);
    current->usage_known = site->has_slot || current->hidden;
    if (current->volume.fs && read_volume(current, site, &snapshot->header.volume, observer, error))
        return -1;
    current->met_bad_sector = mr_device_failed_reads(site->device) != failed_reads;
    if (add_other_slots(current, site, error) || find_footprints(&current->footprints, site, error))
        return -1;
    return current->readable ? find_twins(current, snapshot, error) : 0;
}

int mr_current_fs_open(struct mr_current_fs *current, struct mr_site *site,
                       const struct mr_snapshot *snapshot, const struct mr_observer *observer,
                       struct mr_error *error)
{
    memset(current, 0, sizeof *current);
    current->twins = calloc(snapshot->streams.count + 1, 1);
    return current->twins ? read_current(current, site, snapshot, observer, error)
                          : mr_fail_memory(error);
}

int mr_current_fs_glance(struct mr_current_fs *current, struct mr_site *site,
                         const struct mr_snapshot *snapshot, struct mr_error *error)
{
    memset(current, 0, sizeof *current);
    return read_current(current, site, snapshot, NULL, error);
}

bool mr_current_fs_is_old(const struct mr_current_fs *current, const struct mr_snapshot *snapshot)
{
    const char *uuid = snapshot->header.volume.uuid;

    return current->volume.fs && uuid[0] && strcmp(uuid, current->volume.info.uuid) == 0;
}

void mr_current_fs_close(struct mr_current_fs *current)
{
    mr_footprints_release(&current->footprints);
    mr_host_release(&current->host);
    mr_volume_close(&current->volume);
    mr_usage_release(&current->over_old);
    free(current->twins);
    current->twins = NULL;
}
