/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/secure.h"

#include "base/ranges.h"
#include "fs/ntfs/read/index.h"

#define MAX_STREAM_BYTES (4 * MR_GIB)
#define LEAST_DESCRIPTOR_BYTES 20U

uint32_t mr_ntfs_secure_hash(struct mr_bytes descriptor)
{
    uint32_t hash = 0;

    for (size_t at = 0; at + 4 <= descriptor.length; at += 4)
        hash = (hash << 3 | hash >> 29) + mr_le32(descriptor.data + at);
    return hash;
}

/* The index of the first descriptor whose id is not less. */
static size_t seek(const struct mr_ntfs_secure *secure, uint32_t id)
{
    size_t low = 0;

    for (size_t span = secure->descriptors.count; span > 0;) {
        const size_t half = span / 2;
        const bool after = secure->descriptors.items[low + half].id < id;

        low += after ? half + 1 : 0;
        span = after ? span - half - 1 : half;
    }
    return low;
}

struct mr_bytes mr_ntfs_secure_find(const struct mr_ntfs_secure *secure, uint32_t id)
{
    const size_t at = seek(secure, id);

    if (at == secure->descriptors.count || secure->descriptors.items[at].id != id)
        return (struct mr_bytes){0};
    return (struct mr_bytes){secure->bytes.items + secure->descriptors.items[at].start,
                             secure->descriptors.items[at].length};
}

/* Ids rise through $SDS, so this nearly always appends. */
int mr_ntfs_secure_put(struct mr_ntfs_secure *secure, uint32_t id, struct mr_bytes descriptor,
                       struct mr_error *error)
{
    if (mr_ntfs_secure_find(secure, id).length)
        return 0;
    if (MR_RESERVE(&secure->descriptors, secure->descriptors.count + 1, error) ||
        MR_RESERVE(&secure->bytes, secure->bytes.count + descriptor.length, error))
        return -1;
    const size_t at = seek(secure, id);
    struct mr_ntfs_descriptor *place = &secure->descriptors.items[at];

    memmove(place + 1, place, (secure->descriptors.count++ - at) * sizeof *place);
    *place = (struct mr_ntfs_descriptor){id, (uint32_t)descriptor.length, secure->bytes.count};
    memcpy(secure->bytes.items + secure->bytes.count, descriptor.data, descriptor.length);
    secure->bytes.count += descriptor.length;
    return 0;
}

int mr_ntfs_secure_add(struct mr_ntfs_secure *secure, struct mr_bytes piece, struct mr_error *error)
{
    for (size_t at = 0;
         mr_fits(at, MR_NTFS_SDS_HEADER_BYTES + LEAST_DESCRIPTOR_BYTES, piece.length);) {
        const uint8_t *entry = piece.data + at;
        const uint32_t length = mr_le32(entry + 16);
        const struct mr_bytes descriptor = {entry + MR_NTFS_SDS_HEADER_BYTES,
                                            length - MR_NTFS_SDS_HEADER_BYTES};

        if (length < MR_NTFS_SDS_HEADER_BYTES + LEAST_DESCRIPTOR_BYTES ||
            length > MR_NTFS_SDS_BLOCK_BYTES || !mr_fits(at, length, piece.length) ||
            descriptor.data[0] != 1) {
            at += MR_NTFS_SDS_ALIGNMENT;
            continue;
        }
        if (mr_ntfs_secure_hash(descriptor) == mr_le32(entry) &&
            mr_ntfs_secure_put(secure, mr_le32(entry + 4), descriptor, error))
            return -1;
        at += (size_t)mr_round_up(length, MR_NTFS_SDS_ALIGNMENT);
    }
    return 0;
}

static int add_blocks(struct mr_ntfs_secure *secure, const struct mr_ntfs_mft *mft,
                      const struct mr_ntfs_runs *runs, struct mr_range part, struct mr_error *error)
{
    uint8_t *block = malloc(MR_NTFS_SDS_BLOCK_BYTES);
    int status = block ? 0 : mr_fail_memory(error);

    for (uint64_t at = part.start; status == 0 && at < part.end; at += MR_NTFS_SDS_BLOCK_BYTES) {
        const size_t length = (size_t)MR_MIN(part.end - at, MR_NTFS_SDS_BLOCK_BYTES);

        if (mr_ntfs_runs_read(runs, mft->volume, at, block, length, error) == 0)
            status = mr_ntfs_secure_add(secure, (struct mr_bytes){block, length}, error);
    }
    free(block);
    return status;
}

static int load_part(struct mr_ntfs_secure *secure, const struct mr_ntfs_mft *mft,
                     struct mr_range part, struct mr_error *error)
{
    struct mr_ntfs_loader loader = {0};
    struct mr_ntfs_runs runs = {0};
    struct mr_ntfs_attribute stream;
    bool whole;
    int status = 0;

    if (mr_ntfs_load(mft, MR_NTFS_SECURE, &loader, error)) {
        status = error->cause == MR_E_NO_MEMORY ? -1 : 0;
    } else if (mr_ntfs_file_find(&loader.file, MR_NTFS_AT_DATA, "$SDS", &stream)) {
        part.end = MR_MIN(part.end, MR_MIN(stream.size_bytes, mft->volume->size_bytes));
        if (mr_ntfs_file_runs(&loader.file, &stream, &mft->geometry, &runs, &whole, error) ||
            add_blocks(secure, mft, &runs, part, error))
            status = -1;
    }
    MR_RELEASE(&runs);
    mr_ntfs_loader_release(&loader);
    return status;
}

int mr_ntfs_secure_load(struct mr_ntfs_secure *secure, const struct mr_ntfs_mft *mft,
                        struct mr_error *error)
{
    return load_part(secure, mft, (struct mr_range){0, MAX_STREAM_BYTES}, error);
}

struct lookup {
    uint32_t id;
    struct mr_range place;
};

/* The data of an entry of $SII is a copy of the header in $SDS. */
static int visit_entry(void *context, const struct mr_ntfs_index_entry *entry)
{
    struct lookup *lookup = context;

    if (entry->key.length < 4 || entry->data.length < MR_NTFS_SDS_HEADER_BYTES)
        return 0;
    const uint32_t id = mr_le32(entry->key.data);
    const uint64_t start = mr_le64(entry->data.data + 8);

    if (id == lookup->id && start < MAX_STREAM_BYTES)
        lookup->place = (struct mr_range){start, start + mr_le32(entry->data.data + 16)};
    return MR_COMPARE(lookup->id, id);
}

int mr_ntfs_secure_fetch(struct mr_ntfs_secure *secure, const struct mr_ntfs_mft *mft, uint32_t id,
                         struct mr_error *error)
{
    struct lookup lookup = {.id = id};

    if (mr_ntfs_secure_find(secure, id).length)
        return 0;
    if (mr_ntfs_index_walk(mft, MR_NTFS_SECURE, "$SII", visit_entry, &lookup, error) &&
        error->cause == MR_E_NO_MEMORY)
        return -1;
    return load_part(secure, mft, lookup.place, error);
}

void mr_ntfs_secure_release(struct mr_ntfs_secure *secure)
{
    MR_RELEASE(&secure->descriptors);
    MR_RELEASE(&secure->bytes);
}
