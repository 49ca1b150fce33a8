/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The master file table of a volume: finding it, reading files from it, and scanning it. */
#ifndef MR_FS_NTFS_READ_MFT_H
#define MR_FS_NTFS_READ_MFT_H

#include "fs/ntfs/read/file.h"

struct mr_ntfs_mft {
    struct mr_io *volume;
    struct mr_ntfs_geometry geometry;
    struct mr_ntfs_runs runs;
    uint32_t record_count; /* those that have been initialized */
    bool damaged;          /* the mirror had to stand in, or some of its runs are unknown */
};

/* Reads the boot sector and $MFT's own records. Release it after a failure too. */
int mr_ntfs_mft_open(struct mr_ntfs_mft *mft, struct mr_io *volume, struct mr_error *error);
/* The same from a geometry that is known already. */
int mr_ntfs_mft_open_with(struct mr_ntfs_mft *mft, struct mr_io *volume,
                          const struct mr_ntfs_geometry *geometry, struct mr_error *error);
void mr_ntfs_mft_release(struct mr_ntfs_mft *mft);

/* Reads one record, in use or not, into `block`, and parses it. Its `number` is set. */
int mr_ntfs_mft_read(const struct mr_ntfs_mft *mft, uint64_t number, uint8_t *block,
                     struct mr_ntfs_record *record, struct mr_error *error);

/* Holds the records of one file at a time. Starts zeroed, and is reused from file to file. */
struct mr_ntfs_loader {
    struct mr_ntfs_file file;
    bool incomplete; /* the attribute list, or a record that it names, could not be used */
    MR_ARRAY(struct mr_ntfs_record) records;
    MR_ARRAY(uint64_t) numbers;
    struct mr_ntfs_buffer list; /* the value of $ATTRIBUTE_LIST, if any */
    struct mr_ntfs_buffer blocks;
    uint8_t base_block[MR_NTFS_MAX_RECORD_BYTES];
};

/* Adds the extension records to a base record, which is borrowed. Fails only without memory. */
int mr_ntfs_load_extensions(const struct mr_ntfs_mft *mft, const struct mr_ntfs_record *base,
                            struct mr_ntfs_loader *loader, struct mr_error *error);
/* MR_E_NOT_FOUND unless this is a base record in use. */
int mr_ntfs_load(const struct mr_ntfs_mft *mft, uint64_t number, struct mr_ntfs_loader *loader,
                 struct mr_error *error);
void mr_ntfs_loader_release(struct mr_ntfs_loader *loader);

/* Gets each record as it lies on the disk, and may change it; `block` is NULL if unreadable. */
typedef int mr_ntfs_record_visitor(void *context, uint32_t number, uint8_t *block,
                                   struct mr_error *error);

/* Visits every record, in the order of the disk and with large reads. */
int mr_ntfs_mft_scan(const struct mr_ntfs_mft *mft, const struct mr_observer *observer,
                     mr_ntfs_record_visitor *visit, void *context, struct mr_error *error);

#endif
