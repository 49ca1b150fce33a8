/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Taking a snapshot of a volume and saving it. */
#ifndef MR_CAPTURE_TAKE_H
#define MR_CAPTURE_TAKE_H

#include "base/limits.h"
#include "snapshot/select/select.h"
#include "volume/choose.h"

struct mr_take_request {
    const char *source; /* a device, an image file or a mount point */
    struct mr_choice choice;
    const char *output; /* a file or a store */
    const char *base;   /* NULL: the store's last snapshot of this volume, if it has one */
    bool hash;
    bool keep_small;
    const struct mr_patterns *patterns;
    const struct mr_observer *observer;
};

/* Starts zeroed; release its header. */
struct mr_taken {
    char location[MR_PATH_BYTES];
    struct mr_header header;
    uint64_t bytes_hashed;
    uint64_t bytes_reused;  /* their hashes came from the base */
    uint64_t problem_count; /* files skipped, unreadable or unstable; each got a notice */
};

int mr_take(const struct mr_take_request *request, struct mr_taken *taken, struct mr_error *error);

/* Refuses an output on the volume in `slot`, and warns of one on the same disk. */
int mr_take_check_output(const struct mr_take_request *request, struct mr_device *device,
                         const struct mr_slot *slot, struct mr_error *error);

#endif
