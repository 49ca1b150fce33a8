/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A file: a base record with its extension records, and attributes that are spread over them. */
#ifndef MR_FS_NTFS_READ_FILE_H
#define MR_FS_NTFS_READ_FILE_H

#include "fs/ntfs/read/runs.h"

/* The base record comes first, the rest in any order. Each record's `number` is its true one. */
struct mr_ntfs_file {
    const struct mr_ntfs_record *records;
    size_t record_count;
};

/* Starts zeroed. `record` is the index of the record that held the last attribute found. */
struct mr_ntfs_cursor {
    size_t record;
    uint32_t position;
    bool broken; /* the rest of some record was passed over */
};

/* Walks every piece of every attribute. */
bool mr_ntfs_file_next(const struct mr_ntfs_file *file, struct mr_ntfs_cursor *cursor,
                       struct mr_ntfs_attribute *attribute);
/* The first piece of the attribute with this type and ASCII name ("" for none). */
bool mr_ntfs_file_find(const struct mr_ntfs_file *file, uint32_t type, const char *name,
                       struct mr_ntfs_attribute *attribute);
/*
 * Replaces `runs` with those of all the pieces of the non-resident attribute that starts with
 * `first`, sorted. `*whole` is false when pieces are missing or corrupt.
 */
int mr_ntfs_file_runs(const struct mr_ntfs_file *file, const struct mr_ntfs_attribute *first,
                      const struct mr_ntfs_geometry *geometry, struct mr_ntfs_runs *runs,
                      bool *whole, struct mr_error *error);

/* A zeroed buffer is empty; MR_RELEASE frees it. */
struct mr_ntfs_buffer {
    uint8_t *items;
    size_t count;
    size_t capacity;
};

/* Appends an attribute's value, resident or not. One of over `limit_bytes` is MR_E_CORRUPT. */
int mr_ntfs_file_value(const struct mr_ntfs_file *file, const struct mr_ntfs_attribute *first,
                       const struct mr_ntfs_geometry *geometry, struct mr_io *volume,
                       size_t limit_bytes, struct mr_ntfs_buffer *value, struct mr_error *error);

#endif
