/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Anything addressed in bytes: a device, a window on one, an overlay, a snapshot file. */
#ifndef MR_BASE_IO_H
#define MR_BASE_IO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct mr_io;

/* The way past a cache, for disk/direct_io.h. */
struct mr_bypass {
    bool (*is_cached)(struct mr_io *io, uint64_t offset_bytes);
    /* What cannot go past the cache goes through it. */
    int (*read)(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                struct mr_error *error);
};

/* Offsets and lengths need no alignment. Reads may run in several threads while nobody writes. */
struct mr_io {
    const char *name; /* for messages */
    uint64_t size_bytes;
    int (*read)(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                struct mr_error *error);
    /* NULL when read-only. */
    int (*write)(struct mr_io *io, uint64_t offset_bytes, const void *buffer, size_t length,
                 struct mr_error *error);
    const struct mr_bypass *bypass; /* NULL when there is none */
};

/* All of the bytes or an error; reaching past the end is MR_E_IO. */
int mr_io_read(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
               struct mr_error *error);
/* Makes up for a read that has failed, with zeros for what cannot be had. Returns their count. */
size_t mr_io_read_around(struct mr_io *io, uint64_t offset_bytes, uint8_t *buffer, size_t length);
int mr_io_write(struct mr_io *io, uint64_t offset_bytes, const void *buffer, size_t length,
                struct mr_error *error);

/* A read-only view that starts at `origin_bytes` of its parent, which may lie before the start. */
struct mr_window {
    struct mr_io io;
    struct mr_io *parent;
    int64_t origin_bytes;
};

struct mr_io *mr_window_init(struct mr_window *window, struct mr_io *parent, int64_t origin_bytes,
                             uint64_t size_bytes);

/* A read-only view of memory. */
struct mr_memory_io {
    struct mr_io io;
    const uint8_t *data;
};

struct mr_io *mr_memory_io_init(struct mr_memory_io *memory, const char *name, const void *data,
                                size_t length);

#endif
