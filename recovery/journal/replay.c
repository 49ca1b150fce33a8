/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Resume and undo. What is left to do is told by the disk's bytes, never by the journal's state. */
#include <sys/stat.h>

#include "base/text.h"
#include "journal/directory.h"
#include "journal/examine.h"
#include "journal/file.h"

struct mr_replay {
    struct mr_device *device;
    struct mr_disk disk;
    struct mr_journal_file file;
    struct mr_examination examination;
    const struct mr_observer *observer;
};

/* A disk has another serial in another enclosure, and so has a copy; the bytes will decide. */
static const struct mr_journal_info *pick(const struct mr_journals *journals,
                                          const struct mr_disk *disk)
{
    const struct mr_journal_info *alike = NULL;

    for (size_t i = 0; i < journals->count; i++) {
        const struct mr_journal_info *info = &journals->items[i];

        if (mr_journal_made_on(info, disk))
            return info;
        if (!alike && mr_journal_fits(info, disk) &&
            info->disk.size_bytes == disk->identity.size_bytes)
            alike = info;
    }
    return alike;
}

static int open_journal(struct mr_replay *replay, const char *path, struct mr_error *error)
{
    struct mr_journals journals = {0};
    struct stat status;

    if (stat(path, &status) || !S_ISDIR(status.st_mode))
        return mr_journal_file_open(&replay->file, path, error);
    int result = mr_journal_list(path, NULL, &journals, error);
    const struct mr_journal_info *info = result ? NULL : pick(&journals, &replay->disk);
    if (info) {
        result = mr_journal_file_open(&replay->file, info->path, error);
    } else if (result == 0) {
        mr_error_set(error, MR_E_NOT_FOUND, "%s has no journal for %s", path, replay->disk.path);
        result = mr_advise(error, "Journals are kept beside the snapshot unless another place was "
                                  "chosen. A run that left none did not write to the disk.");
    }
    MR_RELEASE(&journals);
    return result;
}

static int refuse_other_disk(const struct mr_replay *replay, struct mr_error *error)
{
    const struct mr_journal_info *info = &replay->file.header.info;

    mr_error_set(error, MR_E_REFUSED,
                 "the journal %s was made on another disk or volume (%s, %s, serial %s), and does "
                 "not match %s",
                 info->path, info->disk.model, mr_size_text(info->disk.size_bytes).text,
                 info->disk.serial[0] ? info->disk.serial : "unknown", replay->disk.path);
    mr_error_advise(error, "Name the device that was written; if it is this one, it has been used "
                           "or changed since.");
    return mr_offer(error, MR_DO_LIST_DISKS);
}

static int examine(struct mr_replay *replay, struct mr_error *error)
{
    const struct mr_journal_info *info = &replay->file.header.info;
    struct mr_examination *examination = &replay->examination;

    if (!mr_journal_fits(info, &replay->disk))
        return refuse_other_disk(replay, error);
    const bool same_disk = mr_journal_made_on(info, &replay->disk);
    const struct mr_range range = {info->range.start - replay->disk.start_bytes,
                                   info->range.end - replay->disk.start_bytes};
    examination->origin_bytes = range.start;
    if (mr_device_claim(replay->device, range, error))
        return -1;
    mr_device_settle(replay->device, range);
    if (mr_examine(examination, replay->observer, error)) {
        if (error->cause != MR_E_REFUSED)
            return -1;
        if (!same_disk)
            return refuse_other_disk(replay, error);
        return mr_advise(error, "Going on would destroy what was written since. If later runs of "
                                "madrescue did that, undo them first; otherwise start a new "
                                "restore, which keeps what is there now.");
    }
    /* Blank sectors agree on any blank disk. */
    if (!same_disk && !examination->has_evidence)
        return refuse_other_disk(replay, error);
    if (!same_disk)
        mr_notice(
            replay->observer,
            "%s has another serial number or size than the journal's disk, but the same bytes "
            "wherever the journal looks: it is taken to be that disk or a copy of it.",
            replay->disk.path);
    return 0;
}

int mr_replay_open(const char *journal, const char *device_path, enum mr_direction direction,
                   bool dry_run, const struct mr_observer *observer, struct mr_replay **replay,
                   struct mr_error *error)
{
    struct mr_replay *opened = calloc(1, sizeof *opened);

    *replay = NULL;
    if (!opened)
        return mr_fail_memory(error);
    opened->observer = observer;
    if (!mr_device_open(device_path, dry_run ? MR_READ_ONLY : MR_READ_WRITE, &opened->device,
                        error) &&
        !mr_disk_probe_raw(opened->device, &opened->disk, error) &&
        !open_journal(opened, journal, error) &&
        !mr_journal_file_open_parts(&opened->file, error)) {
        opened->examination = (struct mr_examination){.journal = &opened->file.io,
                                                      .header = &opened->file.header,
                                                      .device = mr_device_io(opened->device),
                                                      .direction = direction};
        if (examine(opened, error) == 0) {
            *replay = opened;
            return 0;
        }
    }
    if (error->cause == MR_E_CORRUPT) {
        mr_error_advise(error,
                        "Use another copy of the journal if there is one. Otherwise start a new "
                        "restore, which must be a rebuild if the volume is inconsistent.");
        error->actions |= MR_DO_RESTORE;
    }
    mr_replay_close(opened);
    return mr_fail_unchanged(error);
}

const struct mr_journal_info *mr_replay_journal(const struct mr_replay *replay)
{
    return &replay->file.header.info;
}

const struct mr_disk *mr_replay_disk(const struct mr_replay *replay)
{
    return &replay->disk;
}

uint64_t mr_replay_pending_bytes(const struct mr_replay *replay)
{
    return replay->examination.pending_bytes;
}

/* A journal on a read-only medium still serves; only its state falls behind. */
static bool mark(struct mr_replay *replay, enum mr_journal_state state)
{
    struct mr_error error;

    if (replay->file.header.info.state == state ||
        mr_journal_file_mark(&replay->file, state, &error) == 0)
        return true;
    mr_notice(replay->observer, "The journal will not show this run: %s.", error.what);
    return false;
}

static int write_kind(struct mr_replay *replay, enum mr_batch_kind kind, struct mr_meter *meter,
                      struct mr_error *error)
{
    if (mr_examination_write(&replay->examination, kind, meter, error))
        return -1;
    /* Even with nothing written: what an earlier run wrote may have got no further than a cache. */
    return mr_device_flush(replay->device, error);
}

int mr_replay_run(struct mr_replay *replay, struct mr_error *error)
{
    const struct mr_journal_info *info = &replay->file.header.info;
    const bool forward = replay->examination.direction == MR_RESUME;
    const uint64_t pending_bytes = replay->examination.pending_bytes;
    struct mr_meter meter;

    if (!mr_device_io(replay->device)->write)
        return mr_fail(error, MR_E_REFUSED, "%s is open for reading only", replay->disk.path);
    if (mr_check_cancel(replay->observer, error))
        return mr_fail_unchanged(error);
    const bool markable = !pending_bytes || mark(replay, MR_JOURNAL_UNFINISHED);
    mr_meter_start(&meter, replay->observer, "Writing to the disk", MR_UNIT_BYTES, pending_bytes);
    /* Either way, live metadata never points at free blocks that are in the other state. */
    const bool failed =
        write_kind(replay, forward ? MR_BATCH_FREE : MR_BATCH_LIVE, &meter, error) ||
        write_kind(replay, forward ? MR_BATCH_LIVE : MR_BATCH_FREE, &meter, error);
    mr_meter_finish(&meter);
    if (failed)
        return mr_journal_fail_partly_written(info->path, error);
    if (markable)
        mark(replay, forward ? MR_JOURNAL_DONE : MR_JOURNAL_UNDONE);
    if (strcmp(info->purpose, "table") == 0)
        mr_device_reread_table(replay->device, replay->observer);
    return 0;
}

void mr_replay_close(struct mr_replay *replay)
{
    if (!replay)
        return;
    mr_examination_release(&replay->examination);
    mr_journal_file_close(&replay->file);
    mr_disk_release(&replay->disk);
    mr_device_close(replay->device);
    free(replay);
}
