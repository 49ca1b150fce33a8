/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The only way by which bytes reach a disk: the old and the new bytes of every block are made
 * durable elsewhere first. docs/journal-format.md specifies the file.
 */
#ifndef MR_JOURNAL_JOURNAL_H
#define MR_JOURNAL_JOURNAL_H

#include "base/limits.h"
#include "base/observer.h"
#include "disk/overlay.h"
#include "disk/probe.h"

/* Changes staged in an overlay on `range` of a device. The sets count from the range's start. */
struct mr_commit {
    struct mr_device *device; /* writable, with the range claimed */
    const struct mr_disk *disk;
    struct mr_range range;
    struct mr_overlay *overlay;
    const struct mr_ranges *live;    /* what the present file system uses: written last */
    const struct mr_ranges *witness; /* hashed, to tell later whether the volume has been used */
    const char *purpose;             /* "restore", "rebuild", "table" */
    const char *directory;
    uint64_t part_bytes; /* where a long journal is split into files; 0 for a size that FAT takes */
};

/*
 * Refuses, before any work is done, a directory that cannot be made or written, that lies in
 * `range`, or that has an unfinished journal for this range (which it names) that can still be
 * replayed. With a read-only device, for a dry run, it neither makes nor tries the directory.
 */
int mr_journal_prepare(const char *directory, struct mr_device *device, const struct mr_disk *disk,
                       struct mr_range range, const struct mr_observer *observer,
                       struct mr_error *error);

/*
 * Journals and writes the blocks that differ. `path` is empty if none does, or if it failed with
 * the disk unchanged; otherwise it names the journal, as any error does. A cancel is heard only
 * until the first write to the disk.
 */
int mr_journal_commit(const struct mr_commit *commit, const struct mr_observer *observer,
                      char path[MR_PATH_BYTES], struct mr_error *error);

/* The numbers are part of the file format. */
enum mr_journal_state {
    MR_JOURNAL_UNFINISHED, /* cut off, either way: resume or undo it */
    MR_JOURNAL_DONE,
    MR_JOURNAL_UNDONE,
};

struct mr_journal_info {
    char path[MR_PATH_BYTES];
    enum mr_journal_state state;
    char purpose[16];
    int64_t created_ns;
    struct mr_disk_identity disk;
    struct mr_range range; /* from the start of the whole disk */
    uint64_t changed_bytes;
};

struct mr_journals {
    struct mr_journal_info *items;
    size_t count;
    size_t capacity;
};

/* Adds the journals of a directory, newest first; with `disk`, only those made on it. */
int mr_journal_list(const char *directory, const struct mr_disk *disk, struct mr_journals *journals,
                    struct mr_error *error);

enum mr_direction {
    MR_RESUME,
    MR_UNDO,
};

struct mr_replay;

/*
 * Opens and claims the device, and confirms that the journal (or a directory's newest for this
 * device) is whole and that the volume has not been used since. Writes nothing.
 */
int mr_replay_open(const char *journal, const char *device_path, enum mr_direction direction,
                   bool dry_run, const struct mr_observer *observer, struct mr_replay **replay,
                   struct mr_error *error);
/* Whether that failed for good: the journal is damaged, or the volume has changed since. */
bool mr_journal_is_stale(const struct mr_error *error);
const struct mr_journal_info *mr_replay_journal(const struct mr_replay *replay);
const struct mr_disk *mr_replay_disk(const struct mr_replay *replay);
/* What is still to be written; 0 when the disk is already as asked. */
uint64_t mr_replay_pending_bytes(const struct mr_replay *replay);
/* Call it with nothing pending too, to flush and to bring the journal's state up to date. */
int mr_replay_run(struct mr_replay *replay, struct mr_error *error);
/* Accepts NULL. */
void mr_replay_close(struct mr_replay *replay);

#endif
