/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/device_private.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <stdalign.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/bytes.h"
#include "os/file.h"
#include "os/linux/sysfs.h"

/* The unit in which a read error is located and remembered. */
#define PAGE_BYTES 4096U
/* Once this many reads in a row have failed, the bad area is sampled, not read through. */
#define LONG_STREAK 12U
#define MAX_STRIDE_BYTES MR_MIB

int mr_device_reopen(const struct mr_device *device, int flags)
{
    const int fd = open(device->path, flags | O_CLOEXEC);
    struct stat status;

    if (fd < 0 || (fstat(fd, &status) == 0 && status.st_ino == device->status.st_ino &&
                   status.st_dev == device->status.st_dev))
        return fd;
    close(fd);
    errno = ESTALE;
    return -1;
}

void mr_device_drop_stale_cache(const struct mr_device *device)
{
    struct mr_sysfs_walk walk;
    dev_t partition;

    if (!S_ISBLK(device->status.st_mode))
        return;
    mr_sysfs_walk_related(&walk, device->status.st_rdev, ".");
    if (mr_sysfs_next(&walk, &partition))
        posix_fadvise(device->fd, 0, 0, POSIX_FADV_DONTNEED);
    mr_sysfs_end(&walk);
}

uint64_t mr_device_failed_reads(const struct mr_device *device)
{
    return atomic_load(&device->failed_reads);
}

static int unreadable(struct mr_device *device, uint64_t offset_bytes, struct mr_error *error)
{
    atomic_fetch_add(&device->failed_reads, 1);
    mr_error_set_errno(error, EIO, "cannot read %s at byte %" PRIu64, device->path, offset_bytes);
    mr_error_advise(error,
                    "If the disk is failing, copy it with GNU ddrescue and work on the copy.");
    return mr_offer(error, MR_DO_USE_MAPFILE);
}

/* The first byte of a request that is known to be bad, or UINT64_MAX. The lock is held. */
static uint64_t first_bad(const struct mr_device *device, uint64_t offset_bytes, uint64_t length)
{
    if (!mr_ranges_overlap(&device->bad, offset_bytes, length))
        return UINT64_MAX;
    const uint64_t start = device->bad.items[mr_ranges_seek(&device->bad, offset_bytes)].start;
    return MR_MAX(offset_bytes, start);
}

static uint64_t find_bad(struct mr_device *device, uint64_t offset_bytes, uint64_t length_bytes)
{
    if (!atomic_load(&device->has_bad))
        return UINT64_MAX;
    pthread_mutex_lock(&device->bad_lock);
    const uint64_t at = first_bad(device, offset_bytes, length_bytes);
    pthread_mutex_unlock(&device->bad_lock);
    return at;
}

bool mr_device_known_bad(struct mr_device *device, uint64_t offset_bytes, uint64_t length_bytes)
{
    return find_bad(device, offset_bytes, length_bytes) != UINT64_MAX;
}

/* Past the cache where that can be done: the cache reads ahead, and fails in larger units. */
static bool try_page(const struct mr_device *device, uint64_t start, uint8_t *page)
{
    const size_t length = (size_t)MR_MIN(PAGE_BYTES, device->io.size_bytes - start);
    const bool direct = device->direct_fd >= 0 && S_ISBLK(device->status.st_mode) &&
                        device->sector_bytes <= PAGE_BYTES;
    const int fd = direct ? device->direct_fd : device->fd;

    return mr_read_fully(fd, start, page, length) == length;
}

/*
 * Where the bad area that has just been met at `start` is taken to end. Only failures that climb
 * the disk with no good read between them make a streak, so scattered bad sectors never do.
 */
static uint64_t bad_area_end(struct mr_device *device, uint64_t start, uint8_t *page)
{
    struct mr_range *streak = &device->streak;

    if (!device->failures_in_a_row || start < streak->end ||
        start - streak->end > MAX_STRIDE_BYTES) {
        device->failures_in_a_row = 0;
        streak->start = start;
    }
    streak->end = start + PAGE_BYTES;
    if (++device->failures_in_a_row < LONG_STREAK)
        return streak->end;
    for (uint64_t stride = MR_MIN(start - streak->start, MAX_STRIDE_BYTES); stride >= PAGE_BYTES;
         stride /= 2) {
        const uint64_t ahead = mr_round_down(start + stride, PAGE_BYTES);

        if (ahead < device->io.size_bytes && first_bad(device, ahead, PAGE_BYTES) == UINT64_MAX &&
            !try_page(device, ahead, page)) {
            streak->end = ahead + PAGE_BYTES;
            break;
        }
    }
    return streak->end;
}

static int add_bad_locked(struct mr_device *device, const struct mr_ranges *bad,
                          struct mr_error *error)
{
    if (bad->count)
        atomic_store(&device->has_bad, true);
    return mr_ranges_unite(&device->bad, bad, error);
}

int mr_device_add_bad(struct mr_device *device, const struct mr_ranges *bad, struct mr_error *error)
{
    pthread_mutex_lock(&device->bad_lock);
    const int result = add_bad_locked(device, bad, error);
    pthread_mutex_unlock(&device->bad_lock);
    return result;
}

/* Goes on page by page after a failed read, and stops at the first that is bad. The lock is held.
 */
static int read_by_pages(struct mr_device *device, uint64_t at, uint8_t *out, size_t length,
                         struct mr_error *error)
{
    alignas(PAGE_BYTES) uint8_t page[PAGE_BYTES];

    posix_fadvise(device->fd, 0, 0, POSIX_FADV_RANDOM);
    while (length) {
        const uint64_t start = mr_round_down(at, PAGE_BYTES);
        const size_t part = (size_t)MR_MIN(length, start + PAGE_BYTES - at);

        if (first_bad(device, at, part) != UINT64_MAX)
            return unreadable(device, at, error);
        if (!try_page(device, start, page)) {
            const uint64_t end = bad_area_end(device, start, page);
            struct mr_range area = {start, MR_MIN(end, device->io.size_bytes)};

            if (add_bad_locked(device, &(struct mr_ranges){&area, 1, 1}, error))
                return -1;
            return unreadable(device, at, error);
        }
        device->failures_in_a_row = 0;
        memcpy(out, page + (at - start), part);
        out += part;
        at += part;
        length -= part;
    }
    return 0;
}

static int read_through(struct mr_device *device, int fd, uint64_t offset_bytes, void *buffer,
                        size_t length, struct mr_error *error)
{
    const uint64_t bad_at = find_bad(device, offset_bytes, length);

    if (bad_at != UINT64_MAX)
        return unreadable(device, bad_at, error);
    /* Straight after a failure, the large read would only fail too, and as slowly. */
    size_t done = 0;
    if (!device->failures_in_a_row) {
        done = mr_read_fully(fd, offset_bytes, buffer, length);
        /* Not aligned as this device or file system wants it. */
        if (done < length && fd != device->fd && errno == EINVAL)
            done = mr_read_fully(device->fd, offset_bytes, buffer, length);
        if (done == length)
            return 0;
        if (errno == 0) {
            atomic_fetch_add(&device->failed_reads, 1);
            return mr_fail(error, MR_E_IO, "%s has shrunk or been unplugged", device->path);
        }
    }
    pthread_mutex_lock(&device->bad_lock);
    const int result =
        read_by_pages(device, offset_bytes + done, (uint8_t *)buffer + done, length - done, error);
    pthread_mutex_unlock(&device->bad_lock);
    return result;
}

static int device_read(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                       struct mr_error *error)
{
    struct mr_device *device = (struct mr_device *)io;

    return read_through(device, device->fd, offset_bytes, buffer, length, error);
}

static int device_read_past(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                            struct mr_error *error)
{
    struct mr_device *device = (struct mr_device *)io;

    return read_through(device, device->direct_fd, offset_bytes, buffer, length, error);
}

/* Of what the user may not write, Linux says that all is cached. */
static bool device_is_cached(struct mr_io *io, uint64_t offset_bytes)
{
    const off_t start = (off_t)mr_round_down(offset_bytes, (uint64_t)sysconf(_SC_PAGESIZE));
    void *page = mmap(NULL, 1, PROT_NONE, MAP_SHARED, ((struct mr_device *)io)->fd, start);
    unsigned char state = 1;

    if (page != MAP_FAILED) {
        mincore(page, 1, &state);
        munmap(page, 1);
    }
    return state & 1;
}

static int device_write(struct mr_io *io, uint64_t offset_bytes, const void *buffer, size_t length,
                        struct mr_error *error)
{
    const struct mr_device *device = (const struct mr_device *)io;

    if (!mr_ranges_cover(&device->claimed, offset_bytes, length))
        return mr_fail(error, MR_E_REFUSED, "byte %" PRIu64 " of %s is outside the claimed volume",
                       offset_bytes, device->path);
    if (mr_write_fully(device->fd, offset_bytes, buffer, length))
        return mr_fail_errno(error, "cannot write %s at byte %" PRIu64, device->path, offset_bytes);
    return 0;
}

static int refuse_open(const char *path, enum mr_access access, struct mr_error *error)
{
    const int errnum = errno;

    mr_error_set_errno(error, errnum, "cannot open %s%s", path,
                       access == MR_READ_WRITE ? " for writing" : "");
    if ((errnum == EACCES || errnum == EPERM) && geteuid() != 0)
        mr_error_advise(error, "Run this as root (with sudo), or get permission to use it.");
    else if (errnum == ENOENT)
        error->actions |= MR_DO_LIST_DISKS;
    else if (errnum == EBUSY || errnum == ETXTBSY)
        mr_error_advise(error, "It is mounted or in use: unmount it, or boot the rescue image.");
    else if (errnum == EROFS)
        mr_error_advise(error, "It is write-protected.");
    return mr_offer(error, errnum == EROFS ? MR_DO_COPY_OUT : 0);
}

static int measure(struct mr_device *device, enum mr_access access, struct mr_error *error)
{
    int sector_bytes = 512;
    int read_only = 0;

    if (fstat(device->fd, &device->status) || fcntl(device->fd, F_SETFL, 0))
        return mr_fail_errno(error, "cannot examine %s", device->path);
    if (S_ISREG(device->status.st_mode)) {
        device->io.size_bytes = (uint64_t)device->status.st_size;
    } else if (!S_ISBLK(device->status.st_mode)) {
        mr_error_set(error, MR_E_REFUSED, "%s is neither a block device nor an image file",
                     device->path);
        return mr_offer(error, MR_DO_LIST_DISKS);
    } else if (ioctl(device->fd, BLKGETSIZE64, &device->io.size_bytes) ||
               ioctl(device->fd, BLKSSZGET, &sector_bytes) ||
               ioctl(device->fd, BLKROGET, &read_only)) {
        return mr_fail_errno(error, "cannot find the size of %s", device->path);
    }
    if (!device->io.size_bytes)
        return mr_fail(error, MR_E_REFUSED, "%s is empty: it has no bytes at all", device->path);
    /* Linux opens a write-protected device for writing, and fails only the writes. */
    if (read_only && access == MR_READ_WRITE) {
        errno = EROFS;
        return refuse_open(device->path, access, error);
    }
    device->sector_bytes = (uint32_t)sector_bytes;
    return 0;
}

static int open_device(struct mr_device *device, const char *path, enum mr_access access,
                       struct mr_error *error)
{
    static const struct mr_bypass bypass = {device_is_cached, device_read_past};
    const bool writable = access == MR_READ_WRITE;

    device->path = strdup(path);
    if (!device->path)
        return mr_fail_memory(error);
    device->io = (struct mr_io){
        .name = device->path, .read = device_read, .write = writable ? device_write : NULL};
    /* O_NONBLOCK: neither hang on a FIFO nor close the tray of an optical drive. */
    device->fd = open(path, (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_NONBLOCK);
    if (device->fd < 0)
        return refuse_open(path, access, error);
    if (measure(device, access, error))
        return -1;
    mr_device_drop_stale_cache(device);
    device->direct_fd = mr_device_reopen(device, O_RDONLY | O_DIRECT);
    if (device->direct_fd >= 0)
        device->io.bypass = &bypass;
    return 0;
}

int mr_device_open(const char *path, enum mr_access access, struct mr_device **device,
                   struct mr_error *error)
{
    struct mr_device *opened = calloc(1, sizeof *opened);

    *device = NULL;
    if (!opened)
        return mr_fail_memory(error);
    opened->fd = opened->direct_fd = -1;
    pthread_mutex_init(&opened->bad_lock, NULL);
    if (open_device(opened, path, access, error)) {
        mr_device_close(opened);
        return -1;
    }
    *device = opened;
    return 0;
}

void mr_device_close(struct mr_device *device)
{
    if (!device)
        return;
    if (device->fd >= 0)
        close(device->fd);
    if (device->direct_fd >= 0)
        close(device->direct_fd);
    for (size_t i = 0; i < device->holds.count; i++)
        close(device->holds.items[i]);
    MR_RELEASE(&device->holds);
    mr_ranges_release(&device->claimed);
    mr_ranges_release(&device->bad);
    pthread_mutex_destroy(&device->bad_lock);
    free(device->path);
    free(device);
}

struct mr_io *mr_device_io(struct mr_device *device)
{
    return &device->io;
}

const char *mr_device_path(const struct mr_device *device)
{
    return device->path;
}

int mr_device_flush(struct mr_device *device, struct mr_error *error)
{
    if (fdatasync(device->fd))
        return mr_fail_errno(error, "cannot flush what was written to %s", device->path);
    /* What the partitions' own caches hold is now out of date. */
    for (size_t i = 0; !device->holds_all && i < device->holds.count; i++)
        posix_fadvise(device->holds.items[i], 0, 0, POSIX_FADV_DONTNEED);
    return 0;
}

void mr_device_start_flush(struct mr_device *device, struct mr_range range)
{
    sync_file_range(device->fd, (off_t)range.start, (off_t)(range.end - range.start),
                    SYNC_FILE_RANGE_WRITE);
}

void mr_device_settle(struct mr_device *device, struct mr_range range)
{
    /* An error here is that of the earlier write, whose bytes the reads will then not find. */
    if (device->io.write)
        fdatasync(device->fd);
    posix_fadvise(device->fd, (off_t)range.start, (off_t)(range.end - range.start),
                  POSIX_FADV_DONTNEED);
}

void mr_device_reread_table(struct mr_device *device, const struct mr_observer *observer)
{
    const int fd = device->holds_all ? device->holds.items[device->holds.count - 1] : device->fd;

    /* EINVAL: the kernel keeps no partitions for this device. */
    if (S_ISBLK(device->status.st_mode) && ioctl(fd, BLKRRPART) && errno != EINVAL)
        mr_notice(observer,
                  "The kernel still has the former partitions of %s (%s). Run `partprobe` "
                  "or reboot before using them.",
                  device->path, strerror(errno));
}

int mr_device_bad_ranges(struct mr_device *device, struct mr_ranges *bad, struct mr_error *error)
{
    pthread_mutex_lock(&device->bad_lock);
    const int result = mr_ranges_unite(bad, &device->bad, error);
    pthread_mutex_unlock(&device->bad_lock);
    return result;
}
