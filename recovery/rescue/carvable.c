/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "rescue/carvable.h"

#include "restore/carve/carve.h"

int mr_restore_carvable(const struct mr_job *job, const struct mr_staged *staged,
                        uint64_t *file_count, struct mr_error *error)
{
    struct mr_ranges written;
    const struct mr_carve_scope scope = {.device_path = job->device_path,
                                         .choice = job->choice,
                                         .ranges = &written,
                                         .mapfile = job->mapfile,
                                         .except = &job->snapshot,
                                         .except_count = 1,
                                         .except_present = true,
                                         .observer = job->observer};
    struct mr_carve_estimate lost = {0};
    struct mr_error why;
    const bool failed =
        mr_in_place_written(staged, &written, &why) || mr_carve_estimate(&scope, &lost, &why);

    mr_ranges_release(&written);
    *file_count = lost.file_count;
    return failed ? mr_fail_if_fatal(&why, error) : 0;
}
