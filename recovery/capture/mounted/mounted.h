/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Reading a volume through its device while the kernel has it mounted.
 *
 * A reading goes: mark a horizon, sync, read metadata, hash, read the metadata again. A node that
 * was last changed before the horizon and is the same the second time is steady: the sync put all
 * its data in its extents, and they were its own throughout, so its hashes are of its content.
 * In place of the sync, each file may be shown to have been written out since the horizon was set.
 */
#ifndef MR_CAPTURE_MOUNTED_MOUNTED_H
#define MR_CAPTURE_MOUNTED_MOUNTED_H

#include <sys/types.h>

#include "base/limits.h"
#include "fs/fs.h"
#include "volume/choose.h"

/* ext's file handles, FILEID_INO32_GEN: the inode's number, then its generation. */
#define MR_HANDLE_INODE_32 1

struct mr_mount {
    char point[MR_PATH_BYTES];
    char device_path[MR_PATH_BYTES];
    dev_t number;
    enum mr_family family;
    bool lazy_times; /* a change of times alone reaches the inode only at a sync */
};

/* Refuses all but the root of a mounted ext or NTFS volume. */
int mr_mount_find(const char *directory, struct mr_mount *mount, struct mr_error *error);
/* Says that a file system without records must be unmounted to be read. Returns -1. */
int mr_mount_refuse(const struct mr_mount *mount, struct mr_error *error);
bool mr_mount_is_there(const struct mr_mount *mount);
/* A descriptor of the root that, where the kernel allows, does not hold up an unmount. */
int mr_mount_open_root(const struct mr_mount *mount, struct mr_error *error);

/* The device or image file behind a mount point. Refuses a directory that is not one. */
int mr_mount_device(const char *mount_point, char device_path[MR_PATH_BYTES],
                    struct mr_choice *choice, struct mr_error *error);

struct mr_mounted_io {
    struct mr_io io;
    int fd;
};

/* It must not be moved once open. */
struct mr_mounted {
    const struct mr_mount *mount;
    const struct mr_fs *fs;
    struct mr_volume volume;
    bool keep_small;
    int root_fd;
    struct mr_mounted_io metadata; /* through the device's cache, which the driver works in */
    struct mr_mounted_io data;     /* past that cache, which file data never goes through */
    int64_t horizon_ns;
    double longest_wait_seconds;   /* for mr_mounted_follow_write_back */
    MR_ARRAY(uint32_t) cached_ids; /* ascending: nodes whose data may not be on the device */
};

/* Takes the volume and keeps_small from the header. Close it after a failure too. */
int mr_mounted_open(struct mr_mounted *mounted, const struct mr_mount *mount,
                    const struct mr_header *header, struct mr_error *error);
void mr_mounted_close(struct mr_mounted *mounted);

/* Sets the horizon, and returns once every further change would be stamped later than it. */
void mr_mounted_mark(struct mr_mounted *mounted);
int mr_mounted_sync(const struct mr_mounted *mounted, struct mr_error *error);

/* Why write-back cannot be followed on this volume, as a clause; or NULL if it can. */
const char *mr_write_back_obstacle(const struct mr_mount *mount);
/* Within this time the kernel, as it is set now, should have written out a change. */
double mr_write_back_seconds(void);

struct mr_awaited {
    uint32_t id;
    int64_t since_ns; /* of its oldest change that is not recorded */
};

/*
 * Instead of a sync, for these nodes only (ids ascending). Those that the kernel has not written
 * out go into cached_ids, unless they have waited for longest_wait_seconds: then they are written
 * out. It syncs after all if one of them leaves no other way.
 */
int mr_mounted_follow_write_back(struct mr_mounted *mounted, const struct mr_awaited *nodes,
                                 size_t count, const struct mr_observer *observer,
                                 struct mr_error *error);
bool mr_mounted_is_cached(const struct mr_mounted *mounted, uint32_t id);

/* On ext only. Generation 0 fits any. Returns a descriptor, or -1 with errno set. */
int mr_mounted_open_node(const struct mr_mounted *mounted, uint32_t id, uint32_t generation,
                         int flags);
/* Lets a write to an ext file end, and its data reach the device. 0, or -1 with errno set. */
int mr_await_data(int fd, uint64_t size_bytes);

/* Reads these nodes (ids ascending) into a zeroed snapshot, which stays unfinished. */
int mr_mounted_read(struct mr_mounted *mounted, const uint32_t *ids, size_t count,
                    struct mr_snapshot *snapshot, struct mr_error *error);
/* Lets long writes to files without hashes end and reach the disk. Hashing does this first. */
void mr_mounted_await_writers(const struct mr_mounted *mounted, const struct mr_snapshot *snapshot);
/* Hashes what has no hashes, but for nodes changed since the horizon. */
int mr_mounted_hash(struct mr_mounted *mounted, struct mr_snapshot *snapshot,
                    const struct mr_observer *observer, uint64_t *bytes_hashed,
                    struct mr_error *error);

/* Whether a node was last changed before the horizon, and is not among cached_ids. */
bool mr_mounted_settled(const struct mr_mounted *mounted, const struct mr_snapshot *snapshot,
                        uint32_t node);
/* `doubted` has a byte for each node. Those that are set are read again, and cleared if steady. */
int mr_mounted_confirm(struct mr_mounted *mounted, const struct mr_snapshot *snapshot,
                       uint8_t *doubted, struct mr_error *error);

/* Marks a node's streams MR_STREAM_UNSTABLE and drops their hashes, which may be of anything. */
void mr_mark_unstable(struct mr_snapshot *snapshot, uint32_t node);
void mr_pause(double seconds);
/* Orders uint32_t, for sorting and searching. */
int mr_compare_ids(const void *a, const void *b);

#endif
