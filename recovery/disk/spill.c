/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/spill.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "os/file.h"

/* The directory may be on FAT, whose files end at 4 GiB. */
#define FILE_BYTES MR_GIB

static int open_nameless(const char *directory)
{
    char path[PATH_MAX];

    if (!directory || !directory[0])
        return -1;
    int fd = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (fd >= 0)
        return fd;
    snprintf(path, sizeof path, "%s/.madrescue-spill-XXXXXX", directory);
    fd = mkostemp(path, O_CLOEXEC);
    if (fd >= 0)
        unlink(path);
    return fd;
}

/* A dry run need not have a journal directory to spill to. /tmp comes last, being often RAM. */
static int add_file(struct mr_spill *spill, struct mr_error *error)
{
    const char *const places[] = {spill->directory, getenv("TMPDIR"), "/var/tmp", "/tmp"};

    if (MR_RESERVE(&spill->files, spill->files.count + 1, error))
        return -1;
    for (size_t i = 0; i < MR_COUNT(places); i++) {
        const int fd = open_nameless(places[i]);

        if (fd >= 0) {
            spill->files.items[spill->files.count++] = fd;
            return 0;
        }
    }
    mr_error_set_errno(error, errno, "cannot make a scratch file for the staged changes");
    mr_error_advise(error, "They are kept beside the journal.");
    return mr_offer(error, MR_DO_OTHER_JOURNAL);
}

int mr_spill_write(struct mr_spill *spill, uint64_t offset_bytes, const uint8_t *data,
                   size_t length, struct mr_error *error)
{
    while (length) {
        const size_t file = (size_t)(offset_bytes / FILE_BYTES);
        const size_t part = (size_t)MR_MIN(length, FILE_BYTES - offset_bytes % FILE_BYTES);

        while (file >= spill->files.count) {
            if (add_file(spill, error))
                return -1;
        }
        if (mr_write_fully(spill->files.items[file], offset_bytes % FILE_BYTES, data, part)) {
            mr_error_set_errno(error, errno, "cannot keep the staged changes in %s",
                               spill->directory ? spill->directory : "the temporary directory");
            mr_error_advise(error,
                            "They are kept beside the journal, and need more free space there.");
            return mr_offer(error, MR_DO_OTHER_JOURNAL);
        }
        offset_bytes += part;
        data += part;
        length -= part;
    }
    return 0;
}

int mr_spill_read(const struct mr_spill *spill, uint64_t offset_bytes, uint8_t *data, size_t length,
                  struct mr_error *error)
{
    while (length) {
        const int fd = spill->files.items[offset_bytes / FILE_BYTES];
        const size_t part = (size_t)MR_MIN(length, FILE_BYTES - offset_bytes % FILE_BYTES);

        if (mr_read_fully(fd, offset_bytes % FILE_BYTES, data, part) != part) {
            mr_error_set_errno(error, errno ? errno : EIO, "cannot read the staged changes back");
            return -1;
        }
        offset_bytes += part;
        data += part;
        length -= part;
    }
    return 0;
}

void mr_spill_release(struct mr_spill *spill)
{
    for (size_t i = 0; i < spill->files.count; i++)
        close(spill->files.items[i]);
    MR_RELEASE(&spill->files);
    free(spill->directory);
    spill->directory = NULL;
}
