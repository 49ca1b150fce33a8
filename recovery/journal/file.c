/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "journal/file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <time.h>
#include <unistd.h>

#include "os/file.h"

/* FAT's files end at 4 GiB. */
#define DEFAULT_PART_BYTES (2 * MR_GIB)
#define WRITE_BEHIND_BYTES (4 * MR_MIB)
/* Linux 6.1 does not export it. */
#define EXT4_IOC_CHECKPOINT _IOW('f', 43, uint32_t)

struct part_name {
    char text[MR_PATH_BYTES + 24];
};

static struct part_name name_of(const char *path, size_t part, bool is_draft)
{
    struct part_name name;

    if (part)
        snprintf(name.text, sizeof name.text, "%s.%zu", path, part);
    else
        snprintf(name.text, sizeof name.text, "%s%s", path, is_draft ? MR_PARTIAL_SUFFIX : "");
    return name;
}

static void remove_draft_of(const char *path)
{
    for (size_t part = 1; unlink(name_of(path, part, true).text) == 0; part++)
        continue;
    unlink(name_of(path, 0, true).text);
}

void mr_journal_remove_draft(const char *partial_path)
{
    const int fd = open(partial_path, O_RDWR | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW);
    char path[MR_PATH_BYTES];

    if (fd < 0)
        return;
    snprintf(path, sizeof path, "%.*s", (int)(strlen(partial_path) - strlen(MR_PARTIAL_SUFFIX)),
             partial_path);
    /* A rename that was cut off on FAT can leave both names, for the same clusters. */
    if (flock(fd, LOCK_EX | LOCK_NB) == 0 && access(path, F_OK) != 0)
        remove_draft_of(path);
    close(fd);
}

int mr_sync_directory(const char *directory, struct mr_error *error)
{
    const int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = 0;

    /* EINVAL: a network file system whose server has done it already. */
    if (fd < 0 || (fsync(fd) && errno != EINVAL))
        result = mr_fail_errno(error, "cannot sync the directory %s", directory);
    if (fd >= 0)
        close(fd);
    return result;
}

static int parts_read(struct mr_io *io, uint64_t at, void *buffer, size_t length,
                      struct mr_error *error)
{
    const struct mr_journal_file *file = (const struct mr_journal_file *)io;
    const uint64_t part_bytes = file->header.part_bytes;

    for (size_t done = 0, step; done < length; done += step, at += step) {
        step = (size_t)MR_MIN(length - done, part_bytes - at % part_bytes);
        if (mr_read_fully(file->parts.items[at / part_bytes], at % part_bytes,
                          (uint8_t *)buffer + done, step) != step) {
            mr_error_set_errno(error, errno ? errno : EIO, "cannot read the journal %s", io->name);
            return -1;
        }
    }
    return 0;
}

/* Journals hold users' data, hence the mode. */
static int add_part(struct mr_journal_file *file, struct mr_error *error)
{
    const struct part_name name =
        name_of(file->header.info.path, file->parts.count, file->is_draft);
    const int flags = file->is_draft ? O_WRONLY | O_CREAT | O_EXCL : O_RDONLY | O_NONBLOCK;

    if (MR_RESERVE(&file->parts, file->parts.count + 1, error))
        return -1;
    const int fd = open(name.text, flags | O_CLOEXEC, 0600);
    if (fd < 0)
        return mr_fail_errno(error, "cannot %s the journal %s", file->is_draft ? "create" : "open",
                             name.text);
    file->parts.items[file->parts.count++] = fd;
    return 0;
}

static int choose_name(struct mr_journal_header *header, const char *directory,
                       struct mr_error *error)
{
    struct mr_journal_info *info = &header->info;
    const time_t seconds = (time_t)(info->created_ns / 1000000000);
    const char *slash = directory[0] && directory[strlen(directory) - 1] == '/' ? "" : "/";
    char when[32] = "";
    struct tm fields;

    /* Early in a boot there may be no entropy yet; the id only has to differ from others. */
    if (getrandom(&header->id, sizeof header->id, GRND_NONBLOCK) != sizeof header->id)
        header->id = (uint64_t)mr_now_ns() ^ (uint64_t)getpid() << 40;
    if (gmtime_r(&seconds, &fields))
        strftime(when, sizeof when, "%Y%m%dT%H%M%SZ", &fields);
    const int length =
        snprintf(info->path, sizeof info->path, "%s%s%s-%s-%08" PRIx32 "%s", directory, slash,
                 info->purpose, when, (uint32_t)header->id, MR_JOURNAL_SUFFIX);
    if (length < 0 || (size_t)length >= sizeof info->path)
        return mr_fail(error, MR_E_REFUSED, "the path of the journal directory is too long");
    return 0;
}

int mr_journal_file_create(struct mr_journal_file *file, const char *directory,
                           struct mr_error *error)
{
    if (!file->header.part_bytes)
        file->header.part_bytes = DEFAULT_PART_BYTES;
    file->header.total_bytes = MR_JOURNAL_BATCHES_AT;
    if (choose_name(&file->header, directory, error))
        return -1;
    file->is_draft = true;
    if (add_part(file, error)) {
        file->is_draft = false;
        return -1;
    }
    flock(file->parts.items[0], LOCK_EX | LOCK_NB);
    return 0;
}

int mr_journal_file_append(struct mr_journal_file *file, struct mr_bytes bytes,
                           struct mr_error *error)
{
    struct mr_journal_header *header = &file->header;

    for (size_t done = 0, step; done < bytes.length; done += step, header->total_bytes += step) {
        const uint64_t part = header->total_bytes / header->part_bytes;
        const uint64_t at = header->total_bytes % header->part_bytes;

        step = (size_t)MR_MIN(bytes.length - done, header->part_bytes - at);
        if (part == file->parts.count && add_part(file, error))
            return -1;
        if (mr_write_fully(file->parts.items[part], at, bytes.data + done, step))
            return mr_fail_errno(error, "cannot write the journal %s", header->info.path);
        /* The disk takes what is complete while the next batches are being compressed. */
        const uint64_t behind = mr_round_down(at + step, WRITE_BEHIND_BYTES);
        if (behind > at)
            sync_file_range(file->parts.items[part], 0, (off_t)behind, SYNC_FILE_RANGE_WRITE);
    }
    return 0;
}

int mr_journal_file_publish(struct mr_journal_file *file, struct mr_error *error)
{
    const char *path = file->header.info.path;
    uint8_t start[MR_JOURNAL_BATCHES_AT] = {0};
    char directory[MR_PATH_BYTES];

    mr_journal_header_encode(&file->header, start);
    mr_journal_state_encode(file->header.id, MR_JOURNAL_UNFINISHED, start + MR_JOURNAL_STATE_AT);
    if (mr_write_fully(file->parts.items[0], 0, start, sizeof start))
        return mr_fail_errno(error, "cannot write the journal %s", path);
    for (size_t part = 0; part < file->parts.count; part++) {
        if (fsync(file->parts.items[part]))
            return mr_fail_errno(error, "cannot sync the journal %s", path);
    }
    snprintf(directory, sizeof directory, "%.*s", (int)(strrchr(path, '/') - path + 1), path);
    if (file->parts.count > 1 && mr_sync_directory(directory, error))
        return -1;
    if (rename(name_of(path, 0, true).text, path))
        return mr_fail_errno(error, "cannot name the journal %s", path);
    if (mr_sync_directory(directory, error)) {
        unlink(path);
        return -1;
    }
    file->is_draft = false;
    return 0;
}

void mr_journal_file_checkpoint(const struct mr_journal_file *file)
{
    struct statfs status;
    uint32_t no_flags = 0; /* the flags would discard or zero the log */

    /* It takes root and Linux 5.13. Without, the journal is as durable, only harder to find. */
    if (fstatfs(file->parts.items[0], &status) == 0 && status.f_type == EXT4_SUPER_MAGIC)
        ioctl(file->parts.items[0], EXT4_IOC_CHECKPOINT, &no_flags);
}

static uint64_t regular_size(int fd)
{
    struct stat status;

    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? (uint64_t)status.st_size : 0;
}

int mr_journal_file_open(struct mr_journal_file *file, const char *path, struct mr_error *error)
{
    struct mr_journal_header header;

    snprintf(file->header.info.path, MR_PATH_BYTES, "%s", path);
    if (add_part(file, error))
        return -1;
    file->header.part_bytes = UINT64_MAX;
    file->io = (struct mr_io){.name = file->header.info.path,
                              .size_bytes = regular_size(file->parts.items[0]),
                              .read = parts_read};
    if (mr_journal_header_read(&file->io, &header, error))
        return -1;
    memcpy(header.info.path, file->header.info.path, MR_PATH_BYTES);
    file->header = header;
    file->io.size_bytes = 0;
    return 0;
}

int mr_journal_file_open_parts(struct mr_journal_file *file, struct mr_error *error)
{
    const struct mr_journal_header *header = &file->header;
    const uint64_t part_count = mr_divide_up(header->total_bytes, header->part_bytes);

    for (size_t part = 0; part < part_count; part++) {
        const uint64_t left = header->total_bytes - part * header->part_bytes;

        if (part && add_part(file, error))
            return mr_advise(error, "A long journal is in several files: keep them together.");
        if (regular_size(file->parts.items[part]) < MR_MIN(left, header->part_bytes))
            return mr_fail(error, MR_E_CORRUPT, "the journal %s is cut short",
                           name_of(header->info.path, part, false).text);
    }
    file->io.size_bytes = header->total_bytes;
    return 0;
}

int mr_journal_file_mark(struct mr_journal_file *file, enum mr_journal_state state,
                         struct mr_error *error)
{
    const int fd = open(file->header.info.path, O_WRONLY | O_CLOEXEC);
    uint8_t bytes[MR_JOURNAL_STATE_BYTES];
    int result = 0;

    mr_journal_state_encode(file->header.id, state, bytes);
    if (fd < 0 || mr_write_fully(fd, MR_JOURNAL_STATE_AT, bytes, sizeof bytes) || fdatasync(fd))
        result = mr_fail_errno(error, "cannot update the journal %s", file->header.info.path);
    else
        file->header.info.state = state;
    if (fd >= 0)
        close(fd);
    return result;
}

void mr_journal_file_close(struct mr_journal_file *file)
{
    for (size_t part = 0; part < file->parts.count; part++)
        close(file->parts.items[part]);
    if (file->is_draft)
        remove_draft_of(file->header.info.path);
    file->is_draft = false;
    MR_RELEASE(&file->parts);
}
