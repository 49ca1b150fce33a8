/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/attach.h"

#define RESIDENT_HEADER_BYTES 0x18U
#define PLAIN_HEADER_BYTES 0x40U
#define PACKED_HEADER_BYTES 0x48U /* compressed or sparse */
#define MAX_PAIR_BYTES 17U
#define UNIT_CLUSTERS 16U
#define SPARSE_UNIT_BYTES 65536U

/* One stream's runs on their way into the pieces of an attribute. */
struct packer {
    struct mr_ntfs_runs runs; /* borrowed */
    uint64_t cluster_bytes;
    uint64_t end_vcn;
    uint8_t pairs[MR_NTFS_MAX_RECORD_BYTES];
    size_t length; /* with the terminator */
};

static size_t free_bytes_in(const ntfs_inode *ni)
{
    return le32_to_cpu(ni->mrec->bytes_allocated) - le32_to_cpu(ni->mrec->bytes_in_use);
}

static bool is_packed(ATTR_FLAGS flags)
{
    return flags & (ATTR_IS_COMPRESSED | ATTR_IS_SPARSE);
}

static size_t name_bytes(const struct mr_ntfs_new_attribute *attribute)
{
    return (size_t)mr_round_up(2U * attribute->name_length, 8);
}

static size_t header_bytes(const struct mr_ntfs_new_attribute *attribute)
{
    return (is_packed(attribute->flags) ? PACKED_HEADER_BYTES : PLAIN_HEADER_BYTES) +
           name_bytes(attribute);
}

/* In as few bytes as keep its sign. */
static unsigned put_signed(uint8_t *out, int64_t value)
{
    unsigned length = 1;

    while (length < 8 &&
           (value < -(INT64_C(1) << (8 * length - 1)) || value >= INT64_C(1) << (8 * length - 1)))
        length++;
    mr_put_le64(out, (uint64_t)value);
    return length;
}

/* Packs the clusters from `vcn` to `end_vcn`, or as many as fit, and returns where it stopped. */
static uint64_t pack(struct packer *packer, uint64_t vcn, uint64_t end_vcn, size_t free_bytes)
{
    const uint64_t unit = packer->cluster_bytes;
    size_t index = mr_ntfs_runs_seek(&packer->runs, vcn * unit);
    uint64_t last_lcn = 0;

    packer->length = 0;
    while (vcn < end_vcn) {
        const struct mr_run *run = index < packer->runs.count ? &packer->runs.items[index] : NULL;
        const uint64_t start = run ? run->logical_bytes / unit : end_vcn;
        const bool is_hole = !run || vcn < start;
        const uint64_t end = MR_MIN(is_hole ? start : start + run->length_bytes / unit, end_vcn);
        const uint64_t lcn = is_hole ? last_lcn : run->offset_bytes / unit + (vcn - start);
        uint8_t pair[MAX_PAIR_BYTES];
        const unsigned count_bytes = put_signed(pair + 1, (int64_t)(end - vcn));
        const unsigned step_bytes =
            is_hole ? 0 : put_signed(pair + 1 + count_bytes, (int64_t)lcn - (int64_t)last_lcn);
        const size_t length = 1 + count_bytes + step_bytes;

        if (packer->length + length >= free_bytes)
            break;
        pair[0] = (uint8_t)(step_bytes << 4 | count_bytes);
        memcpy(packer->pairs + packer->length, pair, length);
        packer->length += length;
        index += !is_hole;
        last_lcn = lcn;
        vcn = end;
    }
    packer->pairs[packer->length++] = 0;
    return vcn;
}

/* The unit of compression, or of allocation in a sparse stream, as a power of two. */
static uint8_t unit_exponent(ATTR_FLAGS flags, uint64_t cluster_bytes)
{
    uint8_t exponent = 0;

    while (is_packed(flags) && 1U << exponent < UNIT_CLUSTERS &&
           cluster_bytes << exponent < SPARSE_UNIT_BYTES)
        exponent++;
    return exponent;
}

static void fill_piece(ATTR_RECORD *piece, const struct packer *packer, uint64_t end_vcn,
                       const struct mr_new_stream *stream)
{
    uint8_t *pairs = (uint8_t *)piece + le16_to_cpu(piece->mapping_pairs_offset);
    const bool is_first = piece->lowest_vcn == 0;
    uint64_t stored_bytes = 0;

    memset(pairs, 0, le32_to_cpu(piece->length) - le16_to_cpu(piece->mapping_pairs_offset));
    memcpy(pairs, packer->pairs, packer->length);
    memset(piece->reserved1, 0, sizeof piece->reserved1);
    piece->highest_vcn = cpu_to_le64(end_vcn - 1);
    piece->compression_unit = unit_exponent(piece->flags, packer->cluster_bytes);
    piece->allocated_size = cpu_to_le64(is_first ? packer->end_vcn * packer->cluster_bytes : 0);
    piece->data_size = cpu_to_le64(is_first ? stream->size_bytes : 0);
    piece->initialized_size = cpu_to_le64(is_first ? stream->valid_bytes : 0);
    if (!is_packed(piece->flags))
        return;
    for (size_t i = 0; is_first && i < stream->run_count; i++)
        stored_bytes += stream->runs[i].length_bytes;
    piece->compressed_size = cpu_to_le64(stored_bytes);
}

static ntfschar *name_of(const struct mr_ntfs_new_attribute *attribute)
{
    return attribute->name_length ? (ntfschar *)attribute->name : AT_UNNAMED;
}

/* Adds what was packed last to `host`, which is the base inode `ni` or one of its extensions. */
static int add_piece(ntfs_inode *ni, ntfs_inode *host,
                     const struct mr_ntfs_new_attribute *attribute, const struct packer *packer,
                     struct mr_range vcns, const struct mr_new_stream *stream)
{
    if (ntfs_non_resident_attr_record_add(host, attribute->type, name_of(attribute),
                                          attribute->name_length, (VCN)vcns.start,
                                          (int)packer->length, attribute->flags) < 0)
        return -1;
    /* Making room for its entry in the attribute list may have moved it to another record. */
    ntfs_attr_search_ctx *search = ntfs_attr_get_search_ctx(ni, NULL);

    if (!search)
        return -1;
    const int status = ntfs_attr_lookup(attribute->type, name_of(attribute), attribute->name_length,
                                        CASE_SENSITIVE, (VCN)vcns.start, NULL, 0, search);

    if (status == 0) {
        fill_piece(search->attr, packer, vcns.end, stream);
        ntfs_inode_mark_dirty(search->ntfs_ino);
    }
    ntfs_attr_put_search_ctx(search);
    return status;
}

/* A record of the file with this much room; SIZE_MAX asks for a new one. */
static ntfs_inode *find_host(ntfs_inode *ni, size_t length)
{
    if (free_bytes_in(ni) >= length)
        return ni;
    if (!NInoAttrList(ni) && ntfs_inode_add_attrlist(ni))
        return NULL;
    if (ni->nr_extents > 0 && free_bytes_in(ni->extent_nis[ni->nr_extents - 1]) >= length)
        return ni->extent_nis[ni->nr_extents - 1];
    return ntfs_mft_record_alloc(ni->vol, ni);
}

/* Windows never lets a unit of compression straddle two pieces. */
static uint64_t pack_piece(struct packer *packer, uint64_t vcn, ATTR_FLAGS flags, size_t free_bytes)
{
    const uint64_t end = pack(packer, vcn, packer->end_vcn, free_bytes);

    if ((flags & ATTR_IS_COMPRESSED) && end % UNIT_CLUSTERS && end - vcn > UNIT_CLUSTERS)
        return pack(packer, vcn, mr_round_down(end, UNIT_CLUSTERS), free_bytes);
    return end;
}

static uint64_t end_of_runs(const struct mr_new_stream *stream)
{
    const struct mr_run *last = stream->run_count ? &stream->runs[stream->run_count - 1] : NULL;

    return last ? last->logical_bytes + last->length_bytes : 0;
}

/* What a record of its own has for the runs of a piece. */
static size_t max_pair_bytes(const ntfs_volume *vol, size_t header)
{
    const size_t fix_ups = 2 * (vol->mft_record_size / NTFS_BLOCK_SIZE + 1);

    return vol->mft_record_size - (size_t)mr_round_up(sizeof(MFT_RECORD) + fix_ups, 8) - 8 - header;
}

int mr_ntfs_attach_runs(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                        const struct mr_ntfs_new_attribute *attribute,
                        const struct mr_new_stream *stream, struct mr_error *error)
{
    const size_t header = header_bytes(attribute);
    struct packer packer;
    struct mr_range vcns = {0, 0};

    packer.runs = (struct mr_ntfs_runs){(struct mr_run *)stream->runs, stream->run_count, 0};
    packer.cluster_bytes = mount->vol->cluster_size;
    /* Windows maps whole units, so a hole makes up the last one. */
    packer.end_vcn = mr_round_up(
        mr_divide_up(MR_MAX(stream->size_bytes, end_of_runs(stream)), packer.cluster_bytes),
        UINT64_C(1) << unit_exponent(attribute->flags, packer.cluster_bytes));
    do {
        vcns.start = vcns.end;
        vcns.end =
            pack_piece(&packer, vcns.start, attribute->flags, max_pair_bytes(mount->vol, header));
        const bool is_only = vcns.start == 0 && vcns.end == packer.end_vcn;
        ntfs_inode *host =
            find_host(ni, is_only ? header + (size_t)mr_round_up(packer.length, 8) : SIZE_MAX);

        if (!host || add_piece(ni, host, attribute, &packer, vcns, stream))
            return mr_ntfs_fail(mount, "attach a file's clusters", error);
    } while (vcns.end < packer.end_vcn);
    return 0;
}

/* One cluster at a time: asked for more, the library may find no space among small holes. */
static int take_cluster(struct mr_ntfs_mount *mount, struct mr_ntfs_runs *runs,
                        struct mr_error *error)
{
    const uint64_t unit = mount->vol->cluster_size;
    struct mr_run *last = runs->count ? &runs->items[runs->count - 1] : NULL;
    const uint64_t next = last ? last->offset_bytes + last->length_bytes : 0;
    const bool has_next = last && next / unit < (uint64_t)mount->vol->nr_clusters;

    mr_ntfs_steer_allocation(mount);
    runlist *list =
        ntfs_cluster_alloc(mount->vol, 0, 1, has_next ? (LCN)(next / unit) : -1, DATA_ZONE);

    if (!list)
        return mr_ntfs_fail(mount, "allocate a cluster", error);
    const struct mr_run run = {last ? last->logical_bytes + last->length_bytes : 0,
                               (uint64_t)list->lcn * unit, unit, false};

    free(list);
    if (!last || run.offset_bytes != next)
        return MR_PUSH(runs, run, error);
    last->length_bytes += unit;
    return 0;
}

static int write_value(const struct mr_ntfs_mount *mount, const struct mr_ntfs_runs *runs,
                       struct mr_bytes value, struct mr_error *error)
{
    for (size_t i = 0; i < runs->count; i++) {
        const struct mr_run *run = &runs->items[i];

        if (mr_io_write(mount->io, run->offset_bytes, value.data + run->logical_bytes,
                        (size_t)MR_MIN(run->length_bytes, value.length - run->logical_bytes),
                        error))
            return -1;
    }
    return 0;
}

static int attach_outside(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                          struct mr_ntfs_new_attribute attribute, struct mr_bytes value,
                          struct mr_error *error)
{
    struct mr_ntfs_runs runs = {0};
    int status = 0;

    for (size_t done = 0; status == 0 && done < value.length; done += mount->vol->cluster_size)
        status = take_cluster(mount, &runs, error);
    if (status == 0)
        status = write_value(mount, &runs, value, error);
    const struct mr_new_stream stream = {.size_bytes = value.length,
                                         .valid_bytes = value.length,
                                         .runs = runs.items,
                                         .run_count = runs.count};

    /* Resident data bears the mark of a compressed file, but is plain. */
    attribute.flags &= (ATTR_FLAGS)~ATTR_IS_COMPRESSED;
    if (status == 0)
        status = mr_ntfs_attach_runs(mount, ni, &attribute, &stream, error);
    MR_RELEASE(&runs);
    return status;
}

static bool must_be_resident(ATTR_TYPES type)
{
    return type == AT_STANDARD_INFORMATION || type == AT_FILE_NAME || type == AT_INDEX_ROOT ||
           type == AT_EA_INFORMATION;
}

int mr_ntfs_attach_value(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                         const struct mr_ntfs_new_attribute *attribute, struct mr_bytes value,
                         struct mr_error *error)
{
    const size_t length =
        RESIDENT_HEADER_BYTES + name_bytes(attribute) + (size_t)mr_round_up(value.length, 8);
    /* A file that has extension records anyway gets another sooner than a cluster for little. */
    const size_t free_bytes = NInoAttrList(ni) ? max_pair_bytes(mount->vol, 0) : free_bytes_in(ni);

    if (value.length && !must_be_resident(attribute->type) &&
        (length > free_bytes || (attribute->flags & ATTR_IS_ENCRYPTED)))
        return attach_outside(mount, ni, *attribute, value, error);
    ntfs_inode *host = find_host(ni, length);

    if (!host || ntfs_resident_attr_record_add(host, attribute->type, name_of(attribute),
                                               attribute->name_length, value.data,
                                               (u32)value.length, attribute->flags) < 0)
        return mr_ntfs_fail(mount, "add an attribute to a file", error);
    return 0;
}

bool mr_ntfs_has_holes(const struct mr_new_stream *stream)
{
    uint64_t end = 0;

    if (stream->content)
        return false;
    for (size_t i = 0; i < stream->run_count; i++) {
        if (stream->runs[i].logical_bytes != end)
            return true;
        end += stream->runs[i].length_bytes;
    }
    return end < stream->size_bytes;
}

uint64_t mr_ntfs_records_for(const struct mr_ntfs_mount *mount, const struct mr_new_stream *stream)
{
    const uint64_t unit = mount->vol->cluster_size;
    /* A piece may end early by a pair, or by all the pairs of a unit of compression. */
    const size_t unused = MAX_PAIR_BYTES * (stream->encoding == MR_ENCODING_LZNT1 ? 8 : 1);
    const size_t header = PACKED_HEADER_BYTES + MR_MIN(2 * stream->name.length, 512);
    uint8_t scratch[8];
    uint64_t pair_bytes = 0;
    struct mr_run last = {0};

    for (size_t i = 0; i < stream->run_count; i++) {
        const struct mr_run *run = &stream->runs[i];
        const uint64_t hole = (run->logical_bytes - last.logical_bytes - last.length_bytes) / unit;

        pair_bytes +=
            1 + put_signed(scratch, (int64_t)(run->length_bytes / unit)) +
            put_signed(scratch,
                       ((int64_t)run->offset_bytes - (int64_t)last.offset_bytes) / (int64_t)unit);
        pair_bytes += hole ? 1 + put_signed(scratch, (int64_t)hole) : 0;
        last = *run;
    }
    return pair_bytes / (max_pair_bytes(mount->vol, header) - unused) + 1;
}

ATTR_RECORD *mr_ntfs_first_piece(ntfs_inode *ni, ATTR_TYPES type)
{
    ntfs_attr_search_ctx *search = ntfs_attr_get_search_ctx(ni, NULL);
    ATTR_RECORD *piece = NULL;

    if (!search)
        return NULL;
    if (ntfs_attr_lookup(type, AT_UNNAMED, 0, CASE_SENSITIVE, 0, NULL, 0, search) == 0)
        piece = search->attr;
    ntfs_attr_put_search_ctx(search);
    return piece;
}
