/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading a whole device once, in order. */
#ifndef MR_DISK_SCAN_H
#define MR_DISK_SCAN_H

#include "base/io.h"
#include "base/observer.h"

/* Whatever starts in a stretch and is no longer than this can be seen whole. */
#define MR_STRETCH_OVERHANG_BYTES 4096U

struct mr_stretch {
    uint64_t offset_bytes;
    uint8_t *data; /* may be changed */
    size_t length;
    size_t held; /* with the overhang, which the next stretch has again */
};

struct mr_scan {
    struct mr_io *io;
    const char *phase;
    const struct mr_observer *observer;
    void *context;
    /* Called in order, from one thread at a time, while another reads. Failing stops the pass. */
    int (*visit)(void *context, const struct mr_stretch *stretch, struct mr_error *error);
};

/* Reads from the first byte to the last. What cannot be read comes as zeros, and is counted. */
int mr_scan_run(const struct mr_scan *scan, uint64_t *unreadable_bytes, struct mr_error *error);

#endif
