/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Running a program on a file whose bytes we supply as it asks for them, without root or FUSE.
 *
 * The file is an empty one in memory. The kernel holds each pread(2) of the program until the
 * blocks that it wants have been put there, and old blocks are dropped again. The program never
 * learns where the bytes come from, and so cannot write there.
 */
#ifndef MR_OS_LINUX_FEED_H
#define MR_OS_LINUX_FEED_H

#include "base/bytes.h"
#include "base/error.h"

/* What the program must open. */
#define MR_FEED_PATH "/proc/self/fd/3"
#define MR_FEED_BLOCK_BYTES MR_MIB

struct mr_feed {
    const char *const *arguments;
    const char *const *environment;
    int directory_fd; /* its working directory */
    uint64_t size_bytes;
    void *context;
    /* Gives one block, which is shorter at the end of the file. It may be asked for again. */
    int (*fill)(void *context, uint64_t block, struct mr_bytes *data, struct mr_error *error);
    /* Called after each read of the program, and ten times a second at least. */
    int (*watch)(void *context, struct mr_error *error);
};

enum mr_feed_end {
    MR_FEED_SUCCEEDED,
    MR_FEED_FAILED, /* by its exit code, or by a signal */
    MR_FEED_ASKED,  /* it waited for a key, and was ended */
};

/*
 * Returns when the program has ended; a callback that fails ends it. What it prints is dropped.
 * A program that is not installed is MR_E_NOT_FOUND.
 */
int mr_feed_run(const struct mr_feed *feed, enum mr_feed_end *end, struct mr_error *error);

#endif
