/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A write stamps its file when it begins. One that began before the horizon and still goes on
 * changes the data under our hashes, and leaves no sign of that. So it is waited for.
 */
#include <fcntl.h>
#include <unistd.h>

#include "capture/mounted/mounted.h"

/* Opening a file recalls its leases, so only those are opened that a long write may be in. */
#define LONG_WRITE_BYTES MR_MIB
#define SLOWEST_BYTES_A_SECOND MR_MIB
#define STALL_SECONDS 10

static bool may_be_in_a_write(const struct mr_mounted *mounted, const struct mr_snapshot *snapshot,
                              const struct mr_stream *stream)
{
    struct mr_node_info info;

    if (stream->first_hash != MR_NONE || stream->size_bytes < LONG_WRITE_BYTES)
        return false;
    mr_node_describe(snapshot, stream->node, &info);
    return mounted->horizon_ns / 1000000000 - info.times[MR_TIME_CHANGED].seconds <=
           (int64_t)(stream->size_bytes / SLOWEST_BYTES_A_SECOND) + STALL_SECONDS;
}

int mr_mounted_open_node(const struct mr_mounted *mounted, uint32_t id, uint32_t generation,
                         int flags)
{
    const uint32_t identity[] = {id, generation};
    union {
        struct file_handle handle;
        uint8_t room[sizeof(struct file_handle) + sizeof identity];
    } name = {.handle = {.handle_bytes = sizeof identity, .handle_type = MR_HANDLE_INODE_32}};

    memcpy(name.room + offsetof(struct file_handle, f_handle), identity, sizeof identity);
    return open_by_handle_at(mounted->root_fd, &name.handle, flags | O_NONBLOCK | O_CLOEXEC);
}

int mr_await_data(int fd, uint64_t size_bytes)
{
    /* ext4 takes the inode's lock for this, which a buffered write holds throughout. */
    lseek(fd, (off_t)size_bytes, SEEK_DATA);
    return sync_file_range(
        fd, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
}

/* FUSE cuts a write into short requests, and ntfs-3g stamps the file for each. */
void mr_mounted_await_writers(const struct mr_mounted *mounted, const struct mr_snapshot *snapshot)
{
    for (size_t i = 0; mounted->mount->family == MR_FAMILY_EXT && i < snapshot->streams.count;
         i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        const struct mr_node *node = &snapshot->nodes.items[stream->node];
        const int fd = may_be_in_a_write(mounted, snapshot, stream)
                           ? mr_mounted_open_node(mounted, node->id, node->generation, O_RDONLY)
                           : -1;

        if (fd < 0)
            continue;
        mr_await_data(fd, stream->size_bytes);
        close(fd);
    }
}
