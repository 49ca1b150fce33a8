/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/object_ids.h"

#include "fs/ntfs/read/index.h"

#define ID_BYTES 16U
#define ORIGIN_BYTES 48U
#define REFERENCE_BYTES 8U

struct loading {
    struct mr_ntfs_object_ids *table;
    bool out_of_memory;
};

static int take_entry(void *context, const struct mr_ntfs_index_entry *entry)
{
    struct loading *loading = context;
    struct mr_ntfs_object_id id;
    struct mr_error ignored;

    if (entry->key.length != ID_BYTES || entry->data.length < REFERENCE_BYTES + ORIGIN_BYTES ||
        mr_is_zero(entry->data.data + REFERENCE_BYTES, ORIGIN_BYTES))
        return 0;
    memcpy(id.bytes, entry->key.data, ID_BYTES);
    memcpy(id.bytes + ID_BYTES, entry->data.data + REFERENCE_BYTES, ORIGIN_BYTES);
    if (MR_PUSH(loading->table, id, &ignored))
        loading->out_of_memory = true;
    return 0;
}

static int by_id(const void *a, const void *b)
{
    return memcmp(a, b, ID_BYTES);
}

int mr_ntfs_object_ids_load(struct mr_ntfs_object_ids *table, const struct mr_ntfs_mft *mft,
                            uint64_t number, struct mr_error *error)
{
    struct loading loading = {table, false};
    const int status = mr_ntfs_index_walk(mft, number, "$O", take_entry, &loading, error);

    if (loading.out_of_memory || (status && error->cause == MR_E_NO_MEMORY))
        return mr_fail_memory(error);
    MR_SORT(table, by_id);
    return 0;
}

struct mr_bytes mr_ntfs_object_ids_complete(const struct mr_ntfs_object_ids *table,
                                            struct mr_bytes value)
{
    if (value.length != ID_BYTES || table->count == 0)
        return value;
    const struct mr_ntfs_object_id *found =
        bsearch(value.data, table->items, table->count, sizeof *found, by_id);

    return found ? (struct mr_bytes){found->bytes, sizeof found->bytes} : value;
}
