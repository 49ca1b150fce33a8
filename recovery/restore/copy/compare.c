/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "match/compare_content.h"
#include "restore/copy/state.h"

/* A file at the destination: the context of the next two. */
struct compared {
    struct mr_copy *copy;
    int fd;
};

static bool read_file(const void *context, enum mr_form form, uint64_t offset_bytes,
                      uint8_t *buffer, size_t length)
{
    const struct compared *file = context;

    (void)form;
    return !mr_copy_is_cancelled(file->copy, 0) &&
           pread(file->fd, buffer, length, (off_t)offset_bytes) == (ssize_t)length;
}

static bool next_file_data(const void *context, uint64_t offset_bytes, struct mr_range *data)
{
    const struct compared *file = context;
    const off_t start = lseek(file->fd, (off_t)offset_bytes, SEEK_DATA);

    *data = (struct mr_range){start < 0 ? offset_bytes : (uint64_t)start, UINT64_MAX};
    return start >= 0 || errno != ENXIO;
}

static bool is_same_file(struct mr_copy *copy, int directory_fd, const char *text, uint32_t stream,
                         bool as_damaged)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    struct compared file = {copy, -1};
    const struct mr_existing_file existing = {&file, read_file, next_file_data,
                                              copy->readers[0].buffer};
    const bool is_doubtful = snapshot->streams.items[mr_copy_source(snapshot, stream)].flags &
                             (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE);

    if (is_doubtful && !as_damaged)
        return false;
    /* Only its owner may read a file without changing its access time. */
    if ((file.fd = openat(directory_fd, text, flags | O_NOATIME)) < 0 &&
        (file.fd = openat(directory_fd, text, flags)) < 0)
        return false;
    const bool same = !as_damaged && mr_copy_is_provable(snapshot, stream) &&
                              !mr_content_is_packed(snapshot, stream)
                          ? mr_compare_hashes(snapshot, stream, &existing)
                          : mr_compare_bytes(snapshot, stream, copy->readers[0].content, &existing);
    close(file.fd);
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
