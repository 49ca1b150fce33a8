/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A volume that libntfs-3g has mounted for writing on an mr_io. The writer's parts share it. */
#ifndef MR_FS_NTFS_WRITE_MOUNT_H
#define MR_FS_NTFS_WRITE_MOUNT_H

#include "fs/ntfs/read/mft.h"
#include "fs/ntfs/write/library.h"
#include "fs/writer.h"

struct mr_ntfs_mount {
    ntfs_volume *vol;
    struct mr_io *io;
    struct mr_ntfs_mft mft; /* as it was when mounted */
    struct mr_loss_listener listener;

    struct ntfs_device *device;
    int64_t position;
    struct mr_error io_failure; /* the first one: the library knows only errno */
    ntfs_inode *directory;      /* kept open from one name to the next */
    LCN allocation_cursor;
};

/* `mount` starts zeroed, and must not move. Unmount it after a failure too. */
int mr_ntfs_mount(struct mr_ntfs_mount *mount, struct mr_io *io, struct mr_error *error);
/* Writes out what is pending. */
int mr_ntfs_unmount(struct mr_ntfs_mount *mount, struct mr_error *error);

/* Explains the failure of the library call just made, as "cannot <action>". */
void mr_ntfs_explain(const struct mr_ntfs_mount *mount, const char *action, struct mr_error *error);
#define mr_ntfs_fail(...) (mr_ntfs_explain(__VA_ARGS__), -1)
/* Tells the listener of something that the volume cannot hold. */
void mr_ntfs_report_loss(const struct mr_ntfs_mount *mount, const char *format, ...)
    MR_PRINTF(2, 3);

/*
 * Makes this directory mount->directory. The library lets an inode be opened twice, and the copies
 * then overwrite each other: leave the directory before anything that may open it, such as closing
 * an inode whose names are dirty.
 */
int mr_ntfs_enter(struct mr_ntfs_mount *mount, uint32_t id, struct mr_error *error);
int mr_ntfs_leave(struct mr_ntfs_mount *mount, struct mr_error *error);

/* Call between operations: keeps the clusters that the library allocates close together. */
void mr_ntfs_steer_allocation(struct mr_ntfs_mount *mount);

/* A name in the form that the library takes. */
struct mr_ntfs_name {
    ntfschar units[MR_NTFS_MAX_NAME_UNITS + 1];
    uint8_t length;
};

/* False if the text is not WTF-8, is too long or has a NUL. */
bool mr_ntfs_name_from(struct mr_bytes text, struct mr_ntfs_name *name);

#endif
