/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Checking one volume of a device, whichever family it is of. */
#ifndef MR_VOLUME_INSPECT_H
#define MR_VOLUME_INSPECT_H

#include "fs/fs.h"
#include "volume/choose.h"

/* Starts zeroed. */
struct mr_inspection {
    char type[24]; /* "ntfs", "ext4" */
    uint64_t offset_bytes;
    enum mr_condition condition;
    struct mr_verdict verdict;
};

/*
 * Only reads; an ext journal is replayed in memory first. A volume too damaged to open is a fault
 * in the verdict, not a failure. A mounted one is refused, since it changes while it is read.
 */
int mr_inspect(const char *device_path, struct mr_choice choice,
               const struct mr_check_options *options, struct mr_inspection *inspection,
               struct mr_error *error);

#endif
