/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The directory that a copy-out writes to: what it can hold, whether it has room, and the private
 * folder in it where files are staged until they have earned their names.
 */
#ifndef MR_RESTORE_COPY_TARGET_H
#define MR_RESTORE_COPY_TARGET_H

#include <dirent.h>
#include <sys/types.h>

#include "disk/device.h"
#include "fs/writer.h"
#include "snapshot/blobs.h"

#define MR_STAGING_NAME ".madrescue-unfinished"
#define MR_DAMAGED_NAME "madrescue-damaged"

struct mr_target {
    const char *path;
    int fd; /* -1 while the directory does not exist */
    int staging_fd;
    int log_fd;
    dev_t device;
    struct mr_abilities abilities;
    bool is_fat;              /* or exFAT: no holes and no links */
    bool takes_direct_writes; /* as quickly as the disk allows, and in any order */
    uint64_t max_file_bytes;
    uint64_t block_bytes;
    uint64_t free_bytes;
    uint64_t free_nodes;
    uid_t staged_uid; /* what a staged file starts with */
    gid_t staged_gid;
    /* Keys of the directories made by this run, and by those before it that did not finish. */
    struct mr_blobs made;
};

/* Refuses a directory that has no name, or that is stored in this range of the device. */
int mr_target_check_place(const char *path, struct mr_device *device, struct mr_range range,
                          struct mr_error *error);
/*
 * Learns about `path`, or its nearest existing parent, and keeps other runs out. With `tidy`, files
 * that a run left staged when it was cut off are removed. Close the target after a failure too.
 */
int mr_target_open(struct mr_target *target, const char *path, bool tidy, struct mr_error *error);
/* Makes the directory, unless it is there. */
int mr_target_make(struct mr_target *target, struct mr_error *error);
/* Makes the directory and the staging folder. */
int mr_target_prepare(struct mr_target *target, struct mr_error *error);
int mr_target_sync(const struct mr_target *target, struct mr_error *error);
/* Removes the staged files; once `finished`, the staging folder too. */
void mr_target_tidy(struct mr_target *target, bool finished);
void mr_target_close(struct mr_target *target);

bool mr_target_made(const struct mr_target *target, uint64_t directory_key);
int mr_target_note_made(struct mr_target *target, uint64_t directory_key, struct mr_error *error);

/* Relative to staging_fd. */
struct mr_staged_path {
    char text[24];
};

struct mr_staged_path mr_staged_path(uint32_t item);
/* Makes the folder that the item's path lies in. These two fail as system calls do. */
int mr_staged_make_folder(const struct mr_target *target, uint32_t item);
/* For writing; the file is created if need be. */
int mr_staged_open(const struct mr_target *target, uint32_t item);

/* For listing. NULL if it cannot be opened, or is a link. */
DIR *mr_target_open_folder(int parent_fd, const char *name);
/* Renames a file, but replaces nothing. Returns 0 or an errno. */
int mr_target_move(int from_fd, const char *from, int to_fd, const char *to);
/* Whether this error of link(2) says that the file system has no links. */
bool mr_target_lacks_links(int errnum);

/* Whether this error of the destination's would hit every further file as well. */
bool mr_target_error_is_fatal(int errnum);
/* Fills `error` for such a one. Returns -1. */
int mr_target_fail(const struct mr_target *target, int errnum, struct mr_error *error);

#endif
