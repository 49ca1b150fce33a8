/*
 * Where bytes really lie, seen through partitions, loop devices and mapped devices, so that two
 * names for the same bytes are known to be such. Private to disk/.
 */
#ifndef MR_OS_LINUX_BACKING_H
#define MR_OS_LINUX_BACKING_H

#include <sys/stat.h>

#include "base/ranges.h"

#define MR_EVERYTHING ((struct mr_range){0, UINT64_MAX})

/* A range of a block device that is neither partition nor loop device, or of a file. */
struct mr_place {
    bool is_file;
    dev_t device; /* for a file, that of its file system */
    ino_t inode;
    struct mr_range range;
};

/* `status` is of a block device or a regular file. */
struct mr_place mr_place_of(const struct stat *status, struct mr_range range);

/* Whether a mounted file system lies in `place`, and where it is mounted. */
bool mr_place_mounted(const struct mr_place *place, char *mount_point, size_t size);
/* Whether `path`, or its nearest existing parent, is stored in `place`. */
bool mr_place_holds_path(const struct mr_place *place, const char *path);
/* Whether it is stored on the disk or image of `place`, or on any disk under that. */
bool mr_place_shares_disk(const struct mr_place *place, const char *path);
/* Finds a loop device that is attached to some of `place`. */
bool mr_place_looped(const struct mr_place *place, dev_t *loop);

#endif
