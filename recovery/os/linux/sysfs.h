/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What Linux tells of block devices under /sys. */
#ifndef MR_OS_LINUX_SYSFS_H
#define MR_OS_LINUX_SYSFS_H

#include <dirent.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/ranges.h"

#define MR_SYSFS_PATH_BYTES 512
#define MR_NODE_BYTES 128

/* Reads a small file's printable text, trimmed. False, with empty text, if there is none. */
bool mr_read_text(const char *path, char *text, size_t size);

/* An attribute of a block device, such as "queue/rotational". A missing number is 0. */
bool mr_sysfs_text(dev_t device, const char *attribute, char *text, size_t size);
uint64_t mr_sysfs_number(dev_t device, const char *attribute);

/* False unless `device` is a partition; then gives its disk and its bytes there. */
bool mr_sysfs_partition(dev_t device, dev_t *disk, struct mr_range *range);
/* The path under /dev, if it really is this device. */
bool mr_sysfs_node(dev_t device, char node[MR_NODE_BYTES]);

/* Goes through the block devices that a directory lists. Safe to leave early with `end`. */
struct mr_sysfs_walk {
    DIR *directory;
    char path[MR_SYSFS_PATH_BYTES];
};

void mr_sysfs_walk_disks(struct mr_sysfs_walk *walk);
/* `relation` is "holders", "slaves", or "." for a disk's partitions. */
void mr_sysfs_walk_related(struct mr_sysfs_walk *walk, dev_t device, const char *relation);
bool mr_sysfs_next(struct mr_sysfs_walk *walk, dev_t *device);
void mr_sysfs_end(struct mr_sysfs_walk *walk);

#endif
