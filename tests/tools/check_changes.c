/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * check_changes BEFORE AFTER: runs the check that precedes a commit, on two images of a volume.
 * Prints each fault, then the records checked and the bytes read. Exits 3 on a fault.
 */
#include <inttypes.h>
#include <stdio.h>

#include "disk/device.h"
#include "disk/overlay.h"
#include "fs/fs.h"
#include "os/file.h"
#include "volume/families.h"

struct counted {
    struct mr_io io;
    struct mr_io *parent;
    uint64_t bytes_read;
};

static int counted_read(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                        struct mr_error *error)
{
    struct counted *counted = (struct counted *)io;

    counted->bytes_read += length;
    return mr_io_read(counted->parent, offset_bytes, buffer, length, error);
}

static int find_changes(struct mr_io *before, struct mr_io *after, struct mr_ranges *changed,
                        struct mr_error *error)
{
    uint8_t was[MR_OVERLAY_BLOCK_BYTES];
    uint8_t is[MR_OVERLAY_BLOCK_BYTES];

    for (uint64_t at = 0; at + sizeof is <= after->size_bytes; at += sizeof is) {
        if (mr_io_read(before, at, was, sizeof was, error) ||
            mr_io_read(after, at, is, sizeof is, error) ||
            (memcmp(was, is, sizeof is) != 0 && mr_ranges_add(changed, at, sizeof is, error)))
            return -1;
    }
    return 0;
}

static int check(struct mr_io *before, struct mr_io *after, struct mr_verdict *verdict,
                 struct mr_error *error)
{
    struct counted counted = {
        {.name = after->name, .size_bytes = after->size_bytes, .read = counted_read}, after, 0};
    struct mr_ranges changed = {0};
    const struct mr_check_options options = {.before = before, .changed = &changed};
    struct mr_volume info;
    enum mr_condition condition;
    const bool failed = mr_fs_describe(before, &info, &condition, error) ||
                        find_changes(before, after, &changed, error) ||
                        mr_fs_of(info.family)->check(&counted.io, &options, verdict, error);

    for (size_t i = 0; i < MR_MIN(verdict->fault_count, MR_VERDICT_FAULTS); i++)
        printf("%s: %s\n", verdict->faults[i].kind, verdict->faults[i].text);
    printf("%" PRIu64 " %" PRIu64 "\n", verdict->records_checked, counted.bytes_read);
    mr_ranges_release(&changed);
    return failed ? -1 : 0;
}

int main(int argc, char **argv)
{
    static struct mr_verdict verdict;
    struct mr_io *before = NULL;
    struct mr_io *after = NULL;
    struct mr_error error;

    if (argc != 3) {
        fputs("usage: check_changes BEFORE AFTER\n", stderr);
        return 2;
    }
    const bool failed = mr_file_io_open(argv[1], &before, &error) ||
                        mr_file_io_open(argv[2], &after, &error) ||
                        check(before, after, &verdict, &error);

    if (failed)
        fprintf(stderr, "%s\n", error.what);
    if (before)
        mr_file_io_close(before);
    if (after)
        mr_file_io_close(after);
    return failed ? 1 : verdict.fault_count ? 3 : 0;
}
