/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "capture/mounted/mounted.h"

#include <fcntl.h>
#include <inttypes.h>
#include <time.h>
#include <unistd.h>

#include "snapshot/compare.h"
#include "volume/families.h"
#include "volume/hashing.h"

#define SECOND_NS INT64_C(1000000000)
#define DIRECT_ALIGNMENT 4096U
#define CONFIRM_BATCH 32768U

/* Stops short only at the end of the device. */
static int read_at_least(const struct mr_mounted_io *device, uint64_t offset_bytes, uint8_t *buffer,
                         size_t needed, size_t length, struct mr_error *error)
{
    for (size_t done = 0; done < needed;) {
        const ssize_t count =
            pread(device->fd, buffer + done, length - done, (off_t)(offset_bytes + done));

        if (count == 0)
            errno = EIO;
        if (count <= 0 && errno != EINTR)
            return mr_fail_errno(error, "cannot read %s at byte %" PRIu64, device->io.name,
                                 offset_bytes + done);
        done += count > 0 ? (size_t)count : 0;
    }
    return 0;
}

static int read_in_place(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                         struct mr_error *error)
{
    return read_at_least((struct mr_mounted_io *)io, offset_bytes, buffer, length, length, error);
}

static int read_direct(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                       struct mr_error *error)
{
    const size_t lead = offset_bytes % DIRECT_ALIGNMENT;
    const size_t span = mr_round_up(lead + length, DIRECT_ALIGNMENT);

    if (span == length && (uintptr_t)buffer % DIRECT_ALIGNMENT == 0)
        return read_in_place(io, offset_bytes, buffer, length, error);

    uint8_t *aligned = aligned_alloc(DIRECT_ALIGNMENT, span);

    if (!aligned)
        return mr_fail_memory(error);

    const int result = read_at_least((struct mr_mounted_io *)io, offset_bytes - lead, aligned,
                                     lead + length, span, error);

    if (result == 0)
        memcpy(buffer, aligned + lead, length);
    free(aligned);
    return result;
}

int mr_mounted_open(struct mr_mounted *mounted, const struct mr_mount *mount,
                    const struct mr_header *header, struct mr_error *error)
{
    const struct mr_io cached = {
        .name = mount->device_path, .size_bytes = header->volume.size_bytes, .read = read_in_place};

    *mounted = (struct mr_mounted){.mount = mount,
                                   .fs = mr_fs_of(mount->family),
                                   .volume = header->volume,
                                   .keep_small = header->keeps_small,
                                   .root_fd = -1,
                                   .metadata = {cached, -1},
                                   .data = {cached, -1}};
    if (mr_fs_of(header->volume.family)->lacks_records)
        return mr_mount_refuse(mount, error);
    if (header->volume.family != mount->family)
        return mr_fail(error, MR_E_UNSUPPORTED, "%s is mounted by a driver that is not supported",
                       mount->point);
    if ((mounted->root_fd = mr_mount_open_root(mount, error)) < 0)
        return -1;
    mounted->metadata.fd = open(mount->device_path, O_RDONLY | O_CLOEXEC);
    if (mounted->metadata.fd < 0)
        return mr_fail_errno(error, "cannot open %s", mount->device_path);
    mounted->data.fd = open(mount->device_path, O_RDONLY | O_DIRECT | O_CLOEXEC);
    if (mounted->data.fd >= 0)
        mounted->data.io.read = read_direct;
    else if (errno == EINVAL) /* an image file, which ntfs-3g writes through the same cache */
        mounted->data.fd = open(mount->device_path, O_RDONLY | O_CLOEXEC);
    return mounted->data.fd < 0 ? mr_fail_errno(error, "cannot open %s", mount->device_path) : 0;
}

void mr_mounted_close(struct mr_mounted *mounted)
{
    int *const descriptors[] = {&mounted->metadata.fd, &mounted->data.fd, &mounted->root_fd};

    for (size_t i = 0; i < MR_COUNT(descriptors); i++) {
        if (*descriptors[i] >= 0)
            close(*descriptors[i]);
        *descriptors[i] = -1;
    }
    MR_RELEASE(&mounted->cached_ids);
}

void mr_pause(double seconds)
{
    const struct timespec pause = {(time_t)seconds, (long)(seconds * 1e9) % SECOND_NS};

    nanosleep(&pause, NULL);
}

/* The kernel stamps files from a clock that moves once a tick, and so runs a little behind. */
void mr_mounted_mark(struct mr_mounted *mounted)
{
    struct timespec coarse;

    mounted->horizon_ns = mr_now_ns();
    for (int waits = 0; waits < 200; waits++) {
        mr_pause(0.0005);
        if (clock_gettime(CLOCK_REALTIME_COARSE, &coarse) == 0 &&
            coarse.tv_sec * SECOND_NS + coarse.tv_nsec > mounted->horizon_ns)
            return;
    }
}

/* FUSE does not pass syncfs on; ntfs-3g has by then written to the device's cache. */
int mr_mounted_sync(const struct mr_mounted *mounted, struct mr_error *error)
{
    if (syncfs(mounted->root_fd) ||
        (mounted->mount->family == MR_FAMILY_NTFS && fdatasync(mounted->metadata.fd)))
        return mr_fail_errno(error, "cannot write out what is cached for %s",
                             mounted->mount->point);
    return 0;
}

int mr_mounted_read(struct mr_mounted *mounted, const uint32_t *ids, size_t count,
                    struct mr_snapshot *snapshot, struct mr_error *error)
{
    const struct mr_read_options options = {mounted->keep_small, ids, count, NULL};

    snapshot->header.volume = mounted->volume;
    return count ? mounted->fs->read(&mounted->metadata.io, &options, snapshot, error) : 0;
}

int mr_compare_ids(const void *a, const void *b)
{
    return MR_COMPARE(*(const uint32_t *)a, *(const uint32_t *)b);
}

bool mr_mounted_is_cached(const struct mr_mounted *mounted, uint32_t id)
{
    return mounted->cached_ids.count &&
           bsearch(&id, mounted->cached_ids.items, mounted->cached_ids.count, sizeof id,
                   mr_compare_ids);
}

bool mr_mounted_settled(const struct mr_mounted *mounted, const struct mr_snapshot *snapshot,
                        uint32_t node)
{
    const int64_t horizon_seconds = mounted->horizon_ns / SECOND_NS;
    struct mr_node_info info;

    if (mr_mounted_is_cached(mounted, snapshot->nodes.items[node].id))
        return false;
    mr_node_describe(snapshot, node, &info);

    const struct mr_time changed = info.times[MR_TIME_CHANGED];

    /* A time in the future is from a wrong clock, not from a change just now. */
    if (changed.seconds != horizon_seconds)
        return changed.seconds < horizon_seconds || changed.seconds > mr_now_ns() / SECOND_NS + 1;
    /* Small inodes keep no fraction, so theirs may be from any part of the second. */
    return changed.nanoseconds != 0 && changed.nanoseconds <= mounted->horizon_ns % SECOND_NS;
}

static void set_first_hashes(struct mr_snapshot *snapshot, uint32_t node, uint32_t first_hash)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    for (uint32_t i = 0; i < held->stream_count; i++)
        snapshot->streams.items[held->first_stream + i].first_hash = first_hash;
}

int mr_mounted_hash(struct mr_mounted *mounted, struct mr_snapshot *snapshot,
                    const struct mr_observer *observer, uint64_t *bytes_hashed,
                    struct mr_error *error)
{
    MR_ARRAY(uint32_t) passed = {0};
    int result = 0;

    /* They pass for hashed meanwhile, so that they are not read. */
    for (uint32_t node = 0; node < snapshot->nodes.count && result == 0; node++) {
        if (!mr_mounted_settled(mounted, snapshot, node) &&
            (result = MR_PUSH(&passed, node, error)) == 0)
            set_first_hashes(snapshot, node, 0);
    }
    if (result == 0) {
        mr_mounted_await_writers(mounted, snapshot);
        result = mr_hash_streams(snapshot, &mounted->data.io, observer, bytes_hashed, error);
    }
    for (size_t i = 0; i < passed.count; i++)
        set_first_hashes(snapshot, passed.items[i], MR_NONE);
    MR_RELEASE(&passed);
    return result;
}

void mr_mark_unstable(struct mr_snapshot *snapshot, uint32_t node)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    set_first_hashes(snapshot, node, MR_NONE);
    for (uint32_t i = 0; i < held->stream_count; i++)
        snapshot->streams.items[held->first_stream + i].flags |= MR_STREAM_UNSTABLE;
}

/* Extents are compared too: defragmenting and writing back move them without touching a time. */
static bool is_same(const struct mr_snapshot *a, uint32_t a_node, const struct mr_snapshot *b,
                    uint32_t b_node)
{
    const struct mr_node *left = &a->nodes.items[a_node];
    const struct mr_node *right = &b->nodes.items[b_node];

    if (!mr_node_unchanged(a, a_node, b, b_node) || left->stream_count != right->stream_count)
        return false;
    for (uint32_t i = 0; i < left->stream_count; i++) {
        const uint32_t stream = left->first_stream + i;
        const uint32_t other = mr_node_stream(b, b_node, mr_stream_name(a, stream));

        if (other == MR_NONE || !mr_streams_coincide(a, stream, b, other, 0))
            return false;
    }
    return true;
}

/* Both snapshots have their nodes in the order of their ids. */
static int confirm_batch(struct mr_mounted *mounted, const struct mr_snapshot *snapshot,
                         const uint32_t *ids, size_t count, uint8_t *doubted,
                         struct mr_error *error)
{
    struct mr_snapshot again = {0};
    const int result = mr_mounted_read(mounted, ids, count, &again, error);

    for (uint32_t i = 0; result == 0 && i < again.nodes.count; i++) {
        const uint32_t node = mr_node_find(snapshot, again.nodes.items[i].id);

        if (node != MR_NONE && is_same(snapshot, node, &again, i))
            doubted[node] = false;
    }
    mr_snapshot_release(&again);
    return result;
}

int mr_mounted_confirm(struct mr_mounted *mounted, const struct mr_snapshot *snapshot,
                       uint8_t *doubted, struct mr_error *error)
{
    MR_ARRAY(uint32_t) ids = {0};
    int result = mounted->mount->lazy_times ? mr_mounted_sync(mounted, error) : 0;

    for (uint32_t node = 0; node < snapshot->nodes.count && result == 0; node++) {
        if (doubted[node] && mr_mounted_settled(mounted, snapshot, node))
            result = MR_PUSH(&ids, snapshot->nodes.items[node].id, error);
        if (result == 0 && (ids.count == CONFIRM_BATCH || node + 1 == snapshot->nodes.count)) {
            result = confirm_batch(mounted, snapshot, ids.items, ids.count, doubted, error);
            ids.count = 0;
        }
    }
    MR_RELEASE(&ids);
    return result;
}
