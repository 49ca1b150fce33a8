/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where files of the common formats start, by a sample of a view. */
#ifndef MR_RESTORE_CARVE_HEADS_H
#define MR_RESTORE_CARVE_HEADS_H

#include "base/observer.h"
#include "restore/carve/view.h"

struct mr_heads {
    uint64_t count;
    uint64_t bytes_read;
    /* Those that follow zeros, as files do, and not their parts: by their sector in 64 KiB. */
    uint32_t by_sector[128];
};

/* Reads 128 MiB at most, evenly spread. */
int mr_heads_sample(struct mr_view *view, const struct mr_observer *observer,
                    struct mr_heads *heads, struct mr_error *error);
/* Whether a file starts with this sector. */
bool mr_is_head(const uint8_t *sector);

struct mr_grid {
    uint32_t block_bytes; /* 0 if the sample does not tell */
    uint32_t lead_bytes;  /* what must be put in front of the view for files to start on blocks */
};

/* The largest blocks, of `max_block_bytes` at most, that the files start on. */
struct mr_grid mr_heads_grid(const struct mr_heads *heads, uint32_t max_block_bytes);

#endif
