/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "rescue/estimate.h"

/* Round figures for what a survey cannot measure; the writes are those of a cheap USB disk. */
#define ASSUMED_READ_BYTES_PER_SECOND 100e6
#define ASSUMED_WRITE_BYTES_PER_SECOND 60e6
#define SECONDS_PER_NAME_IN_PLACE 30e-6
#define SECONDS_PER_NAME_COPIED 300e-6
#define SECONDS_PER_COMMIT 0.5
#define SECONDS_PER_FORMAT 2.0

struct mr_pace mr_pace_measure(const struct mr_report *quick_report)
{
    const bool measurable =
        quick_report->bytes_checked >= MR_MIB && quick_report->check_seconds > 0;

    return (struct mr_pace){
        .bytes_per_second = measurable
                                ? (double)quick_report->bytes_checked / quick_report->check_seconds
                                : ASSUMED_READ_BYTES_PER_SECOND,
        .quick_seconds = quick_report->check_seconds,
    };
}

struct mr_workload mr_remedy_workload(enum mr_remedy remedy, const struct mr_outlook *outlook)
{
    struct mr_workload load = outlook->missing;

    if (remedy == MR_REMEDY_COPY_OUT || remedy == MR_REMEDY_REBUILD) {
        load.names += outlook->present.names;
        load.files += outlook->present.files;
        load.bytes += outlook->present.bytes;
    }
    return load;
}

double mr_remedy_seconds(enum mr_remedy remedy, enum mr_depth depth,
                         const struct mr_outlook *outlook, struct mr_pace pace)
{
    const struct mr_workload load = mr_remedy_workload(remedy, outlook);
    const double bytes = (double)load.bytes;
    const double names = (double)load.names;
    const double full = bytes / pace.bytes_per_second;
    const double check = depth == MR_DEPTH_QUICK ? MR_MIN(pace.quick_seconds, full) : full;

    switch (remedy) {
    case MR_REMEDY_TABLE:
        return SECONDS_PER_COMMIT;
    case MR_REMEDY_IN_PLACE:
        return check + names * SECONDS_PER_NAME_IN_PLACE + SECONDS_PER_COMMIT;
    case MR_REMEDY_REBUILD:
        return check + names * SECONDS_PER_NAME_IN_PLACE + SECONDS_PER_COMMIT + SECONDS_PER_FORMAT;
    case MR_REMEDY_COPY_OUT:
        return MR_MAX(full, bytes / ASSUMED_WRITE_BYTES_PER_SECOND) +
               names * SECONDS_PER_NAME_COPIED;
    default:
        return check;
    }
}
