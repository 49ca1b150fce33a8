/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Prints what each of the files named says of itself: nothing, broken, plausible or whole. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "testimony/examiner.h"

static bool read_file(void *context, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    return pread(*(const int *)context, buffer, length, (off_t)offset_bytes) == (ssize_t)length;
}

static bool is_cancelled(void *context)
{
    (void)context;
    return false;
}

static int examine(struct mr_examiner *examiner, const char *path)
{
    static const char *const words[] = {"nothing", "broken", "plausible", "whole"};
    const char *slash = strrchr(path, '/');
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct stat status;

    if (fd < 0 || fstat(fd, &status)) {
        perror(path);
        return 1;
    }
    const struct mr_subject subject = {mr_bytes_of(slash ? slash + 1 : path),
                                       (uint64_t)status.st_size, &fd, read_file, is_cancelled};

    printf("%s %s\n", words[mr_examiner_hear(examiner, &subject).says], path);
    fflush(stdout);
    return close(fd) != 0;
}

int main(int argc, char **argv)
{
    struct mr_examiner *examiner = NULL;
    struct mr_error error;
    int failed = mr_examiner_create(&examiner, &error) != 0;

    for (int i = 1; i < argc && !failed; i++)
        failed = examine(examiner, argv[i]);
    mr_examiner_free(examiner);
    return failed;
}
