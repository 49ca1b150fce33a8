/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/index.h"

#define ROOT_HEADER_AT 0x10U
#define BLOCK_HEADER_AT 0x18U
#define HEADER_BYTES 0x10U
#define ENTRY_HEADER_BYTES 0x10U
#define ENTRY_HAS_CHILD 1U
#define ENTRY_IS_LAST 2U

static bool parse_header(struct mr_bytes holder, size_t header_at, struct mr_bytes *entries)
{
    if (!mr_fits(header_at, HEADER_BYTES, holder.length))
        return false;
    const uint32_t start = mr_le32(holder.data + header_at);
    const uint32_t end = mr_le32(holder.data + header_at + 4);

    if (start < HEADER_BYTES || start > end || !mr_fits(header_at, end, holder.length))
        return false;
    *entries = (struct mr_bytes){holder.data + header_at + start, end - start};
    return true;
}

bool mr_ntfs_index_root_parse(struct mr_bytes value, struct mr_bytes *entries,
                              uint32_t *block_bytes)
{
    if (!parse_header(value, ROOT_HEADER_AT, entries))
        return false;
    *block_bytes = mr_le32(value.data + 8);
    return *block_bytes >= 512 && *block_bytes <= MR_NTFS_MAX_INDEX_BLOCK_BYTES;
}

bool mr_ntfs_index_block_parse(uint8_t *block, size_t length, struct mr_bytes *entries)
{
    return length >= 4 && memcmp(block, "INDX", 4) == 0 && mr_ntfs_fix_up(block, length) &&
           parse_header((struct mr_bytes){block, length}, BLOCK_HEADER_AT, entries);
}

enum mr_ntfs_step mr_ntfs_index_next(struct mr_bytes entries, uint32_t *position,
                                     struct mr_ntfs_index_entry *entry)
{
    if (*position == UINT32_MAX)
        return MR_NTFS_END;
    if (!mr_fits(*position, ENTRY_HEADER_BYTES, entries.length))
        return MR_NTFS_BROKEN;
    const uint8_t *at = entries.data + *position;
    const uint32_t length = mr_le16(at + 8);
    const bool has_child = mr_le16(at + 12) & ENTRY_HAS_CHILD;
    const bool last = mr_le16(at + 12) & ENTRY_IS_LAST;
    const uint32_t key_bytes = last ? 0 : mr_le16(at + 10);

    if (!mr_fits(*position, length, entries.length) ||
        length < ENTRY_HEADER_BYTES + key_bytes + (has_child ? 8 : 0))
        return MR_NTFS_BROKEN;
    *entry = (struct mr_ntfs_index_entry){
        .reference = mr_le64(at),
        .key = {at + ENTRY_HEADER_BYTES, key_bytes},
        .last = last,
        .has_child = has_child,
        .child_vcn = has_child ? mr_le64(at + length - 8) : 0,
    };
    if (mr_fits(mr_le16(at), mr_le16(at + 2), length))
        entry->data = (struct mr_bytes){at + mr_le16(at), mr_le16(at + 2)};
    *position = last ? UINT32_MAX : *position + length;
    return MR_NTFS_FOUND;
}

struct walk {
    const struct mr_ntfs_mft *mft;
    const char *index_name;
    mr_ntfs_entry_visitor *visit;
    void *context;
    struct mr_ntfs_loader loader;
    struct mr_ntfs_runs runs;
    MR_ARRAY(uint64_t) pending; /* the VCNs of blocks */
    uint8_t block[MR_NTFS_MAX_INDEX_BLOCK_BYTES];
};

static int corrupt(struct mr_error *error)
{
    return mr_fail(error, MR_E_CORRUPT, "an index is corrupt");
}

static int walk_entries(struct walk *walk, struct mr_bytes entries, struct mr_error *error)
{
    struct mr_ntfs_index_entry entry;
    uint32_t position = 0;

    while (mr_ntfs_index_next(entries, &position, &entry) == MR_NTFS_FOUND) {
        const int side = entry.last ? -1 : walk->visit(walk->context, &entry);

        if (side <= 0 && entry.has_child && MR_PUSH(&walk->pending, entry.child_vcn, error))
            return -1;
        if (side < 0)
            return 0;
    }
    return corrupt(error);
}

static int walk_blocks(struct walk *walk, uint32_t block_bytes, struct mr_error *error)
{
    const struct mr_ntfs_mft *mft = walk->mft;
    const uint32_t unit =
        mft->geometry.cluster_bytes <= block_bytes ? mft->geometry.cluster_bytes : 512;
    struct mr_ntfs_attribute blocks;
    struct mr_bytes entries;
    bool whole;

    if (!mr_ntfs_file_find(&walk->loader.file, MR_NTFS_AT_INDEX_BLOCKS, walk->index_name, &blocks))
        return corrupt(error);
    if (mr_ntfs_file_runs(&walk->loader.file, &blocks, &mft->geometry, &walk->runs, &whole, error))
        return -1;
    const uint64_t size_bytes = MR_MIN(blocks.size_bytes, MR_MIN(mft->volume->size_bytes, MR_GIB));

    /* A tree has each block once, so more than that many means a cycle. */
    for (size_t i = 0; i < walk->pending.count; i++) {
        const uint64_t vcn = walk->pending.items[i];

        if (walk->pending.count > size_bytes / block_bytes || vcn >= size_bytes / unit)
            return corrupt(error);
        if (mr_ntfs_runs_read(&walk->runs, mft->volume, vcn * unit, walk->block, block_bytes,
                              error))
            return -1;
        if (!mr_ntfs_index_block_parse(walk->block, block_bytes, &entries))
            return corrupt(error);
        if (walk_entries(walk, entries, error))
            return -1;
    }
    return 0;
}

static int walk_tree(struct walk *walk, uint64_t number, struct mr_error *error)
{
    struct mr_ntfs_attribute root;
    struct mr_bytes entries;
    uint32_t block_bytes;

    if (mr_ntfs_load(walk->mft, number, &walk->loader, error))
        return -1;
    if (!mr_ntfs_file_find(&walk->loader.file, MR_NTFS_AT_INDEX_ROOT, walk->index_name, &root) ||
        !root.resident || !mr_ntfs_index_root_parse(root.value, &entries, &block_bytes))
        return corrupt(error);
    if (walk_entries(walk, entries, error))
        return -1;
    return walk->pending.count ? walk_blocks(walk, block_bytes, error) : 0;
}

int mr_ntfs_index_walk(const struct mr_ntfs_mft *mft, uint64_t number, const char *index_name,
                       mr_ntfs_entry_visitor *visit, void *context, struct mr_error *error)
{
    struct walk *walk = calloc(1, sizeof *walk);

    if (!walk)
        return mr_fail_memory(error);
    walk->mft = mft;
    walk->index_name = index_name;
    walk->visit = visit;
    walk->context = context;
    const int status = walk_tree(walk, number, error);

    mr_ntfs_loader_release(&walk->loader);
    MR_RELEASE(&walk->runs);
    MR_RELEASE(&walk->pending);
    free(walk);
    return status;
}

struct name_walk {
    mr_ntfs_name_visitor *visit;
    void *context;
    bool corrupt;
};

static int visit_name(void *context, const struct mr_ntfs_index_entry *entry)
{
    struct name_walk *walk = context;
    struct mr_ntfs_file_name name;

    if (mr_ntfs_file_name_parse(entry->key, &name))
        return walk->visit(walk->context, entry->reference, &name);
    walk->corrupt = true;
    return 0;
}

int mr_ntfs_directory_walk(const struct mr_ntfs_mft *mft, uint64_t number,
                           mr_ntfs_name_visitor *visit, void *context, struct mr_error *error)
{
    struct name_walk walk = {visit, context, false};

    if (mr_ntfs_index_walk(mft, number, "$I30", visit_name, &walk, error))
        return -1;
    return walk.corrupt ? corrupt(error) : 0;
}
