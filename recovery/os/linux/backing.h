/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Where bytes really lie, seen through partitions, loop devices and mapped devices, so that two
 * names for the same bytes are known to be such.
 */
#ifndef MR_OS_LINUX_BACKING_H
#define MR_OS_LINUX_BACKING_H

#include <sys/stat.h>

#include "base/ranges.h"

#define MR_EVERYTHING ((struct mr_range){0, UINT64_MAX})

/* A range of a block device that is neither partition nor loop device, or of a file. */
struct mr_backing {
    bool is_file;
    dev_t device; /* for a file, that of its file system */
    ino_t inode;
    struct mr_range range;
};

/* `status` is of a block device or a regular file. */
struct mr_backing mr_backing_of(const struct stat *status, struct mr_range range);

/* Whether a mounted file system lies in `backing`, and where it is mounted. */
bool mr_backing_mounted(const struct mr_backing *backing, char *mount_point, size_t size);
/* Whether the device or file at `node` has any of its bytes in `range` of the one at `other`. */
bool mr_backing_overlaps(const char *node, const char *other, struct mr_range range);
/* Whether `path`, or its nearest existing parent, is stored in `backing`. */
bool mr_backing_holds_path(const struct mr_backing *backing, const char *path);
/* Whether it is stored on the disk or image of `backing`, or on any disk under that. */
bool mr_backing_shares_disk(const struct mr_backing *backing, const char *path);
/* Finds a loop device that is attached to some of `backing`. */
bool mr_backing_looped(const struct mr_backing *backing, dev_t *loop);

#endif
