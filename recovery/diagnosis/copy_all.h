/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Copying out every volume that a search has found, each to a folder of its own. */
#ifndef MR_DIAGNOSIS_COPY_ALL_H
#define MR_DIAGNOSIS_COPY_ALL_H

#include "diagnosis/diagnosis.h"
#include "report/report.h"

struct mr_volume_copy {
    char folder[128]; /* in the directory; its report is FOLDER.txt and FOLDER.json */
    uint64_t counts[MR_STATES];
    uint64_t trust_counts[MR_TRUSTS];
    char failure[1024]; /* why it was not copied, or empty */
};

struct mr_volume_copies {
    struct mr_volume_copy *items;
    size_t count;
    size_t capacity;
};

/*
 * Only reads the device, and leaves out the nested volumes. Refuses a directory that lies on any of
 * the volumes. One that cannot be copied does not stop the others. Doing it again adds the rest.
 */
int mr_copy_all(const struct mr_diagnosis *diagnosis, const char *directory,
                const struct mr_observer *observer, struct mr_volume_copies *copies,
                struct mr_error *error);

#endif
