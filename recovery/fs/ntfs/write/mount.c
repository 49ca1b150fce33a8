/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/mount.h"

#include "base/text.h"

/* What libntfs-3g 2022.10.3 leaves free after each new attribute, so that it can grow. */
#define LIBRARY_SKIP_CLUSTERS 4096

static int device_open(struct ntfs_device *device, int flags)
{
    (void)flags;
    NDevSetOpen(device);
    return 0;
}

static int device_close(struct ntfs_device *device)
{
    NDevClearOpen(device);
    return 0;
}

static s64 device_seek(struct ntfs_device *device, s64 offset, int whence)
{
    struct mr_ntfs_mount *mount = device->d_private;

    if (whence != SEEK_SET || offset < 0 || (uint64_t)offset > mount->io->size_bytes) {
        errno = EINVAL;
        return -1;
    }
    mount->position = offset;
    return offset;
}

static s64 note_failure(struct mr_ntfs_mount *mount, const struct mr_error *error)
{
    if (mount->io_failure.cause == MR_E_NONE)
        mount->io_failure = *error;
    errno = EIO;
    return -1;
}

static s64 device_pread(struct ntfs_device *device, void *buffer, s64 count, s64 offset)
{
    struct mr_ntfs_mount *mount = device->d_private;
    struct mr_error error;

    if (mr_io_read(mount->io, (uint64_t)offset, buffer, (size_t)count, &error))
        return note_failure(mount, &error);
    return count;
}

static s64 device_pwrite(struct ntfs_device *device, const void *buffer, s64 count, s64 offset)
{
    struct mr_ntfs_mount *mount = device->d_private;
    struct mr_error error;

    if (mr_io_write(mount->io, (uint64_t)offset, buffer, (size_t)count, &error))
        return note_failure(mount, &error);
    return count;
}

static int device_sync(struct ntfs_device *device)
{
    (void)device;
    return 0;
}

static int device_ioctl(struct ntfs_device *device, unsigned long request, void *argument)
{
    (void)device;
    (void)request;
    (void)argument;
    errno = EOPNOTSUPP;
    return -1;
}

/* The library's read, write and stat are used only by its utilities. */
static struct ntfs_device_operations operations = {
    .open = device_open,
    .close = device_close,
    .seek = device_seek,
    .pread = device_pread,
    .pwrite = device_pwrite,
    .sync = device_sync,
    .ioctl = device_ioctl,
};

void mr_ntfs_explain(const struct mr_ntfs_mount *mount, const char *action, struct mr_error *error)
{
    const int errnum = errno ? errno : EIO;

    if (mount->io_failure.cause != MR_E_NONE) {
        *error = mount->io_failure;
        mr_error_prefix(error, "cannot %s", action);
    } else if (errnum == ENOSPC) {
        mr_error_set(error, MR_E_NO_SPACE,
                     "cannot %s: too little space is free in both the old and the new file system",
                     action);
    } else {
        mr_error_set_errno(error, errnum, "cannot %s on %s", action, mount->io->name);
    }
}

void mr_ntfs_report_loss(const struct mr_ntfs_mount *mount, const char *format, ...)
{
    char what[1024];
    va_list arguments;

    if (!mount->listener.lost)
        return;
    va_start(arguments, format);
    vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);
    mount->listener.lost(mount->listener.context, what);
}

int mr_ntfs_mount(struct mr_ntfs_mount *mount, struct mr_io *io, struct mr_error *error)
{
    mount->io = io;
    if (mr_ntfs_mft_open(&mount->mft, io, error))
        return -1;
    mount->device = ntfs_device_alloc(io->name, 0, &operations, mount);
    if (!mount->device)
        return mr_fail_memory(error);
    mount->vol = ntfs_device_mount(mount->device, NTFS_MNT_NONE);
    if (!mount->vol)
        return mr_ntfs_fail(mount, "open the NTFS file system", error);
    ntfs_create_lru_caches(mount->vol);
    /* Without this, the library will not let the index of an encrypted directory grow. */
    mount->vol->efs_raw = TRUE;
    /* The library mounts a dirty volume without a word. */
    if (mount->vol->flags & VOLUME_IS_DIRTY)
        return mr_fail(error, MR_E_REFUSED, "%s is marked for checking by Windows", io->name);
    if (!mount->vol->secure_ni)
        return mr_fail(error, MR_E_UNSUPPORTED, "%s has no usable $Secure", io->name);
    mount->allocation_cursor = mount->vol->data1_zone_pos;
    return 0;
}

int mr_ntfs_unmount(struct mr_ntfs_mount *mount, struct mr_error *error)
{
    int status = mr_ntfs_leave(mount, error);

    /* An error that the library swallowed still means that something was not written. */
    if (mount->vol && (ntfs_umount(mount->vol, FALSE) || mount->io_failure.cause) && status == 0)
        status = mr_ntfs_fail(mount, "finish the NTFS file system", error);
    if (!mount->vol && mount->device) {
        NDevClearOpen(mount->device);
        ntfs_device_free(mount->device);
    }
    mr_ntfs_mft_release(&mount->mft);
    return status;
}

int mr_ntfs_leave(struct mr_ntfs_mount *mount, struct mr_error *error)
{
    ntfs_inode *directory = mount->directory;

    if (!directory)
        return 0;
    mount->directory = NULL;
    /* Filling a directory changes nothing that its own entry records: it keeps its times. */
    NInoFileNameClearDirty(directory);
    return ntfs_inode_close(directory) ? mr_ntfs_fail(mount, "write a directory", error) : 0;
}

int mr_ntfs_enter(struct mr_ntfs_mount *mount, uint32_t id, struct mr_error *error)
{
    if (mount->directory && mount->directory->mft_no == id)
        return 0;
    if (mr_ntfs_leave(mount, error))
        return -1;
    mount->directory = ntfs_inode_open(mount->vol, id);
    return mount->directory ? 0 : mr_ntfs_fail(mount, "open a directory", error);
}

void mr_ntfs_steer_allocation(struct mr_ntfs_mount *mount)
{
    ntfs_volume *vol = mount->vol;

    /* With the gaps, every directory would cost a seek, now and whenever it is read. */
    if (vol->data1_zone_pos > mount->allocation_cursor + LIBRARY_SKIP_CLUSTERS)
        vol->data1_zone_pos -= LIBRARY_SKIP_CLUSTERS;
    mount->allocation_cursor = vol->data1_zone_pos;
    /* It takes one hole from each part of the bitmap, and then believes a zone to be full. */
    vol->full_zones = 0;
}

bool mr_ntfs_name_from(struct mr_bytes text, struct mr_ntfs_name *name)
{
    const size_t length = mr_wtf8_to_utf16le(text, (uint8_t *)name->units, MR_NTFS_MAX_NAME_UNITS);

    if (length == SIZE_MAX || (text.length && memchr(text.data, 0, text.length)))
        return false;
    name->units[length] = 0;
    name->length = (uint8_t)length;
    return true;
}
