/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/file.h"

bool mr_ntfs_file_next(const struct mr_ntfs_file *file, struct mr_ntfs_cursor *cursor,
                       struct mr_ntfs_attribute *attribute)
{
    for (; cursor->record < file->record_count; cursor->record++, cursor->position = 0) {
        const enum mr_ntfs_step step =
            mr_ntfs_attribute_next(&file->records[cursor->record], &cursor->position, attribute);

        if (step == MR_NTFS_FOUND)
            return true;
        cursor->broken |= step == MR_NTFS_BROKEN;
    }
    return false;
}

bool mr_ntfs_file_find(const struct mr_ntfs_file *file, uint32_t type, const char *name,
                       struct mr_ntfs_attribute *attribute)
{
    struct mr_ntfs_cursor cursor = {0};

    while (mr_ntfs_file_next(file, &cursor, attribute)) {
        if (attribute->type == type && attribute->first_vcn == 0 &&
            mr_ntfs_name_is(attribute->name, name))
            return true;
    }
    return false;
}

/* A corrupt piece adds nothing, which shows as a shortfall in `*cluster_count`. */
static int add_piece(const struct mr_ntfs_attribute *piece, const struct mr_ntfs_geometry *geometry,
                     struct mr_ntfs_runs *runs, uint64_t *cluster_count, struct mr_error *error)
{
    if (mr_ntfs_runs_decode(piece, geometry, runs, error))
        return error->cause == MR_E_CORRUPT ? 0 : -1;
    *cluster_count += piece->end_vcn - piece->first_vcn;
    return 0;
}

int mr_ntfs_file_runs(const struct mr_ntfs_file *file, const struct mr_ntfs_attribute *first,
                      const struct mr_ntfs_geometry *geometry, struct mr_ntfs_runs *runs,
                      bool *whole, struct mr_error *error)
{
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_attribute piece;
    uint64_t cluster_count = 0;

    runs->count = 0;
    if (add_piece(first, geometry, runs, &cluster_count, error))
        return -1;
    const bool has_more = first->end_vcn < first->allocated_bytes / geometry->cluster_bytes;

    while (has_more && mr_ntfs_file_next(file, &cursor, &piece)) {
        if (piece.type == first->type && piece.first_vcn != 0 &&
            mr_bytes_equal(piece.name, first->name) &&
            add_piece(&piece, geometry, runs, &cluster_count, error))
            return -1;
    }
    if (!mr_ntfs_runs_sort(runs)) {
        runs->count = 0;
        cluster_count = 0;
    }
    *whole = cluster_count >= mr_divide_up(first->size_bytes, geometry->cluster_bytes);
    return 0;
}

static int read_non_resident(const struct mr_ntfs_file *file, const struct mr_ntfs_attribute *first,
                             const struct mr_ntfs_geometry *geometry, struct mr_io *volume,
                             uint8_t *out, struct mr_error *error)
{
    const size_t valid = (size_t)MR_MIN(first->valid_bytes, first->size_bytes);
    struct mr_ntfs_runs runs = {0};
    bool whole = false;
    int status = mr_ntfs_file_runs(file, first, geometry, &runs, &whole, error);

    if (status == 0 && !whole)
        status = mr_fail(error, MR_E_CORRUPT, "an attribute's list of clusters is corrupt");
    if (status == 0)
        status = mr_ntfs_runs_read(&runs, volume, 0, out, valid, error);
    memset(out + valid, 0, (size_t)first->size_bytes - valid);
    MR_RELEASE(&runs);
    return status;
}

int mr_ntfs_file_value(const struct mr_ntfs_file *file, const struct mr_ntfs_attribute *first,
                       const struct mr_ntfs_geometry *geometry, struct mr_io *volume,
                       size_t limit_bytes, struct mr_ntfs_buffer *value, struct mr_error *error)
{
    if (first->size_bytes > limit_bytes)
        return mr_fail(error, MR_E_CORRUPT, "an attribute is impossibly large");
    const size_t size = (size_t)first->size_bytes;

    if (MR_RESERVE(value, value->count + size + 1, error))
        return -1;
    if (first->resident)
        memcpy(value->items + value->count, first->value.data, size);
    else if (read_non_resident(file, first, geometry, volume, value->items + value->count, error))
        return -1;
    value->count += size;
    return 0;
}
