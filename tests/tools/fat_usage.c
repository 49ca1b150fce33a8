/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Prints the ranges that mr_fat_usage finds in an image, as lines of "SET START END". */
#include <inttypes.h>
#include <stdio.h>

#include "disk/device.h"
#include "fs/fat/read/usage.h"
#include "os/file.h"

static void print_set(const char *name, const struct mr_ranges *set)
{
    for (size_t i = 0; i < set->count; i++)
        printf("%s %" PRIu64 " %" PRIu64 "\n", name, set->items[i].start, set->items[i].end);
}

int main(int argc, char **argv)
{
    struct mr_usage usage = {0};
    struct mr_io *image = NULL;
    struct mr_error error;

    if (argc != 2)
        return 2;
    const bool failed =
        mr_file_io_open(argv[1], &image, &error) || mr_fat_usage(image, &usage, &error);
    if (failed)
        fprintf(stderr, "%s\n", error.what);
    print_set("used", &usage.used);
    print_set("witness", &usage.witness);
    mr_usage_release(&usage);
    mr_file_io_close(image);
    return failed;
}
