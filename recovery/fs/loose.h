/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Directory entries that are found lying on a disk, whichever volume they once belonged to. */
#ifndef MR_FS_LOOSE_H
#define MR_FS_LOOSE_H

#include "base/bytes.h"
#include "disk/scan.h"

/* A parent that is the root directory. */
#define MR_LOOSE_ROOT UINT64_MAX

/* Ids are the family's own, and 0 where the entry does not tell. */
struct mr_loose_entry {
    uint64_t id;
    uint64_t parent_id;
    uint64_t size_bytes; /* as the entry has it, which may be out of date */
    struct mr_bytes name;
    bool is_directory;
    bool is_slack; /* it had been removed from its directory, or moved within it */
};

struct mr_loose_visitor {
    void *context;
    int (*visit)(void *context, const struct mr_loose_entry *entry, struct mr_error *error);
};

/* Shows the entries that start in a stretch. It leaves the data as it is. */
typedef int mr_loose_finder(const struct mr_stretch *stretch,
                            const struct mr_loose_visitor *visitor, struct mr_error *error);

#endif
