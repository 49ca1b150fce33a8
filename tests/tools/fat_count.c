/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Prints the number of files that mr_fat_count_files finds in an image. */
#include <inttypes.h>
#include <stdio.h>

#include "fs/fat/count.h"
#include "os/file.h"

int main(int argc, char **argv)
{
    struct mr_io *image = NULL;
    struct mr_error error;
    uint64_t count = 0;

    if (argc != 2)
        return 2;
    const bool failed =
        mr_file_io_open(argv[1], &image, &error) || mr_fat_count_files(image, &count, &error);
    if (failed)
        fprintf(stderr, "%s\n", error.what);
    else
        printf("%" PRIu64 "\n", count);
    mr_file_io_close(image);
    return failed;
}
