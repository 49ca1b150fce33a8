/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Media: the volumes on which snapshots, journals and reports may be kept. A medium is mounted only
 * while somebody uses it, so an idle stick can be pulled and an idle volume can be restored.
 * Several processes may share the mounts.
 */
#ifndef MR_RESCUE_MEDIA_H
#define MR_RESCUE_MEDIA_H

#include "journal/journal.h"

#define MR_STICK_LABEL "MADRESCUE"
/* The store at the top of a medium. */
#define MR_MEDIUM_STORE "madrescue"

/* A plain value that may be copied. */
struct mr_medium {
    struct mr_slot slot; /* FAT, exFAT, ext or NTFS, with a device node */
    char disk_path[128];
    struct mr_disk_identity disk;
    bool removable;
    bool is_stick;       /* the data partition of a rescue stick */
    bool foreign;        /* somebody else has mounted it, and it is used as it is */
    bool beside_sleeper; /* the machine has a hibernated Linux, which may have it mounted */
    uint64_t free_bytes; /* 0 until it has been seen mounted */
    char directory[512]; /* where its files are while it is in use; always the same */
};

struct mr_media {
    struct mr_medium *items;
    size_t count;
    size_t capacity;
};

/* Whether the rescue image has been written to it. */
bool mr_disk_is_stick(const struct mr_disk *disk);
/*
 * Adds the media of these disks: sticks, then removable ones, then the rest. The partition that a
 * rescue stick boots from is none. Mounts nothing.
 */
int mr_media_find(const struct mr_disks *disks, struct mr_media *media, struct mr_error *error);

/* Keeps a medium mounted. A zeroed use is none. */
struct mr_medium_use {
    struct mr_medium medium;
    bool active;
    enum mr_access access;
    int lock;
};

/*
 * Mounts under /run/madrescue, or joins those who have. Read-only means that no byte changes: no
 * journal is replayed and the kernel is told to refuse writes. A medium that is in use read-only
 * cannot be had for writing: end that use first.
 */
int mr_medium_begin(const struct mr_medium *medium, enum mr_access access,
                    struct mr_medium_use *use, struct mr_error *error);
/* Syncs what was written, and unmounts unless others use it. The use ends after a failure too. */
int mr_medium_end(struct mr_medium_use *use, struct mr_error *error);
/* Whether it is mounted now, by anyone. If not, it can be pulled. */
bool mr_medium_is_mounted(const struct mr_medium *medium);

/*
 * Looking through media mounts each for a moment, which would make another process's claim on it
 * fail. Whoever looks holds this lock; it waits, unless cancelled. Returns what to give to
 * mr_media_unlock.
 */
int mr_media_lock(const struct mr_observer *observer);
void mr_media_unlock(int lock);

/* A number that changes when a disk or a partition comes or goes. Cheap. */
uint64_t mr_media_generation(void);

/* The size that a rescue stick's data partition could grow to, or 0 if it is not worth it. */
uint64_t mr_stick_grown_bytes(const struct mr_disk *disk, const struct mr_medium *medium);
/*
 * Makes a new data partition in the unused rest of the stick, copies the files there, and only
 * then changes the table, in one sector: cut off at any point, the stick has all its files.
 */
int mr_stick_grow(const struct mr_medium *medium, const struct mr_observer *observer,
                  struct mr_error *error);

#endif
