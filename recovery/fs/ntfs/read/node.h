/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Turning a file's records into a snapshot node, with its names, attributes and streams. */
#ifndef MR_FS_NTFS_READ_NODE_H
#define MR_FS_NTFS_READ_NODE_H

#include "fs/ntfs/read/secure.h"
#include "fs/ntfs/read/settings.h"

/* Set the first group of members, zero the rest, and use it for any number of files. */
struct mr_ntfs_builder {
    struct mr_snapshot *snapshot;
    struct mr_io *volume; /* for metadata that is not resident */
    const struct mr_ntfs_geometry *geometry;
    const struct mr_ntfs_secure *secure;
    const struct mr_ntfs_object_ids *object_ids; /* may be NULL */
    struct mr_ntfs_settings settings;            /* they go with the root directory */
    /* Resident streams point at their records through these. NULL: their data is kept. */
    const struct mr_ntfs_runs *mft_runs;
    /*
     * Unless NULL, gives the id of a name's directory, or MR_NONE to leave the name out; `parent`
     * is a reference. The default is its record number.
     */
    uint32_t (*resolve_parent)(void *context, uint64_t parent);
    void *context;

    /* Set when the last file was added without metadata that could not be read. */
    bool lost_metadata;

    MR_ARRAY(struct mr_ntfs_file_name) names;
    MR_ARRAY(struct mr_ntfs_stream_head) streams;
    struct mr_ntfs_runs runs;
    struct mr_ntfs_buffer values;
    struct mr_ntfs_buffer target;
};

/*
 * Adds the file under its base record's number. One that is not in use gets MR_NODE_DELETED. The
 * volume's own files (but the root), those directly in $Extend and those with no name left add
 * nothing. After MR_E_CORRUPT or MR_E_IO nothing was added and the next file can follow.
 */
int mr_ntfs_add_file(struct mr_ntfs_builder *builder, const struct mr_ntfs_file *file,
                     struct mr_error *error);
void mr_ntfs_builder_release(struct mr_ntfs_builder *builder);

/* The id of the file's descriptor in $Secure, or 0. */
uint32_t mr_ntfs_security_id(const struct mr_ntfs_file *file);

/* From and to 100 ns since 1601. A time that NTFS cannot hold becomes the nearest that it can. */
struct mr_time mr_ntfs_time(uint64_t ticks);
uint64_t mr_ntfs_ticks(struct mr_time time);

#endif
