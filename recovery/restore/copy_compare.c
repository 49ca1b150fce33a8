#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "restore/copy.h"

/* An open file at the destination, and the stream that it may be a copy of. */
struct comparison {
    const struct mr_snapshot *snapshot;
    const struct mr_copy_reader *reader;
    uint32_t stream;
    int fd;
};

static bool load(const struct comparison *with, uint64_t offset_bytes, size_t length)
{
    return pread(with->fd, with->reader->buffer, length, (off_t)offset_bytes) == (ssize_t)length;
}

static bool is_blank(const struct comparison *with, uint64_t start, uint64_t end)
{
    while (start < end) {
        const off_t data = lseek(with->fd, (off_t)start, SEEK_DATA);

        if (data < 0 ? errno == ENXIO : (uint64_t)data >= end)
            return true;
        start = data < 0 ? start : (uint64_t)data;
        const size_t length = MR_MIN(end - start, MR_CHUNK_BYTES);
        if (!load(with, start, length) || !mr_is_zero(with->reader->buffer, length))
            return false;
        start += length;
    }
    return true;
}

/* This reads nothing from the disk under rescue. */
static bool matches_hashes(const struct comparison *with)
{
    const struct mr_stream *stream = &with->snapshot->streams.items[with->stream];
    const uint64_t *hashes = with->snapshot->hashes.items;
    struct mr_chunk chunk = {0};
    uint64_t done = 0;

    if (stream->place != MR_PLACE_EXTENTS)
        return !stream->size_bytes ||
               (load(with, 0, stream->size_bytes) &&
                mr_hash(with->reader->buffer, stream->size_bytes) == hashes[stream->first_hash]);
    while (mr_chunk_next(with->snapshot, with->stream, &chunk)) {
        if (!is_blank(with, done, chunk.logical_bytes) ||
            !load(with, chunk.logical_bytes, chunk.length_bytes) ||
            mr_hash(with->reader->buffer, chunk.length_bytes) !=
                hashes[stream->first_hash + chunk.index])
            return false;
        done = chunk.logical_bytes + chunk.length_bytes;
    }
    return is_blank(with, done, stream->size_bytes);
}

static bool matches_content(const struct comparison *with)
{
    uint8_t *expected = with->reader->buffer + MR_CHUNK_BYTES;
    struct mr_error ignored;
    struct mr_range data;
    uint64_t done = 0;

    while (mr_content_next_data(with->snapshot, with->stream, done, &data)) {
        const size_t length = MR_MIN(data.end - data.start, MR_CHUNK_BYTES);

        if (!is_blank(with, done, data.start) || !load(with, data.start, length) ||
            mr_content_read(with->reader->content, with->stream, MR_FORM_DECODED, data.start,
                            expected, length, &ignored) ||
            memcmp(with->reader->buffer, expected, length) != 0)
            return false;
        done = data.start + length;
    }
    return is_blank(with, done, with->snapshot->streams.items[with->stream].size_bytes);
}

static bool is_same_file(const struct mr_copy *copy, int directory_fd, const char *text,
                         uint32_t stream, bool as_damaged)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    struct comparison with = {snapshot, &copy->readers[0], stream, -1};
    const bool is_doubtful = snapshot->streams.items[mr_copy_source(snapshot, stream)].flags &
                             (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE);

    if (is_doubtful && !as_damaged)
        return false;
    /* Only its owner may read a file without changing its access time. */
    if ((with.fd = openat(directory_fd, text, flags | O_NOATIME)) < 0 &&
        (with.fd = openat(directory_fd, text, flags)) < 0)
        return false;
    const bool same = !as_damaged && mr_copy_is_provable(snapshot, stream) &&
                              !mr_content_is_packed(snapshot, stream)
                          ? matches_hashes(&with)
                          : matches_content(&with);
    close(with.fd);
    return same;
}

static bool is_same_special(const struct mr_snapshot *snapshot, int directory_fd, const char *text,
                            const struct stat *status, uint32_t node)
{
    struct mr_node_info info;
    char target[PATH_MAX];

    mr_node_describe(snapshot, node, &info);
    if ((status->st_mode & S_IFMT) != mr_copy_format_of(info.type))
        return false;
    if (info.type != MR_TYPE_SYMLINK)
        return status->st_rdev == makedev(info.device_major, info.device_minor);
    const ssize_t length = readlinkat(directory_fd, text, target, sizeof target);
    return length > 0 && mr_bytes_equal((struct mr_bytes){(uint8_t *)target, (size_t)length},
                                        mr_node_value(snapshot, node, MR_ATTRIBUTE_LINK_TARGET));
}

bool mr_copy_find(struct mr_copy *copy, int directory_fd, struct mr_candidate *candidate,
                  uint32_t item, bool as_damaged)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const uint32_t stream_count = (uint32_t)snapshot->streams.count;
    bool exists = false;

    do {
        const char *text = mr_candidate_text(candidate);
        struct stat status;

        exists = !fstatat(directory_fd, text, &status, AT_SYMLINK_NOFOLLOW);
        if (!exists)
            continue;
        if (item >= stream_count
                ? is_same_special(snapshot, directory_fd, text, &status, item - stream_count)
                : S_ISREG(status.st_mode) &&
                      (uint64_t)status.st_size == snapshot->streams.items[item].size_bytes &&
                      is_same_file(copy, directory_fd, text, item, as_damaged))
            return true;
    } while (mr_candidate_next(candidate, exists ? EEXIST : ENOENT));
    return false;
}
