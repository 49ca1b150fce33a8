/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What lies now where the old volume was, and how that bears on the snapshot's streams. */
#ifndef MR_SURVEY_CURRENT_FS_H
#define MR_SURVEY_CURRENT_FS_H

#include "volume/footprints.h"
#include "volume/locate.h"
#include "volume/open.h"

/* A file system that files may be put on, as it stands. It starts zeroed. */
struct mr_host {
    const struct mr_fs *fs;
    struct mr_io *io;
    struct mr_snapshot files; /* without hashes; header.volume describes the volume */
    struct mr_usage usage;
};

/* Release it after a failure too. */
int mr_host_read(struct mr_host *host, struct mr_io *io, const struct mr_observer *observer,
                 struct mr_error *error);
void mr_host_release(struct mr_host *host);

enum mr_twin {
    MR_TWIN_NONE,
    MR_TWIN_SAME,  /* a live file of the same age lies in exactly the same place */
    MR_TWIN_OTHER, /* another live file starts where it did */
};

/* It must not be moved once open. */
struct mr_current_fs {
    struct mr_open_volume volume; /* its `fs` is NULL unless one that can be read is there */
    bool hidden;                  /* no partition leads to that volume */
    bool readable;                /* `host` has its files; if not, `why` says why */
    struct mr_error why;
    bool met_bad_sector; /* a read of the device failed on the way */
    struct mr_host host;
    int64_t shift_bytes; /* from an offset in the old volume to the same place in this one */
    bool usage_known;
    /* From the old volume's start: what all the file systems that now lie over it use. */
    struct mr_usage over_old;
    struct mr_footprints footprints; /* from the old volume's start too */
    uint8_t *twins;                  /* an enum mr_twin for each of the snapshot's streams */
};

/* Fails only for want of memory or on a cancel. Close it after a failure too. */
int mr_current_fs_open(struct mr_current_fs *current, struct mr_site *site,
                       const struct mr_snapshot *snapshot, const struct mr_observer *observer,
                       struct mr_error *error);
/* The same without reading the files, so it is never `readable` and has no twins. */
int mr_current_fs_glance(struct mr_current_fs *current, struct mr_site *site,
                         const struct mr_snapshot *snapshot, struct mr_error *error);
/* Whether the volume there has the UUID or serial of the snapshot's. */
bool mr_current_fs_is_old(const struct mr_current_fs *current, const struct mr_snapshot *snapshot);
void mr_current_fs_close(struct mr_current_fs *current);

#endif
