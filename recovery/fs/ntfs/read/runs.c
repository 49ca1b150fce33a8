/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/runs.h"

/* In two's complement, so that adding it to an unsigned number is always defined. */
static uint64_t signed_field(const uint8_t *at, unsigned bytes)
{
    uint64_t value = at[bytes - 1] & 0x80 ? UINT64_MAX : 0;

    while (bytes-- > 0)
        value = value << 8 | at[bytes];
    return value;
}

static int malformed(struct mr_error *error, const char *how)
{
    return mr_fail(error, MR_E_CORRUPT, "its list of clusters %s", how);
}

static int decode(const struct mr_ntfs_attribute *piece, const struct mr_ntfs_geometry *geometry,
                  struct mr_ntfs_runs *runs, struct mr_error *error)
{
    const struct mr_bytes packed = piece->value;
    const uint64_t unit = geometry->cluster_bytes;
    uint64_t vcn = piece->first_vcn;
    uint64_t lcn = 0;

    if (piece->resident || piece->end_vcn > MR_MAX_SIZE_BYTES / unit)
        return malformed(error, "is malformed");
    for (size_t at = 0; at < packed.length && packed.data[at];) {
        const unsigned count_bytes = packed.data[at] & 0x0fU;
        const unsigned step_bytes = packed.data[at] >> 4U;

        if (count_bytes == 0 || count_bytes > 8 || step_bytes > 8 ||
            !mr_fits(at + 1, count_bytes + step_bytes, packed.length))
            return malformed(error, "is malformed");
        const uint64_t count = signed_field(packed.data + at + 1, count_bytes);

        if (count == 0 || !mr_fits(vcn, count, piece->end_vcn))
            return malformed(error, "is longer than the attribute");
        if (step_bytes) {
            lcn += signed_field(packed.data + at + 1 + count_bytes, step_bytes);
            if (!mr_fits(lcn, count, geometry->cluster_count))
                return malformed(error, "points outside the volume");
            if (MR_PUSH(runs, ((struct mr_run){vcn * unit, lcn * unit, count * unit, false}),
                        error))
                return -1;
        }
        vcn += count;
        at += 1 + count_bytes + step_bytes;
    }
    /* An attribute with no clusters may give 0 instead of -1 as its last. */
    if (vcn != piece->end_vcn && !(vcn == 0 && piece->end_vcn == 1 && !piece->allocated_bytes))
        return malformed(error, "is shorter than the attribute");
    return 0;
}

int mr_ntfs_runs_decode(const struct mr_ntfs_attribute *piece,
                        const struct mr_ntfs_geometry *geometry, struct mr_ntfs_runs *runs,
                        struct mr_error *error)
{
    const size_t before = runs->count;

    if (decode(piece, geometry, runs, error) == 0)
        return 0;
    runs->count = before;
    return -1;
}

static bool in_order(const struct mr_ntfs_runs *runs)
{
    for (size_t i = 1; i < runs->count; i++) {
        const struct mr_run *before = &runs->items[i - 1];

        if (before->logical_bytes + before->length_bytes > runs->items[i].logical_bytes)
            return false;
    }
    return true;
}

static int by_logical(const void *a, const void *b)
{
    const struct mr_run *first = a;
    const struct mr_run *second = b;

    return MR_COMPARE(first->logical_bytes, second->logical_bytes);
}

bool mr_ntfs_runs_sort(struct mr_ntfs_runs *runs)
{
    if (in_order(runs))
        return true;
    MR_SORT(runs, by_logical);
    return in_order(runs);
}

size_t mr_ntfs_runs_seek(const struct mr_ntfs_runs *runs, uint64_t logical_bytes)
{
    size_t low = 0;
    size_t high = runs->count;

    while (low < high) {
        const size_t middle = low + (high - low) / 2;

        if (runs->items[middle].logical_bytes + runs->items[middle].length_bytes <= logical_bytes)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The part of run `index` within [start, end), counted from `start`. False past the last one. */
static bool clip(const struct mr_ntfs_runs *runs, size_t index, uint64_t start, uint64_t end,
                 struct mr_run *part)
{
    if (index >= runs->count || runs->items[index].logical_bytes >= end)
        return false;
    const struct mr_run *run = &runs->items[index];
    const uint64_t from = MR_MAX(start, run->logical_bytes);

    *part = (struct mr_run){
        .logical_bytes = from - start,
        .offset_bytes = run->offset_bytes + (from - run->logical_bytes),
        .length_bytes = MR_MIN(end, run->logical_bytes + run->length_bytes) - from,
    };
    return true;
}

int mr_ntfs_runs_read(const struct mr_ntfs_runs *runs, struct mr_io *volume, uint64_t logical_bytes,
                      void *buffer, size_t length, struct mr_error *error)
{
    uint8_t *out = buffer;
    size_t done = 0;
    struct mr_run part;

    for (size_t i = mr_ntfs_runs_seek(runs, logical_bytes);
         clip(runs, i, logical_bytes, logical_bytes + length, &part); i++) {
        memset(out + done, 0, (size_t)part.logical_bytes - done);
        if (mr_io_read(volume, part.offset_bytes, out + part.logical_bytes,
                       (size_t)part.length_bytes, error))
            return -1;
        done = (size_t)(part.logical_bytes + part.length_bytes);
    }
    memset(out + done, 0, length - done);
    return 0;
}

int mr_ntfs_runs_cut(const struct mr_ntfs_runs *runs, uint64_t logical_bytes, uint64_t length_bytes,
                     struct mr_ntfs_runs *part, struct mr_error *error)
{
    struct mr_run piece;

    part->count = 0;
    for (size_t i = mr_ntfs_runs_seek(runs, logical_bytes);
         clip(runs, i, logical_bytes, logical_bytes + length_bytes, &piece); i++) {
        if (MR_PUSH(part, piece, error))
            return -1;
    }
    return 0;
}
