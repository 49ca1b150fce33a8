/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding a snapshot's volume on a disk: by hashes, and by identity where no hash can decide. */
#ifndef MR_VOLUME_LOCATE_H
#define MR_VOLUME_LOCATE_H

#include "disk/overlay.h"
#include "volume/job.h"
#include "volume/joined.h"

/* In rising order of certainty. */
enum mr_fit_kind {
    MR_FIT_NONE,
    MR_FIT_SIZE,     /* no hash can decide; only the size and the offset agree */
    MR_FIT_IDENTITY, /* no hash matched or can decide, but it is the same disk */
    MR_FIT_CONTENT,  /* hashes match */
};

struct mr_fit {
    enum mr_fit_kind kind;
    bool same_disk;       /* by serial; by the table's id where there is none */
    int64_t origin_bytes; /* where the old volume started on this device */
    uint32_t matched;     /* of `tried` chunks */
    uint32_t tried;
};

/* Judges from the header's samples alone, in a few reads: for lists of snapshots. */
void mr_fit_header(const struct mr_header *header, struct mr_device *device,
                   const struct mr_disk *disk, struct mr_fit *fit);
const char *mr_fit_text(enum mr_fit_kind kind);

/* The slot that covers most of the old volume, or NULL. */
const struct mr_slot *mr_fit_slot(const struct mr_header *header, const struct mr_disk *disk,
                                  const struct mr_fit *fit);

/* A job's device, opened, with the old volume found on it. It must not be moved once open. */
struct mr_site {
    struct mr_device *device;
    struct mr_disk disk;
    struct mr_fit fit;
    struct mr_joined joined; /* its `halves` say whether a move of the volume was interrupted */
    struct mr_overlay *log_replay; /* see volume/log_replay.h; usually NULL */
    struct mr_io *old_volume;      /* where the snapshot's offsets count from */
    struct mr_range old_range;     /* the part of the device that it covers */
    bool has_slot;
    struct mr_slot slot; /* what is there now */
};

/*
 * Refuses a snapshot of another disk. A partition number that the disk lacks, but that the volume
 * had, is as good as none. Close the site after a failure too.
 */
int mr_site_open(struct mr_site *site, const struct mr_job *job, enum mr_access access,
                 struct mr_error *error);
void mr_site_close(struct mr_site *site);

#endif
