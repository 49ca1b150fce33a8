/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What is on the disk where the old volume was: the facts that the write policy judges. */
#ifndef MR_POLICY_SITUATION_H
#define MR_POLICY_SITUATION_H

#include "survey/current_fs.h"

/* What is in the old volume's place. */
enum mr_found {
    MR_FOUND_NOTHING,    /* no file system */
    MR_FOUND_SOUND,      /* one that can be written as it is */
    MR_FOUND_DAMAGED,    /* one of a kind that can be read, but inconsistent or corrupt */
    MR_FOUND_UNREADABLE, /* the disk fails to read some of its metadata */
    MR_FOUND_DIRTY,      /* not unmounted cleanly, or marked for checking */
    MR_FOUND_UNREPLAYED, /* its log holds changes that have not been applied */
    MR_FOUND_UNWRITABLE, /* it can be read, but has a feature that the writer cannot keep right */
    MR_FOUND_NO_WRITER,  /* sound, but of a kind that is only read: FAT and exFAT */
    MR_FOUND_HIBERNATED, /* by Windows */
    MR_FOUND_HIBERNATED_LINUX,
    MR_FOUND_HELD_ELSEWHERE, /* another machine has it mounted */
    MR_FOUND_FOREIGN,        /* a file system without a reader, swap, or the like */
    MR_FOUND_CONTAINER,
};

/* How the snapshot's partition table relates to the device. */
enum mr_saved_table {
    MR_SAVED_TABLE_NONE,
    MR_SAVED_TABLE_ON_PARTITION, /* the device is a partition, not a whole disk */
    MR_SAVED_TABLE_MOVED,        /* the old volume does not lie where that table puts it */
    MR_SAVED_TABLE_CURRENT,      /* the disk has it: the same kind, id and partitions */
    MR_SAVED_TABLE_DIFFERENT,
    MR_SAVED_TABLE_ENTRY,     /* none lists the old volume, which can be given an entry */
    MR_SAVED_TABLE_HAS_ENTRY, /* none lists it, but a partition starts there now */
    MR_SAVED_TABLE_NEW,       /* the table in question has been made for the volumes found */
};

/* A plain value that starts zeroed. */
struct mr_situation {
    char device[MR_PATH_BYTES];
    struct mr_range old_range; /* the part of the device that the old volume covers */
    bool is_in_halves;         /* a move of it was interrupted */
    bool failing;              /* some of the files' data cannot be read */

    /* The partition table. */
    enum mr_saved_table saved_table;
    int64_t origin_bytes;        /* where the old volume starts on the device */
    uint64_t saved_offset_bytes; /* where the saved table has it start */
    bool table_cuts;             /* that table would cut into or drop a volume */
    char cuts[700];              /* each of those, for people */
    char disk_mount_point[512];  /* of any volume on the device; empty if none is mounted */

    /* The volume. */
    struct mr_slot slot; /* what a restore in place or a rebuild would write to */
    enum mr_found found;
    struct mr_error fault;   /* what is wrong, if it is damaged, unreadable or a container */
    bool outside_partitions; /* `slot` is only the old volume's range */
    bool needs_partition;    /* no partition leads to what is there, so no system would find it */
    bool aligned;            /* a partition, or the whole device, starts where the old volume did */
    bool same_volume;        /* it has the old label and UUID */
    bool consistent;         /* all of it can be read, and the checker finds no fault */
    struct mr_hazards hazards;
    bool unreachable;       /* a file system is there, but its files cannot all be reached */
    uint64_t file_count;    /* of a file system that has no writer */
    bool replaces_table;    /* the old volume filled the disk, and `slot` is all of it again */
    uint64_t rebuilt_bytes; /* the size of a new file system */
    bool has_neighbour;     /* that file system would reach into another volume */
    struct mr_slot neighbour;
    bool can_rebuild; /* a file system of the old kind can be made */
    char old_type[24];
};

/* Leaves the part about the volume zeroed. */
void mr_situation_read_table(struct mr_situation *situation, const struct mr_site *site,
                             const struct mr_header *header);
/* The same for a table that comes from no snapshot. */
void mr_situation_read_new_table(struct mr_situation *situation, struct mr_device *device,
                                 const struct mr_disk *disk, const struct mr_table *table);
/* Whether writing a table would give the old volume the partition that it lacks. */
bool mr_situation_wants_table(const struct mr_situation *situation);
/* The slot that a restore in place or a rebuild would write to. */
struct mr_slot mr_situation_slot(const struct mr_site *site, const struct mr_header *header);
/*
 * Reads all but `failing`, which only a survey can tell. Without `check`, a clean file system that
 * can be read counts as sound. That is enough for advice, but not for a write. Fails only for want
 * of memory or on a cancel.
 */
int mr_situation_read(struct mr_situation *situation, const struct mr_site *site,
                      const struct mr_current_fs *current, const struct mr_job *job, bool check,
                      struct mr_error *error);

#endif
