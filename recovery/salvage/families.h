/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Asking every file system family to search a device. */
#ifndef MR_SALVAGE_FAMILIES_H
#define MR_SALVAGE_FAMILIES_H

#include "base/io.h"
#include "fs/salvage.h"

/*
 * How far a sweep has come. One that starts from a bookmark reads again only the places where
 * something was seen, and then the rest of the device. A zeroed bookmark is at the start.
 */
struct mr_bookmark {
    uint64_t swept_bytes;
    struct mr_ranges traces; /* below swept_bytes; tidy */
};

/* Adds what they find. A sweep reads the disk once for them all. */
int mr_salvage_ask_families(struct mr_io *device, const struct mr_salvage_options *options,
                            struct mr_candidates *found, struct mr_error *error);
/* The same, but a sweep goes on from the bookmark, which is true at each report of progress. */
int mr_salvage_ask_from(struct mr_io *device, const struct mr_salvage_options *options,
                        struct mr_bookmark *bookmark, struct mr_candidates *found,
                        struct mr_error *error);
void mr_salvage_release(struct mr_candidates *found);

#endif
