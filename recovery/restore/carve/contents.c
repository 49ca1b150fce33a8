/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/carve/contents.h"

#include <fcntl.h>
#include <fts.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "os/file.h"

#define READ_BYTES (64 * MR_KIB)

struct mr_listed {
    uint64_t size_bytes;
    char *path;
    bool is_hashed;
};

static int compare_sizes(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_listed *)left)->size_bytes,
                      ((const struct mr_listed *)right)->size_bytes);
}

static int list_file(struct mr_contents *contents, const FTSENT *entry, size_t prefix_length,
                     struct mr_error *error)
{
    const char *path = entry->fts_path + prefix_length;
    const struct mr_listed listed = {(uint64_t)entry->fts_statp->st_size,
                                     strdup(path + strspn(path, "/")), false};

    if (listed.path && !MR_PUSH(&contents->listed, listed, error))
        return 0;
    free(listed.path);
    return mr_fail_memory(error);
}

int mr_contents_list(struct mr_contents *contents, const char *directory, int directory_fd,
                     const struct mr_observer *observer, struct mr_error *error)
{
    char *roots[] = {(char *)directory, NULL};
    FTS *walk = fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR | FTS_XDEV, NULL);
    struct mr_meter meter;
    bool failed = false;

    if (!walk)
        return mr_fail_errno(error, "cannot list %s", directory);
    contents->directory_fd = directory_fd;
    mr_meter_start(&meter, observer, "Listing the destination", MR_UNIT_ITEMS, 0);
    for (const FTSENT *entry; !failed && (entry = fts_read(walk));) {
        if (entry->fts_info == FTS_F)
            failed = list_file(contents, entry, strlen(directory), error) ||
                     mr_meter_add(&meter, 1, error);
    }
    mr_meter_finish(&meter);
    fts_close(walk);
    MR_SORT(&contents->listed, compare_sizes);
    return failed ? -1 : 0;
}

/* False, with errno set, if it cannot be read. */
static bool hash_file(int fd, uint64_t size_bytes, XXH128_hash_t *hash)
{
    XXH3_state_t *state = XXH3_createState();
    uint8_t buffer[READ_BYTES];
    bool is_read = state && XXH3_128bits_reset(state) == XXH_OK;

    for (uint64_t at = 0; is_read && at < size_bytes; at += sizeof buffer) {
        const size_t length = MR_MIN(sizeof buffer, size_bytes - at);

        is_read = mr_read_fully(fd, at, buffer, length) == length &&
                  XXH3_128bits_update(state, buffer, length) == XXH_OK;
    }
    if (is_read)
        *hash = XXH3_128bits_digest(state);
    XXH3_freeState(state);
    return is_read;
}

/* `number` counts from 1. */
static int remember(struct mr_contents *contents, const XXH128_hash_t *hash, const char *path,
                    uint32_t *number, struct mr_error *error)
{
    if (mr_blobs_add(&contents->hashes, (struct mr_bytes){(const uint8_t *)hash, sizeof *hash},
                     number, error))
        return -1;
    return *number > contents->paths.count ? MR_PUSH(&contents->paths, path, error) : 0;
}

static int hash_listed(struct mr_contents *contents, struct mr_listed *listed,
                       struct mr_error *error)
{
    const int fd = openat(contents->directory_fd, listed->path,
                          O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    XXH128_hash_t hash;
    uint32_t number;

    listed->is_hashed = true;
    if (fd < 0)
        return 0;
    const bool is_read = hash_file(fd, listed->size_bytes, &hash);

    close(fd);
    return is_read ? remember(contents, &hash, listed->path, &number, error) : 0;
}

static int hash_all_of_size(struct mr_contents *contents, uint64_t size_bytes,
                            struct mr_error *error)
{
    struct mr_listed *items = contents->listed.items;
    struct mr_listed *at = items ? bsearch(&(struct mr_listed){.size_bytes = size_bytes}, items,
                                           contents->listed.count, sizeof *items, compare_sizes)
                                 : NULL;

    if (!at || at->is_hashed)
        return 0;
    while (at > items && at[-1].size_bytes == size_bytes)
        at--;
    for (; at < items + contents->listed.count && at->size_bytes == size_bytes; at++) {
        if (hash_listed(contents, at, error))
            return -1;
    }
    return 0;
}

int mr_contents_add(struct mr_contents *contents, int fd, uint64_t size_bytes,
                    struct mr_content_match *match, struct mr_error *error)
{
    XXH128_hash_t hash;
    uint32_t number;

    if (!hash_file(fd, size_bytes, &hash))
        return mr_fail_errno(error, "cannot read a carved file back");
    if (hash_all_of_size(contents, size_bytes, error))
        return -1;
    const size_t count = contents->paths.count;

    if (remember(contents, &hash, NULL, &number, error))
        return -1;
    *match = (struct mr_content_match){number <= count, contents->paths.items[number - 1]};
    contents->paths.items[number - 1] = NULL;
    return 0;
}

void mr_contents_release(struct mr_contents *contents)
{
    for (size_t i = 0; i < contents->listed.count; i++)
        free(contents->listed.items[i].path);
    MR_RELEASE(&contents->listed);
    MR_RELEASE(&contents->paths);
    mr_blobs_release(&contents->hashes);
}
