/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <fcntl.h>
#include <limits.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "restore/copy/metadata.h"
#include "restore/copy/state.h"

/* Writes this long are sent to the disk at once, so that it works while more is read. */
#define EAGER_BYTES (256 * MR_KIB)

/* The static functions here return 0 or an errno. */

static int write_at(int fd, uint64_t offset_bytes, struct mr_bytes data)
{
    for (size_t done = 0; done < data.length;) {
        const ssize_t written =
            pwrite(fd, data.data + done, data.length - done, (off_t)(offset_bytes + done));

        if (written > 0)
            done += (size_t)written;
        else if (!written || errno != EINTR)
            return written ? errno : ENOSPC;
    }
    if (data.length >= EAGER_BYTES)
        sync_file_range(fd, (off_t)offset_bytes, (off_t)data.length, SYNC_FILE_RANGE_WRITE);
    return 0;
}

/*
 * A whole chunk goes past the cache where that is quicker, unless it shares a block with bytes that
 * may be in the cache. What is refused goes through it.
 */
static int write_chunk(const struct mr_copy *copy, int fd, uint64_t offset_bytes,
                       struct mr_bytes data)
{
    if (!copy->target.takes_direct_writes || data.length != MR_CHUNK_BYTES ||
        offset_bytes % copy->target.block_bytes || fcntl(fd, F_SETFL, O_DIRECT))
        return write_at(fd, offset_bytes, data);
    const ssize_t written = pwrite(fd, data.data, data.length, (off_t)offset_bytes);

    if ((written < 0 && errno != EINVAL && errno != EINTR) || fcntl(fd, F_SETFL, 0))
        return errno;
    return written == (ssize_t)data.length ? 0 : write_at(fd, offset_bytes, data);
}

static int write_decoded(struct mr_copy *copy, unsigned worker, int fd, uint32_t stream,
                         struct mr_range range)
{
    const struct mr_copy_reader *reader = &copy->readers[worker];
    struct mr_error error;
    struct mr_range data;
    int errnum = 0;

    while (!errnum && range.start < range.end &&
           mr_content_next_data(copy->snapshot, stream, range.start, &data)) {
        const size_t length = MR_MIN(MR_MIN(data.end, range.end) - data.start, MR_CHUNK_BYTES);

        if (mr_copy_is_cancelled(copy, worker))
            return ECANCELED;
        if (mr_content_read(reader->content, stream, MR_FORM_DECODED, data.start, reader->buffer,
                            length, &error))
            return EBADMSG;
        errnum = write_at(fd, data.start, (struct mr_bytes){reader->buffer, length});
        range.start = data.start + length;
    }
    return errnum;
}

static int set_size(const struct mr_copy *copy, int fd, uint32_t stream)
{
    const uint64_t size_bytes = copy->snapshot->streams.items[stream].size_bytes;
    struct mr_range data;

    if (!size_bytes || mr_content_next_data(copy->snapshot, stream, size_bytes - 1, &data))
        return 0;
    return ftruncate(fd, (off_t)size_bytes) ? errno : 0;
}

/* A packed stream is decoded as its last chunk passes, while the others are still cached. */
static int complete(struct mr_copy *copy, unsigned worker, int fd, uint32_t stream)
{
    const struct mr_stream *held = &copy->snapshot->streams.items[stream];
    int errnum = 0;

    if (mr_content_is_packed(copy->snapshot, stream))
        errnum = write_decoded(copy, worker, fd, stream, (struct mr_range){0, held->size_bytes});
    if (errnum || (errnum = set_size(copy, fd, stream)))
        return errnum;
    copy->items[stream].losses =
        mr_metadata_apply(&copy->target, copy->snapshot, held->node, fd, held->name != 0);
    return 0;
}

static int close_after(int fd, int errnum)
{
    return close(fd) && !errnum ? errno : errnum;
}

static int record_outcome(struct mr_copy *copy, uint32_t item, int errnum, bool is_whole,
                          struct mr_error *error)
{
    if (errnum == ECANCELED)
        return mr_fail(error, MR_E_CANCELLED, "cancelled");
    if (errnum) {
        copy->items[item].errnum = (unsigned char)errnum;
        copy->items[item].state = MR_ITEM_FAILED;
    } else if (is_whole) {
        copy->items[item].state = MR_ITEM_STAGED;
        copy->staged_since++;
    }
    return mr_target_error_is_fatal(errnum) ? mr_target_fail(&copy->target, errnum, error) : 0;
}

static int stage_rest(struct mr_copy *copy, unsigned worker, uint32_t stream,
                      struct mr_error *error)
{
    const int fd = mr_staged_open(&copy->target, stream);
    const int errnum = fd < 0 ? errno : close_after(fd, complete(copy, worker, fd, stream));

    return record_outcome(copy, stream, errnum, true, error);
}

static void number_chunks(struct mr_copy *copy, const struct mr_stream *stream, uint64_t *count)
{
    for (uint32_t i = stream->first_extent; i - stream->first_extent < stream->extent_count; i++) {
        const struct mr_extent *extent = &copy->snapshot->extents.items[i];

        copy->first_chunks[i] = *count;
        if (!extent->unwritten)
            *count += mr_divide_up(extent->length_bytes, MR_CHUNK_BYTES);
    }
}

int mr_copy_stage_start(struct mr_copy *copy, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const bool keep_damaged = copy->options->keep_damaged;
    uint64_t count = 0;

    copy->first_chunks = calloc(snapshot->extents.count + 1, sizeof *copy->first_chunks);
    if (!copy->first_chunks)
        return mr_fail_memory(error);
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        if (copy->items[i].state == MR_ITEM_AWAITED)
            copy->items[i].chunks_left = mr_chunk_count(snapshot, mr_copy_source(snapshot, i));
        /* A lone extent can do with 0, and pages that are never written take no memory. */
        if (keep_damaged || snapshot->streams.items[i].extent_count > 1)
            number_chunks(copy, &snapshot->streams.items[i], &count);
    }
    return keep_damaged && !(copy->arrived = calloc(count + 1, 1)) ? mr_fail_memory(error) : 0;
}

static uint64_t chunk_position(const struct mr_copy *copy, const struct mr_stream *stream,
                               uint32_t index)
{
    const uint64_t *firsts = copy->first_chunks + stream->first_extent;
    const uint64_t number = firsts[0] + index;
    uint32_t low = 0;

    /* The last extent that starts at or before it, since unwritten ones have no chunks. */
    for (uint32_t high = stream->extent_count; high - low > 1;) {
        const uint32_t middle = low + (high - low) / 2;

        if (firsts[middle] <= number)
            low = middle;
        else
            high = middle;
    }
    return copy->snapshot->extents.items[stream->first_extent + low].logical_bytes +
           (number - firsts[low]) * MR_CHUNK_BYTES;
}

/* The stream that this one's chunks go into. */
static uint32_t fed_by(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const uint32_t first = snapshot->nodes.items[snapshot->streams.items[stream].node].first_stream;

    return stream != first && mr_copy_source(snapshot, first) == stream ? first : stream;
}

int mr_copy_stage_chunk(struct mr_copy *copy, unsigned worker, uint32_t stream, uint32_t index,
                        struct mr_bytes data, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const struct mr_stream *held = &snapshot->streams.items[stream];
    const uint32_t number = fed_by(snapshot, stream);
    struct mr_item *item = &copy->items[number];
    const bool in_extents = held->place == MR_PLACE_EXTENTS;

    if (item->state != MR_ITEM_AWAITED || mr_copy_source(snapshot, number) != stream)
        return 0;
    if (mr_content_is_packed(snapshot, number))
        return --item->chunks_left ? 0 : stage_rest(copy, worker, number, error);

    const int fd = mr_staged_open(&copy->target, number);
    if (fd < 0)
        return record_outcome(copy, number, errno, false, error);
    /* With one chunk left no other thread has the file, and it need not be opened again. */
    const bool is_last = item->chunks_left == 1;
    int errnum = write_chunk(copy, fd, in_extents ? chunk_position(copy, held, index) : 0, data);
    if (!errnum && is_last)
        errnum = complete(copy, worker, fd, number);
    errnum = close_after(fd, errnum);
    if (errnum || is_last)
        return record_outcome(copy, number, errnum, true, error);
    if (copy->arrived)
        copy->arrived[copy->first_chunks[held->first_extent] + index] = 1;
    return --item->chunks_left ? 0 : stage_rest(copy, worker, number, error);
}

static int make_special(struct mr_copy *copy, uint32_t node, uint32_t item)
{
    const struct mr_bytes link = mr_node_value(copy->snapshot, node, MR_ATTRIBUTE_LINK_TARGET);
    const struct mr_staged_path path = mr_staged_path(item);
    struct mr_node_info info;
    char text[PATH_MAX];

    mr_node_describe(copy->snapshot, node, &info);
    if (mr_staged_make_folder(&copy->target, item))
        return errno;
    if (info.type == MR_TYPE_SYMLINK) {
        if (!link.length || link.length >= sizeof text || memchr(link.data, 0, link.length))
            return EINVAL;
        memcpy(text, link.data, link.length);
        text[link.length] = '\0';
        if (symlinkat(text, copy->target.staging_fd, path.text))
            return errno;
    } else if (mknodat(copy->target.staging_fd, path.text, mr_copy_format_of(info.type) | 0600,
                       makedev(info.device_major, info.device_minor))) {
        /* exfat-fuse makes a plain file instead, which the kernel reports as EIO. */
        return errno == EIO ? EOPNOTSUPP : errno;
    }
    copy->items[item].losses = mr_metadata_apply_staged(&copy->target, copy->snapshot, node, item);
    return 0;
}

int mr_copy_stage_chunkless(struct mr_copy *copy, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const uint32_t stream_count = (uint32_t)snapshot->streams.count;

    for (uint32_t i = 0; i < stream_count + snapshot->nodes.count; i++) {
        if (copy->items[i].state != MR_ITEM_AWAITED || copy->items[i].chunks_left)
            continue;
        if (mr_copy_check_cancel(copy, error))
            return -1;
        if (i < stream_count
                ? stage_rest(copy, 0, i, error)
                : record_outcome(copy, i, make_special(copy, i - stream_count, i), true, error))
            return -1;
    }
    return 0;
}

static int fill_gaps(struct mr_copy *copy, int fd, uint32_t stream)
{
    const struct mr_stream *held = &copy->snapshot->streams.items[stream];
    struct mr_chunk chunk = {0};
    int errnum = 0;

    if (held->place != MR_PLACE_EXTENTS || mr_content_is_packed(copy->snapshot, stream))
        return write_decoded(copy, 0, fd, stream, (struct mr_range){0, held->size_bytes});
    while (!errnum && mr_chunk_next(copy->snapshot, stream, &chunk)) {
        const struct mr_range gap = {chunk.logical_bytes, chunk.logical_bytes + chunk.length_bytes};

        if (!copy->arrived[copy->first_chunks[held->first_extent] + chunk.index])
            errnum = write_decoded(copy, 0, fd, stream, gap);
    }
    return errnum;
}

int mr_copy_stage_damaged(struct mr_copy *copy, uint32_t stream, struct mr_error *error)
{
    const enum mr_item_state state = copy->items[stream].state;

    /* One that came whole, and was doubted afterwards, has metadata that it must not keep. */
    if (state == MR_ITEM_DURABLE) {
        const struct mr_stream *held = &copy->snapshot->streams.items[stream];

        unlinkat(copy->target.staging_fd, mr_staged_path(stream).text, 0);
        if (held->place == MR_PLACE_EXTENTS)
            memset(copy->arrived + copy->first_chunks[held->first_extent], 0,
                   mr_chunk_count(copy->snapshot, stream));
    }
    const int fd = mr_staged_open(&copy->target, stream);
    if (fd < 0)
        return record_outcome(copy, stream, errno, false, error);
    const int errnum = fill_gaps(copy, fd, stream);
    return record_outcome(
        copy, stream, close_after(fd, errnum ? errnum : set_size(copy, fd, stream)), true, error);
}

static int copy_staged(struct mr_copy *copy, uint32_t stream, int to_fd)
{
    const struct mr_stream *held = &copy->snapshot->streams.items[stream];
    const int fd = openat(copy->target.staging_fd, mr_staged_path(stream).text,
                          O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    ssize_t sent = 0;

    if (fd < 0)
        return errno;
    while ((sent = sendfile(to_fd, fd, NULL, MR_CHUNK_BYTES)) > 0) {
        if (mr_copy_is_cancelled(copy, 0))
            return close_after(fd, ECANCELED);
    }
    const int errnum = close_after(fd, sent ? errno : 0);
    mr_metadata_apply(&copy->target, copy->snapshot, held->node, to_fd, held->name != 0);
    return errnum || !fsync(to_fd) ? errnum : errno;
}

int mr_copy_stage_duplicate(struct mr_copy *copy, uint32_t item)
{
    const uint32_t stream_count = (uint32_t)copy->snapshot->streams.count;

    unlinkat(copy->target.staging_fd, mr_staged_path(copy->spare_item).text, 0);
    if (item >= stream_count)
        return make_special(copy, item - stream_count, copy->spare_item);
    const int fd = mr_staged_open(&copy->target, copy->spare_item);
    return fd < 0 ? errno : close_after(fd, copy_staged(copy, item, fd));
}
