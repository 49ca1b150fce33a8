/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The inside of a device, for the files of disk/ that share it. */
#ifndef MR_DISK_DEVICE_PRIVATE_H
#define MR_DISK_DEVICE_PRIVATE_H

#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>

#include "disk/device.h"

struct mr_device {
    struct mr_io io;
    char *path;
    int fd;
    int direct_fd; /* for reading past the cache, or -1 */
    struct stat status;
    uint32_t sector_bytes;

    struct mr_ranges claimed;
    MR_ARRAY(int) holds; /* exclusive descriptors: of the device, or of its partitions */
    bool holds_all;

    atomic_uint_least64_t failed_reads;
    atomic_bool has_bad;
    atomic_uint failures_in_a_row;
    pthread_mutex_t bad_lock; /* guards the rest */
    struct mr_ranges bad;
    struct mr_range streak; /* what those failures span */
};

/* Another descriptor for the same device, or -1 with errno set. */
int mr_device_reopen(const struct mr_device *device, int flags);
/* A disk and its partitions have separate caches; this forgets what the disk's holds. */
void mr_device_drop_stale_cache(const struct mr_device *device);
bool mr_device_known_bad(struct mr_device *device, uint64_t offset_bytes, uint64_t length_bytes);

#endif
