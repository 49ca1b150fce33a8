/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

size_t mr_read_fully(int fd, uint64_t offset_bytes, void *buffer, size_t length)
{
    size_t done = 0;

    while (done < length) {
        const ssize_t got =
            pread(fd, (uint8_t *)buffer + done, length - done, (off_t)(offset_bytes + done));

        if (got > 0) {
            done += (size_t)got;
        } else if (got == 0 || errno != EINTR) {
            errno = got ? errno : 0;
            break;
        }
    }
    return done;
}

int mr_write_fully(int fd, uint64_t offset_bytes, const void *buffer, size_t length)
{
    for (size_t done = 0; done < length;) {
        const ssize_t put =
            pwrite(fd, (const uint8_t *)buffer + done, length - done, (off_t)(offset_bytes + done));

        if (put > 0) {
            done += (size_t)put;
        } else if (put == 0 || errno != EINTR) {
            errno = put ? errno : ENOSPC;
            return -1;
        }
    }
    return 0;
}

struct file_io {
    struct mr_io io;
    int fd;
    char path[];
};

static int file_read(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                     struct mr_error *error)
{
    if (mr_read_fully(((struct file_io *)io)->fd, offset_bytes, buffer, length) == length)
        return 0;
    if (errno == 0)
        return mr_fail(error, MR_E_IO, "%s became shorter while it was being read", io->name);
    return mr_fail_errno(error, "cannot read %s", io->name);
}

int mr_file_io_open(const char *path, struct mr_io **io, struct mr_error *error)
{
    /* Without O_NONBLOCK, opening a FIFO would hang. */
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    const size_t path_size = strlen(path) + 1;
    struct file_io *file = NULL;
    struct stat status;

    if (fd < 0)
        return mr_fail_errno(error, "cannot open %s", path);
    if (fstat(fd, &status) || !S_ISREG(status.st_mode))
        mr_error_set(error, MR_E_REFUSED, "%s is not a regular file", path);
    else if (!(file = malloc(sizeof *file + path_size)))
        (void)mr_fail_memory(error);
    if (!file) {
        close(fd);
        return -1;
    }
    memcpy(file->path, path, path_size);
    file->io = (struct mr_io){
        .name = file->path, .size_bytes = (uint64_t)status.st_size, .read = file_read};
    file->fd = fd;
    *io = &file->io;
    return 0;
}

void mr_file_io_close(struct mr_io *io)
{
    if (io)
        close(((struct file_io *)io)->fd);
    free(io);
}
