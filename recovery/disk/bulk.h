/*
 * Reading much that is needed once. Unless the cache has it already, it goes past the cache: that
 * spares a copy, and leaves the cache to what is read again.
 */
#ifndef MR_DISK_BULK_H
#define MR_DISK_BULK_H

#include "base/observer.h"
#include "disk/io.h"

/* The cache can be passed by reads whose offset, length and buffer are multiples of this. */
#define MR_BULK_ALIGNMENT 4096U
/* Whatever starts in a stretch and is no longer than this can be seen whole. */
#define MR_STRETCH_OVERHANG_BYTES 4096U

/* In huge pages where there are any, which a disk fills in few segments. Free it with free. */
uint8_t *mr_bulk_allocate(size_t size_bytes);

/* Whether to go past the cache for `count` places, where `place` gives the offset of each. */
bool mr_bulk_is_cold(struct mr_io *io, uint64_t count,
                     uint64_t (*place)(const void *context, uint64_t index), const void *context);
/* As mr_io_read; `cold` is what mr_bulk_is_cold has said. */
int mr_bulk_read(struct mr_io *io, bool cold, uint64_t offset_bytes, void *buffer, size_t length,
                 struct mr_error *error);

/* Makes up for a read that has failed, with zeros for what cannot be had. Returns their count. */
size_t mr_bulk_read_around(struct mr_io *io, uint64_t offset_bytes, uint8_t *buffer, size_t length);

struct mr_stretch {
    uint64_t offset_bytes;
    uint8_t *data; /* may be changed */
    size_t length;
    size_t held; /* with the overhang, which the next stretch has again */
};

struct mr_pass {
    struct mr_io *io;
    const char *phase;
    const struct mr_observer *observer;
    void *context;
    /* Called in order, from one thread at a time, while another reads. Failing stops the pass. */
    int (*visit)(void *context, const struct mr_stretch *stretch, struct mr_error *error);
};

/* Reads from the first byte to the last. What cannot be read comes as zeros, and is counted. */
int mr_pass_run(const struct mr_pass *pass, uint64_t *unreadable_bytes, struct mr_error *error);

#endif
