/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/input.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

int mr_input_open(const char *path)
{
    return open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
}

int mr_input_read(int fd, void *buffer, size_t capacity, size_t *length, struct mr_error *error)
{
    struct pollfd wanted = {.fd = fd, .events = POLLIN};
    ssize_t count = -1;

    /* Unlike read, poll is never restarted after a signal. It waits for a FIFO's first writer. */
    while (poll(&wanted, 1, -1) >= 0 && (count = read(fd, buffer, capacity)) < 0 && errno == EAGAIN)
        continue;
    if (count < 0)
        return errno == EINTR ? mr_fail(error, MR_E_CANCELLED, "cancelled")
                              : mr_fail_errno(error, "reading failed");
    *length = (size_t)count;
    return 0;
}
