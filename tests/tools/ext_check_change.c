/* SPDX-License-Identifier: GPL-3.0-or-later */
/* ext_check_change BEFORE AFTER: runs the check before a commit, and prints the faults' kinds. */
#include <stdio.h>

#include "disk/device.h"
#include "disk/overlay.h"
#include "fs/ext/ext.h"
#include "os/file.h"

static int find_changes(struct mr_io *before, struct mr_io *after, struct mr_ranges *changed,
                        struct mr_error *error)
{
    uint8_t old_bytes[MR_OVERLAY_BLOCK_BYTES];
    uint8_t new_bytes[MR_OVERLAY_BLOCK_BYTES];

    for (uint64_t at = 0; at < before->size_bytes; at += sizeof old_bytes) {
        if (mr_io_read(before, at, old_bytes, sizeof old_bytes, error) ||
            mr_io_read(after, at, new_bytes, sizeof new_bytes, error))
            return -1;
        if (memcmp(old_bytes, new_bytes, sizeof old_bytes) != 0 &&
            mr_ranges_add(changed, at, sizeof old_bytes, error))
            return -1;
    }
    return 0;
}

int main(int count, char **arguments)
{
    static struct mr_verdict verdict;
    struct mr_ranges changed = {0};
    struct mr_check_options options = {.level = MR_CHECK_FULL, .changed = &changed};
    struct mr_io *after = NULL;
    struct mr_error error;

    if (count != 3)
        return 2;
    const bool failed = mr_file_io_open(arguments[1], &options.before, &error) ||
                        mr_file_io_open(arguments[2], &after, &error) ||
                        find_changes(options.before, after, &changed, &error) ||
                        mr_ext.check(after, &options, &verdict, &error);

    if (failed)
        fprintf(stderr, "%s\n", error.what);
    for (uint64_t i = 0; i < MR_MIN(verdict.fault_count, MR_VERDICT_FAULTS); i++)
        puts(verdict.faults[i].kind);
    if (after)
        mr_file_io_close(after);
    if (options.before)
        mr_file_io_close(options.before);
    mr_ranges_release(&changed);
    return failed;
}
