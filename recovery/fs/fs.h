/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A file system as the rest of the engine sees it: one table of operations for each family. */
#ifndef MR_FS_FS_H
#define MR_FS_FS_H

#include "base/io.h"
#include "base/observer.h"
#include "base/ranges.h"
#include "fs/check.h"
#include "fs/salvage.h"
#include "fs/writer.h"
#include "snapshot/build.h"

/* All of these can be read; only a clean volume may be written. */
enum mr_condition {
    MR_CONDITION_CLEAN,
    MR_CONDITION_DIRTY,       /* marked for checking, or its log is unclean */
    MR_CONDITION_HIBERNATED,  /* fast start-up too */
    MR_CONDITION_UNREPLAYED,  /* the journal holds changes: replay it in an overlay to read */
    MR_CONDITION_UNSUPPORTED, /* a feature that the writer cannot keep right */
};

/* In bytes from the volume's start. */
struct mr_usage {
    /* All that a file may not be given: whole clusters, and what lies past the last one. */
    struct mr_ranges used;
    /* The part of that which is set aside but need not have been written: lazy inode tables. */
    struct mr_ranges reserved;
    /* Metadata of which something changes whenever the volume is used. */
    struct mr_ranges witness;
};

/* What a write to a volume would cost besides the files that its reader sees. Starts zeroed. */
struct mr_hazards {
    bool log_has_more;      /* changes that are only in its log, and that `replay` does not apply */
    bool held_elsewhere;    /* it is marked as mounted by another machine */
    bool has_shadow_copies; /* earlier versions of it, which a write from outside Windows spoils */
};

struct mr_read_options {
    bool keep_small; /* streams inside records become MR_PLACE_KEPT */
    /*
     * Unless NULL, read only these nodes (ids in ascending order), pass over those not in use, and
     * leave the snapshot unfinished. Names come only where the record holds them, as on NTFS.
     */
    const uint32_t *only_ids;
    size_t only_count;
    const struct mr_observer *observer;
};

/* `volume` is always an mr_io that starts at the volume's first byte. */
struct mr_fs {
    /* The reader, which every file system has. It is enough for snapshots and for copying out. */

    enum mr_family family;
    const char *const *types; /* what libblkid calls it; ends with NULL */
    uint32_t root_id;
    /*
     * Its files have no lasting numbers and no time of change. A file cannot then be followed from
     * one reading to the next, as a base, a mounted volume and the search for newer work need.
     */
    bool lacks_records;

    /*
     * Fills all of `info` but partition_number and offset_bytes. MR_E_NOT_FOUND when this is
     * another format, MR_E_CORRUPT when it is ours but too damaged to open. Cheap.
     */
    int (*describe)(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                    struct mr_error *error);
    /*
     * Adds the users' files, without hashes, to a snapshot whose header.volume is set, and finishes
     * it. A bad record is skipped, counted in skipped_count and told to the observer.
     */
    int (*read)(struct mr_io *volume, const struct mr_read_options *options,
                struct mr_snapshot *snapshot, struct mr_error *error);
    /* Leaves the sets tidy. */
    int (*usage)(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error);

    /*
     * Writes to `folded` (MR_FOLDED_BYTES) a key that is equal for names that clash in a directory
     * with these native flags, and returns its length.
     */
    size_t (*fold_name)(uint32_t directory_flags, struct mr_bytes name, uint8_t *folded);
    struct mr_abilities abilities;

    /* Each of these may be NULL. */

    /* Makes an MR_CONDITION_UNREPLAYED volume current. `overlay` is writable and not the disk. */
    int (*replay)(struct mr_io *overlay, struct mr_error *error);
    /*
     * Copies an MR_PLACE_RECORD stream's content out of its record, given as it lies on the disk.
     * Attempt 0 parses the record, in use or deleted, and is false unless it still is that node's
     * and the size agrees. Later attempts guess, for a hash to judge, as a deletion may have moved
     * the data and a fault broken the record; they are false when no guess is left.
     */
    bool (*extract)(struct mr_bytes record, const struct mr_snapshot *snapshot, uint32_t stream,
                    uint32_t attempt, uint8_t *content);
    /* Sets those that apply. The volume has been replayed if it could be, and may not open at all.
     */
    void (*find_hazards)(struct mr_io *volume, struct mr_hazards *hazards);
    /* The bytes from its start to its end, if that is more than formatted_bytes. */
    uint64_t (*extent_bytes)(const struct mr_volume *info);
    /*
     * Gives places whose bytes follow from `info` alone, such as the copies of its boot sector, in
     * the order of their offsets. Returns how many, MR_MAX_LANDMARKS at most.
     */
    size_t (*list_landmarks)(const struct mr_volume *info, struct mr_sample *landmarks);
    /* Whether the file system keeps this name in its root for itself, such as $MFT. */
    bool (*reserves_name)(struct mr_bytes name);
    /* Faults go into `verdict`; failing means that the check could not run. */
    int (*check)(struct mr_io *volume, const struct mr_check_options *options,
                 struct mr_verdict *verdict, struct mr_error *error);
    const struct mr_salvager_ops *salvager;
    /* Restoring in place needs this and `check`. */
    const struct mr_writer_ops *writer;
    /*
     * A rebuild needs this too. It runs mkfs, never discarding, on a sparse file of the volume's
     * size, with the old geometry.
     */
    int (*format)(const char *scratch_path, const struct mr_volume *old, struct mr_error *error);
};

#define MR_FOLDED_BYTES 2048
#define MR_MAX_LANDMARKS 64

static inline bool mr_fs_can_write(const struct mr_fs *fs)
{
    return fs->writer && fs->check;
}

static inline bool mr_fs_can_rebuild(const struct mr_fs *fs)
{
    return mr_fs_can_write(fs) && fs->format;
}

void mr_usage_release(struct mr_usage *usage);

#endif
