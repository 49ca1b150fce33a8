/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "journal/directory.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "journal/examine.h"
#include "journal/file.h"
#include "os/file.h"

bool mr_journal_fits(const struct mr_journal_info *info, const struct mr_disk *disk)
{
    return info->range.start >= disk->start_bytes &&
           info->range.end - disk->start_bytes <= disk->size_bytes;
}

bool mr_journal_made_on(const struct mr_journal_info *info, const struct mr_disk *disk)
{
    const struct mr_disk_identity *now = &disk->identity;

    return mr_journal_fits(info, disk) && info->disk.size_bytes == now->size_bytes &&
           strcmp(info->disk.serial, now->serial) == 0 &&
           (now->serial[0] || strcmp(info->disk.model, now->model) == 0);
}

static int offer_resume(const char *journal, struct mr_error *error)
{
    snprintf(error->journal, sizeof error->journal, "%s", journal);
    mr_error_advise(error, "Do not mount or use the volume until the work is finished or undone.");
    return mr_offer(error, MR_DO_RESUME);
}

int mr_journal_fail_partly_written(const char *journal, struct mr_error *error)
{
    error->disk = MR_DISK_CHANGED;
    /* Nothing else may be tried on a volume in this state. */
    error->actions = 0;
    return offer_resume(journal, error);
}

static bool ends_with(const char *text, const char *suffix)
{
    const size_t length = strlen(text);

    return length >= strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}

/* Gives the path of the next entry that has the suffix. */
static bool next_named(DIR *listing, const char *directory, const char *suffix,
                       char path[MR_PATH_BYTES])
{
    for (const struct dirent *entry; (entry = readdir(listing));) {
        if (ends_with(entry->d_name, suffix) &&
            snprintf(path, MR_PATH_BYTES, "%s%s%s", directory, ends_with(directory, "/") ? "" : "/",
                     entry->d_name) < MR_PATH_BYTES)
            return true;
    }
    return false;
}

static int newest_first(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_journal_info *)right)->created_ns,
                      ((const struct mr_journal_info *)left)->created_ns);
}

int mr_journal_list(const char *directory, const struct mr_disk *disk, struct mr_journals *journals,
                    struct mr_error *error)
{
    DIR *listing = opendir(directory);
    char path[MR_PATH_BYTES];
    int result = 0;

    if (!listing)
        return mr_fail_errno(error, "cannot read the journal directory %s", directory);
    while (result == 0 && next_named(listing, directory, MR_JOURNAL_SUFFIX, path)) {
        struct mr_journal_file file = {0};

        if (mr_journal_file_open(&file, path, error) == 0 &&
            (!disk || mr_journal_made_on(&file.header.info, disk)))
            result = MR_PUSH(journals, file.header.info, error);
        mr_journal_file_close(&file);
    }
    closedir(listing);
    MR_SORT(journals, newest_first);
    return result;
}

static void remove_drafts(const char *directory)
{
    DIR *listing = opendir(directory);
    char path[MR_PATH_BYTES];

    if (!listing)
        return;
    while (next_named(listing, directory, MR_JOURNAL_SUFFIX MR_PARTIAL_SUFFIX, path))
        mr_journal_remove_draft(path);
    closedir(listing);
}

/* A journal is only as durable as the names that lead to it, so each new one is synced. */
static int make_directories(const char *directory, struct mr_error *error)
{
    char path[MR_PATH_BYTES + 4];

    for (size_t end = 1; end <= strlen(directory); end++) {
        if (directory[end] != '/' && directory[end] != '\0')
            continue;
        snprintf(path, sizeof path, "%.*s", (int)end, directory);
        if (access(path, F_OK) == 0)
            continue;
        if (mkdir(path, 0700) && errno != EEXIST)
            return mr_fail_errno(error, "cannot make the journal directory %s", directory);
        snprintf(path + end, sizeof path - end, "/..");
        if (mr_sync_directory(path, error))
            return -1;
    }
    return 0;
}

static int try_writing(const char *directory, struct mr_error *error)
{
    static const uint8_t smallest_journal[MR_JOURNAL_BATCHES_AT + MR_OVERLAY_BLOCK_BYTES];
    char path[MR_PATH_BYTES + 32];
    int result = 0;

    snprintf(path, sizeof path, "%s/.madrescue-XXXXXX", directory);
    const int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0 || mr_write_fully(fd, 0, smallest_journal, sizeof smallest_journal))
        result = mr_fail_errno(error, "cannot write in the journal directory %s", directory);
    if (fd >= 0) {
        close(fd);
        unlink(path);
    }
    return result;
}

static int make_usable(const char *directory, const struct mr_observer *observer,
                       struct mr_error *error)
{
    struct statfs status;

    remove_drafts(directory);
    if (make_directories(directory, error) || try_writing(directory, error))
        return mr_offer(error, MR_DO_OTHER_JOURNAL);
    if (statfs(directory, &status) == 0 &&
        (status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC))
        mr_notice(observer,
                  "The journal directory %s is in memory: after a power cut or a reboot, this run "
                  "can be neither resumed nor undone.",
                  directory);
    return 0;
}

bool mr_journal_is_stale(const struct mr_error *error)
{
    return error->cause == MR_E_REFUSED || error->cause == MR_E_CORRUPT;
}

/* A journal that can no longer be replayed must not stand in the way for ever. */
static int refuse_if_replayable(const char *path, struct mr_device *device,
                                const struct mr_disk *disk, const struct mr_observer *observer,
                                struct mr_error *error)
{
    struct mr_journal_file file = {0};
    struct mr_examination examination = {
        .journal = &file.io, .header = &file.header, .device = mr_device_io(device)};

    int result =
        mr_journal_file_open(&file, path, error) || mr_journal_file_open_parts(&file, error);
    if (result == 0) {
        examination.origin_bytes = file.header.info.range.start - disk->start_bytes;
        result = mr_examine(&examination, observer, error);
    }
    mr_examination_release(&examination);
    mr_journal_file_close(&file);
    if (result == 0) {
        mr_error_set(error, MR_E_REFUSED,
                     "an earlier run on %s was cut off, and its journal %s is "
                     "unfinished",
                     disk->path, path);
        return offer_resume(path, error);
    }
    if (!mr_journal_is_stale(error))
        return -1;
    mr_notice(observer, "Passing over an unfinished journal that can no longer be used: %s.",
              error->what);
    return 0;
}

static int refuse_unfinished(const char *directory, struct mr_device *device,
                             const struct mr_disk *disk, struct mr_range range,
                             const struct mr_observer *observer, struct mr_error *error)
{
    struct mr_journals journals = {0};
    int result = mr_journal_list(directory, disk, &journals, error);

    if (result && error->cause == MR_E_NOT_FOUND)
        result = 0;
    for (size_t i = 0; result == 0 && i < journals.count; i++) {
        const struct mr_journal_info *info = &journals.items[i];

        if (info->state == MR_JOURNAL_UNFINISHED &&
            info->range.start < disk->start_bytes + range.end &&
            disk->start_bytes + range.start < info->range.end)
            result = refuse_if_replayable(info->path, device, disk, observer, error);
    }
    MR_RELEASE(&journals);
    return result;
}

int mr_journal_prepare(const char *directory, struct mr_device *device, const struct mr_disk *disk,
                       struct mr_range range, const struct mr_observer *observer,
                       struct mr_error *error)
{
    if (!directory || !directory[0] || strlen(directory) >= MR_PATH_BYTES - 128) {
        mr_error_set(error, MR_E_USAGE, "the name of the journal directory is empty or too long");
        return mr_offer(error, MR_DO_OTHER_JOURNAL);
    }
    if (mr_device_holds_path(device, range, directory)) {
        mr_error_set(error, MR_E_REFUSED,
                     "the journal directory %s lies on %s, which is to be written", directory,
                     disk->path);
        return mr_offer(error, MR_DO_OTHER_JOURNAL);
    }
    /* A dry run leaves no trace. */
    if (mr_device_io(device)->write && make_usable(directory, observer, error))
        return -1;
    return refuse_unfinished(directory, device, disk, range, observer, error);
}
