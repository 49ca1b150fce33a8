/* SPDX-License-Identifier: GPL-3.0-or-later */
/* PhotoRec's report.xml, read while it grows. It lists each file as soon as that is finished. */
#ifndef MR_RESTORE_CARVE_DFXML_H
#define MR_RESTORE_CARVE_DFXML_H

#include "base/array.h"
#include "base/bytes.h"
#include "base/ranges.h"

#define MR_DFXML_MAX_PATH_BYTES 2048U
#define MR_DFXML_MAX_OBJECT_BYTES (16 * MR_MIB) /* of one file's XML: some 200,000 fragments */

struct mr_dfxml_file {
    char path[MR_DFXML_MAX_PATH_BYTES]; /* "name" or "folder/name": it cannot lead upwards */
    uint64_t size_bytes;                /* never 0 */
    MR_ARRAY(struct mr_range) runs;     /* in the file's order, and exactly as long as it is */
};

/* Set the first three members and zero the rest. */
struct mr_dfxml {
    uint64_t image_bytes; /* every run must lie within */
    void *context;
    int (*visit)(void *context, const struct mr_dfxml_file *file, struct mr_error *error);

    uint64_t skipped_count; /* files whose description made no sense */
    MR_ARRAY(uint8_t) pending;
};

/* Takes the next bytes, which may end anywhere. */
int mr_dfxml_add(struct mr_dfxml *reader, struct mr_bytes more, struct mr_error *error);
void mr_dfxml_release(struct mr_dfxml *reader);

#endif
