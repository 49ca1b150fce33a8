/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A block device or an image file. Nothing here ever discards. */
#ifndef MR_DISK_DEVICE_H
#define MR_DISK_DEVICE_H

#include "base/array.h"
#include "base/io.h"
#include "base/observer.h"
#include "base/ranges.h"

enum mr_access {
    MR_READ_ONLY,
    MR_READ_WRITE,
};

struct mr_device;

/* Opens without claiming. Errors say what to do, such as to become root. */
int mr_device_open(const char *path, enum mr_access access, struct mr_device **device,
                   struct mr_error *error);
/* Accepts NULL. Whoever wrote has flushed, and has heard of any error there. */
void mr_device_close(struct mr_device *device);

/*
 * Writes fail outside what has been claimed. A range that failed to read is remembered and not
 * tried again.
 */
struct mr_io *mr_device_io(struct mr_device *device);
const char *mr_device_path(const struct mr_device *device);
int mr_device_flush(struct mr_device *device, struct mr_error *error);
/* Sets the disk to work on what was written to `range`, without waiting. It promises nothing. */
void mr_device_start_flush(struct mr_device *device, struct mr_range range);
/*
 * Makes the next reads of `range` come from the medium. After a write that failed, the cache goes
 * on showing bytes that never got there.
 */
void mr_device_settle(struct mr_device *device, struct mr_range range);
/* Tells the kernel that the partition table has changed, or the user that it would not listen. */
void mr_device_reread_table(struct mr_device *device, const struct mr_observer *observer);

/*
 * Takes sole use of `range` until the device is closed, or fails with MR_E_BUSY and says who has
 * it: a mount, swap, LVM, a loop device, another run. Other partitions may stay mounted. It works
 * on a read-only device too, for a dry run.
 */
int mr_device_claim(struct mr_device *device, struct mr_range range, struct mr_error *error);
/* Whether `range` is mounted now, and where. */
bool mr_device_mounted(struct mr_device *device, struct mr_range range, char *mount_point,
                       size_t mount_point_size);
/* Whether `path`, or its nearest existing parent, is stored in `range` of this device. */
bool mr_device_holds_path(struct mr_device *device, struct mr_range range, const char *path);
/* Whether it is stored anywhere on the same disk, be the device a partition or a mapped device. */
bool mr_device_shares_disk(struct mr_device *device, const char *path);

/* Makes all that a GNU ddrescue map does not mark as rescued fail to read, without trying. */
int mr_device_load_mapfile(struct mr_device *device, const char *path, struct mr_error *error);
/* Makes a tidy set of ranges fail to read. */
int mr_device_add_bad(struct mr_device *device, const struct mr_ranges *bad,
                      struct mr_error *error);
/*
 * How many reads have failed so far. A reader or a library may call an unreadable record corrupt;
 * this tells the two apart.
 */
uint64_t mr_device_failed_reads(const struct mr_device *device);
/* The ranges known to be unreadable: from the map, and from reads that failed. */
int mr_device_bad_ranges(struct mr_device *device, struct mr_ranges *bad, struct mr_error *error);

#endif
