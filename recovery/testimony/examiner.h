/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Asking a file's content whether it is what its name says, and whole. Decoders get hostile bytes,
 * so they run in a confined process. If that crashes or runs out of time or memory, it costs the
 * one verdict, and another process takes its place.
 */
#ifndef MR_TESTIMONY_EXAMINER_H
#define MR_TESTIMONY_EXAMINER_H

#include "base/error.h"
#include "testimony/formats.h"

/* A file, and the way to its content. */
struct mr_subject {
    struct mr_bytes name;
    uint64_t size_bytes;
    void *context;
    bool (*read)(void *context, uint64_t offset_bytes, uint8_t *buffer, size_t length);
    /* Asked several times a second while a decoder works. True ends that without a verdict. */
    bool (*is_cancelled)(void *context);
};

struct mr_testimony {
    enum mr_says says;
    enum mr_format format; /* that it was judged as */
};

/* One for each thread. Make them before the threads start, since each forks. */
struct mr_examiner;

int mr_examiner_create(struct mr_examiner **examiner, struct mr_error *error);
struct mr_testimony mr_examiner_hear(struct mr_examiner *examiner,
                                     const struct mr_subject *subject);
/* Accepts NULL. */
void mr_examiner_free(struct mr_examiner *examiner);

#endif
