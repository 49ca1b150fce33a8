/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The earlier snapshot whose hashes a new one takes over. It loads while the volume is read. */
#ifndef MR_CAPTURE_INCREMENTAL_H
#define MR_CAPTURE_INCREMENTAL_H

#include "capture/take.h"

/* A zeroed one is no base. With only `snapshot` set, it stands for that, and does not own it. */
struct mr_base {
    const struct mr_snapshot *snapshot;
    struct mr_base_loading *loading;
};

/* Chooses the base for this volume, refuses one of another, and starts to load it. */
int mr_base_begin(struct mr_base *base, const struct mr_take_request *request,
                  const struct mr_disk *disk, const struct mr_header *header,
                  struct mr_error *error);
/* Waits for the base, gives its hashes to the unchanged files of `snapshot`, and releases it. */
int mr_base_apply(struct mr_base *base, struct mr_snapshot *snapshot, uint64_t *bytes_reused,
                  struct mr_error *error);
void mr_base_release(struct mr_base *base);

#endif
