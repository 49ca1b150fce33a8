/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/secure_store.h"

#include "fs/ntfs/read/index.h"
#include "fs/ntfs/read/secure.h"

#define FIRST_ID 0x100U
#define INDEX_ENTRY_HEADER_BYTES 16U
#define MAX_INDEX_ENTRY_BYTES 48U
/* What Windows pads an entry of $SDH with: "II" in UTF-16. */
#define HASH_ENTRY_PADDING 0x00490049U
/* Asked for much at once, the library may find no space among small holes. */
#define GROWTH_STEP_BYTES 16384

/* The header of an entry of $SDS, which both indexes repeat. */
struct mr_ntfs_secure_place {
    uint32_t hash;
    uint32_t id;
    uint64_t offset_bytes;
    uint32_t length_bytes; /* with the header */
};

struct listing {
    struct mr_ntfs_secure_store *store;
    bool out_of_memory;
};

static int note_place(void *context, const struct mr_ntfs_index_entry *entry)
{
    struct listing *listing = context;
    const uint8_t *header = entry->data.data;
    struct mr_error ignored;

    if (entry->key.length < 4 || entry->data.length < MR_NTFS_SDS_HEADER_BYTES)
        return 0;
    const struct mr_ntfs_secure_place place = {mr_le32(header), mr_le32(entry->key.data),
                                               mr_le64(header + 8), mr_le32(header + 16)};

    if (MR_PUSH(&listing->store->found, place, &ignored))
        listing->out_of_memory = true;
    return 0;
}

static int by_hash(const void *left, const void *right)
{
    const struct mr_ntfs_secure_place *a = left;
    const struct mr_ntfs_secure_place *b = right;

    return a->hash == b->hash ? MR_COMPARE(a->id, b->id) : MR_COMPARE(a->hash, b->hash);
}

/* Goes by $SII: chkdsk drops unused descriptors from the indexes, and leaves them in $SDS. */
static int list_places(const struct mr_ntfs_mount *mount, struct mr_ntfs_secure_store *store,
                       const ntfs_attr *stream, struct mr_error *error)
{
    struct listing listing = {store, false};

    if (mr_ntfs_index_walk(&mount->mft, MR_NTFS_SECURE, "$SII", note_place, &listing, error))
        return -1;
    if (listing.out_of_memory)
        return mr_fail_memory(error);
    MR_SORT(&store->found, by_hash);
    store->next_id = FIRST_ID;
    for (size_t i = 0; i < store->found.count; i++) {
        const struct mr_ntfs_secure_place *place = &store->found.items[i];

        if (!mr_fits(place->offset_bytes, place->length_bytes, (uint64_t)stream->data_size))
            return mr_fail(error, MR_E_CORRUPT, "%s lists a security descriptor beyond $Secure",
                           mount->io->name);
        store->next_id = MR_MAX(store->next_id, (uint64_t)place->id + 1);
        store->end_bytes = MR_MAX(store->end_bytes, place->offset_bytes + place->length_bytes);
    }
    return 0;
}

/* Sets wanted->id if the volume had these bytes. `scratch` has room for them. */
static void find_equal(const struct mr_ntfs_secure_store *store, ntfs_attr *stream,
                       struct mr_bytes descriptor, struct mr_ntfs_secure_place *wanted,
                       uint8_t *scratch)
{
    const struct mr_ntfs_secure_place *places = store->found.items;
    const s64 length = (s64)descriptor.length;
    size_t at = 0;

    for (size_t end = store->found.count; at < end;) {
        const size_t middle = at + (end - at) / 2;

        if (places[middle].hash < wanted->hash)
            at = middle + 1;
        else
            end = middle;
    }
    for (; !wanted->id && at < store->found.count && places[at].hash == wanted->hash; at++) {
        if (places[at].length_bytes == wanted->length_bytes &&
            ntfs_attr_pread(stream, (s64)(places[at].offset_bytes + MR_NTFS_SDS_HEADER_BYTES),
                            length, scratch) == length &&
            memcmp(scratch, descriptor.data, descriptor.length) == 0)
            wanted->id = places[at].id;
    }
}

/* An entry lies wholly within a block of even number, since the next block is that one's copy. */
static uint64_t next_offset(uint64_t end_bytes, uint32_t length_bytes)
{
    const uint64_t pair_bytes = 2 * (uint64_t)MR_NTFS_SDS_BLOCK_BYTES;
    const uint64_t offset = mr_round_up(end_bytes, MR_NTFS_SDS_ALIGNMENT);

    if (offset % pair_bytes + length_bytes <= MR_NTFS_SDS_BLOCK_BYTES)
        return offset;
    return mr_round_up(offset, pair_bytes);
}

/* Windows tells from the size of $SDS where the next entry goes, so it ends with the last copy. */
static bool write_twice(struct mr_ntfs_mount *mount, ntfs_attr *stream, const uint8_t *entry,
                        const struct mr_ntfs_secure_place *place)
{
    const s64 length = place->length_bytes;
    const s64 copy_at = (s64)(place->offset_bytes + MR_NTFS_SDS_BLOCK_BYTES);

    for (s64 size = stream->data_size; size != copy_at + length;) {
        size = MR_MIN(size + GROWTH_STEP_BYTES, copy_at + length);
        mr_ntfs_steer_allocation(mount);
        if (ntfs_attr_truncate_solid(stream, size))
            return false;
    }
    return ntfs_attr_pwrite(stream, (s64)place->offset_bytes, length, entry) == length &&
           ntfs_attr_pwrite(stream, copy_at, length, entry) == length;
}

static bool add_to_index(ntfs_index_context *index, struct mr_bytes key, const uint8_t *header)
{
    _Alignas(8) uint8_t entry[MAX_INDEX_ENTRY_BYTES] = {0};
    const size_t data_at = INDEX_ENTRY_HEADER_BYTES + key.length;

    mr_put_le32(entry + MAX_INDEX_ENTRY_BYTES - 4, HASH_ENTRY_PADDING);
    mr_put_le16(entry, (uint16_t)data_at);
    mr_put_le16(entry + 2, MR_NTFS_SDS_HEADER_BYTES);
    mr_put_le16(entry + 8, (uint16_t)mr_round_up(data_at + MR_NTFS_SDS_HEADER_BYTES, 8));
    mr_put_le16(entry + 10, (uint16_t)key.length);
    memcpy(entry + INDEX_ENTRY_HEADER_BYTES, key.data, key.length);
    memcpy(entry + data_at, header, MR_NTFS_SDS_HEADER_BYTES);
    ntfs_index_ctx_reinit(index);
    if (ntfs_ie_add(index, (INDEX_ENTRY *)entry))
        return false;
    /* This writes the block that was changed. */
    ntfs_index_ctx_reinit(index);
    return true;
}

/* `entry` has room for the header and the descriptor. */
static int append(struct mr_ntfs_mount *mount, struct mr_ntfs_secure_store *store,
                  ntfs_attr *stream, struct mr_bytes descriptor, struct mr_ntfs_secure_place *place,
                  uint8_t *entry, struct mr_error *error)
{
    ntfs_volume *vol = mount->vol;

    if (store->next_id > UINT32_MAX)
        return mr_fail(error, MR_E_CORRUPT, "%s has no security id left", mount->io->name);
    place->id = (uint32_t)store->next_id++;
    place->offset_bytes = next_offset(store->end_bytes, place->length_bytes);
    store->end_bytes = place->offset_bytes + place->length_bytes;
    mr_put_le32(entry, place->hash);
    mr_put_le32(entry + 4, place->id);
    mr_put_le64(entry + 8, place->offset_bytes);
    mr_put_le32(entry + 16, place->length_bytes);
    memcpy(entry + MR_NTFS_SDS_HEADER_BYTES, descriptor.data, descriptor.length);
    /* The key of $SII is the id; that of $SDH is the hash and the id. */
    if (!write_twice(mount, stream, entry, place) ||
        !add_to_index(vol->secure_xsii, (struct mr_bytes){entry + 4, 4}, entry) ||
        !add_to_index(vol->secure_xsdh, (struct mr_bytes){entry, 8}, entry) ||
        ntfs_inode_sync(vol->secure_ni))
        return mr_ntfs_fail(mount, "store a security descriptor", error);
    return 0;
}

int mr_ntfs_secure_store_add(struct mr_ntfs_mount *mount, struct mr_ntfs_secure_store *store,
                             struct mr_bytes descriptor, uint32_t *id, struct mr_error *error)
{
    struct mr_ntfs_secure_place place = {
        .hash = mr_ntfs_secure_hash(descriptor),
        .length_bytes = (uint32_t)(MR_NTFS_SDS_HEADER_BYTES + descriptor.length),
    };
    ntfs_attr *stream = ntfs_attr_open(mount->vol->secure_ni, AT_DATA, STREAM_SDS, 4);

    if (!stream)
        return mr_ntfs_fail(mount, "open the security descriptors", error);
    uint8_t *entry = malloc(place.length_bytes);
    int status = entry ? 0 : mr_fail_memory(error);

    if (status == 0 && store->next_id == 0)
        status = list_places(mount, store, stream, error);
    if (status == 0)
        find_equal(store, stream, descriptor, &place, entry);
    if (status == 0 && place.id == 0)
        status = append(mount, store, stream, descriptor, &place, entry, error);
    *id = place.id;
    free(entry);
    ntfs_attr_close(stream);
    return status;
}

void mr_ntfs_secure_store_release(struct mr_ntfs_secure_store *store)
{
    MR_RELEASE(&store->found);
}
