/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "base/io.h"

#include <inttypes.h>

#include "base/array.h"
#include "base/bytes.h"

#define SECTOR_BYTES 512U

static int outside(const struct mr_io *io, uint64_t offset_bytes, struct mr_error *error)
{
    return mr_fail(error, MR_E_IO, "%s: byte %" PRIu64 " or what follows it lies outside", io->name,
                   offset_bytes);
}

int mr_io_read(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
               struct mr_error *error)
{
    if (!mr_fits(offset_bytes, length, io->size_bytes))
        return outside(io, offset_bytes, error);
    return length ? io->read(io, offset_bytes, buffer, length, error) : 0;
}

/* A device remembers where it failed, so no bad sector is tried twice. */
size_t mr_io_read_around(struct mr_io *io, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    struct mr_error ignored;
    size_t missed = 0;

    for (size_t at = 0, part; at < length; at += part) {
        part = MR_MIN(length - at, SECTOR_BYTES - (offset_bytes + at) % SECTOR_BYTES);
        if (mr_io_read(io, offset_bytes + at, buffer + at, part, &ignored)) {
            memset(buffer + at, 0, part);
            missed += part;
        }
    }
    return missed;
}

int mr_io_write(struct mr_io *io, uint64_t offset_bytes, const void *buffer, size_t length,
                struct mr_error *error)
{
    if (!io->write)
        return mr_fail(error, MR_E_REFUSED, "%s is open for reading only", io->name);
    if (!mr_fits(offset_bytes, length, io->size_bytes))
        return outside(io, offset_bytes, error);
    return length ? io->write(io, offset_bytes, buffer, length, error) : 0;
}

static int window_read(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                       struct mr_error *error)
{
    const struct mr_window *window = (const struct mr_window *)io;
    uint64_t at;

    if (__builtin_add_overflow(offset_bytes, window->origin_bytes, &at))
        return outside(io, offset_bytes, error);
    return mr_io_read(window->parent, at, buffer, length, error);
}

static bool window_is_cached(struct mr_io *io, uint64_t offset_bytes)
{
    const struct mr_window *window = (const struct mr_window *)io;
    const uint64_t at = offset_bytes + (uint64_t)window->origin_bytes;

    return at >= window->parent->size_bytes ||
           window->parent->bypass->is_cached(window->parent, at);
}

static int window_read_past(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                            struct mr_error *error)
{
    const struct mr_window *window = (const struct mr_window *)io;
    uint64_t at;

    if (__builtin_add_overflow(offset_bytes, window->origin_bytes, &at) ||
        !mr_fits(at, length, window->parent->size_bytes))
        return window_read(io, offset_bytes, buffer, length, error);
    return window->parent->bypass->read(window->parent, at, buffer, length, error);
}

struct mr_io *mr_window_init(struct mr_window *window, struct mr_io *parent, int64_t origin_bytes,
                             uint64_t size_bytes)
{
    static const struct mr_bypass bypass = {window_is_cached, window_read_past};

    *window = (struct mr_window){{.name = parent->name,
                                  .size_bytes = size_bytes,
                                  .read = window_read,
                                  .bypass = parent->bypass ? &bypass : NULL},
                                 parent,
                                 origin_bytes};
    return &window->io;
}

static int memory_read(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                       struct mr_error *error)
{
    (void)error;
    memcpy(buffer, ((const struct mr_memory_io *)io)->data + offset_bytes, length);
    return 0;
}

struct mr_io *mr_memory_io_init(struct mr_memory_io *memory, const char *name, const void *data,
                                size_t length)
{
    *memory =
        (struct mr_memory_io){{.name = name, .size_bytes = length, .read = memory_read}, data};
    return &memory->io;
}
