/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * refile SNAPSHOT STORE MACHINE SERIAL DATE...: saves a snapshot again for each date, as if it were
 * of that machine and disk, and prints where. An empty MACHINE or SERIAL stays as it was.
 */
#include <stdio.h>

#include "base/date.h"
#include "store/store.h"

static int refile(struct mr_snapshot *snapshot, int argc, char **argv, struct mr_error *error)
{
    const struct mr_wanted wanted = {.location = argv[1], .at_ns = MR_NEWEST};
    struct mr_header *header = &snapshot->header;
    char location[MR_PATH_BYTES];

    if (mr_store_load(&wanted, NULL, snapshot, location, error))
        return -1;
    if (argv[3][0])
        snprintf(header->machine, sizeof header->machine, "%s", argv[3]);
    if (argv[4][0])
        snprintf(header->disk.serial, sizeof header->disk.serial, "%s", argv[4]);
    for (int i = 5; i < argc; i++) {
        if (mr_date_parse(argv[i], &header->taken_ns, error) ||
            mr_store_save(argv[2], snapshot, NULL, location, error))
            return -1;
        puts(location);
    }
    return 0;
}

int main(int argc, char **argv)
{
    struct mr_snapshot snapshot = {0};
    struct mr_error error;

    if (argc < 6)
        return 2;

    const int result = refile(&snapshot, argc, argv, &error);

    if (result)
        fprintf(stderr, "refile: %s\n", error.what);
    mr_snapshot_release(&snapshot);
    return result ? 1 : 0;
}
