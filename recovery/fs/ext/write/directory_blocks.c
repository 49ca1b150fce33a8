/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/directory_blocks.h"

/* The first entry of each block of one level of the index, and so the entries of the next. */
struct level {
    struct ext2_dx_entry *items;
    size_t count;
    size_t capacity;
};

int mr_ext_directory_keep(struct mr_ext_directory *directory, const struct mr_ext_entry *entry,
                          struct mr_error *error)
{
    const struct mr_ext_pending_name name = {0, directory->text.count, entry->inode,
                                             (uint8_t)entry->name.length, entry->type};

    if (MR_RESERVE(&directory->text, name.text + name.length, error))
        return -1;
    memcpy(directory->text.items + name.text, entry->name.data, name.length);
    directory->text.count += name.length;
    return MR_PUSH(&directory->names, name, error);
}

static uint8_t entry_type(const struct mr_ext_volume *volume, uint16_t mode)
{
    return ext2fs_has_feature_filetype(volume->super) ? mr_ext_entry_type(mode) : 0;
}

int mr_ext_directory_add(struct mr_ext_directory *directory, struct mr_bytes name,
                         struct mr_ext_inode inode, struct mr_error *error)
{
    const struct mr_ext_entry entry = {inode.number,
                                       entry_type(directory->volume, inode.raw->i_mode), name};

    return mr_ext_directory_keep(directory, &entry, error);
}

/* The part of a block that entries may fill. */
static uint32_t leaf_bytes(const struct mr_ext_volume *volume)
{
    return volume->block_bytes -
           (volume->checksums ? (uint32_t)sizeof(struct ext2_dir_entry_tail) : 0);
}

static void put_length(uint8_t *entry, uint32_t length)
{
    mr_put_le16(entry + 4, (uint16_t)MR_MIN(length, 65535));
}

static uint32_t put_entry(uint8_t *at, const struct mr_ext_entry *entry)
{
    const uint32_t length = EXT2_DIR_REC_LEN((uint8_t)entry->name.length);

    mr_put_le32(at, entry->inode);
    put_length(at, length);
    at[6] = (uint8_t)entry->name.length;
    at[7] = entry->type;
    memcpy(at + EXT2_DIR_ENTRY_HEADER_LEN, entry->name.data, entry->name.length);
    return length;
}

/* Valid until the next one is added. */
static uint8_t *add_block(struct mr_ext_directory *directory, struct mr_error *error)
{
    const size_t start = directory->blocks.count;

    if (MR_RESERVE(&directory->blocks, start + directory->volume->block_bytes, error))
        return NULL;
    directory->blocks.count += directory->volume->block_bytes;
    return memset(directory->blocks.items + start, 0, directory->volume->block_bytes);
}

static uint32_t put_dots(const struct mr_ext_directory *directory, uint8_t *block)
{
    const uint8_t type = entry_type(directory->volume, LINUX_S_IFDIR);
    const struct mr_ext_entry self = {directory->inode.number, type, mr_bytes_of(".")};
    const struct mr_ext_entry parent = {directory->parent, type, mr_bytes_of("..")};
    const uint32_t length = put_entry(block, &self);

    return length + put_entry(block + length, &parent);
}

/* Adds one block with as many names from `*next` on as fit. */
static int add_leaf(struct mr_ext_directory *directory, bool with_dots, size_t *next,
                    struct mr_error *error)
{
    const uint32_t capacity = leaf_bytes(directory->volume);
    uint8_t *block = add_block(directory, error);

    if (!block)
        return -1;
    uint32_t used = with_dots ? put_dots(directory, block) : 0;
    uint32_t last = used / 2;

    for (; *next < directory->names.count; ++*next) {
        const struct mr_ext_pending_name *name = &directory->names.items[*next];
        const struct mr_ext_entry entry = {
            name->inode, name->type, {directory->text.items + name->text, name->length}};

        if (used + EXT2_DIR_REC_LEN(name->length) > capacity)
            break;
        last = used;
        used += put_entry(block + used, &entry);
    }
    put_length(block + last, capacity - last);
    if (directory->volume->checksums)
        ext2fs_initialize_dirent_tail(directory->volume->fs, (void *)(block + capacity));
    return 0;
}

static int lay_out_linear(struct mr_ext_directory *directory, struct mr_error *error)
{
    size_t next = 0;

    directory->blocks.count = 0;
    do {
        if (add_leaf(directory, !directory->blocks.count, &next, error))
            return -1;
    } while (next < directory->names.count);
    return 0;
}

static int compare_hashes(const void *a, const void *b)
{
    return MR_COMPARE(((const struct mr_ext_pending_name *)a)->hash,
                      ((const struct mr_ext_pending_name *)b)->hash);
}

static int sort_by_hash(struct mr_ext_directory *directory, struct mr_error *error)
{
    for (size_t i = 0; i < directory->names.count; i++) {
        struct mr_ext_pending_name *name = &directory->names.items[i];

        if (mr_ext_hash_name(directory->volume, directory->volume->super->s_def_hash_version,
                             directory->inode.raw->i_flags,
                             (struct mr_bytes){directory->text.items + name->text, name->length},
                             &name->hash, error))
            return -1;
    }
    MR_SORT(&directory->names, compare_hashes);
    return 0;
}

static uint32_t next_block_number(const struct mr_ext_directory *directory)
{
    return (uint32_t)(directory->blocks.count / directory->volume->block_bytes);
}

static int add_hashed_leaves(struct mr_ext_directory *directory, struct level *level,
                             struct mr_error *error)
{
    const struct mr_ext_pending_name *names = directory->names.items;

    for (size_t next = 0; next < directory->names.count;) {
        const uint32_t hash = (uint32_t)(names[next].hash >> 32);
        /* The low bit says that names of this hash begin in the block before. */
        const bool continued = next && names[next - 1].hash >> 32 == hash;
        const struct ext2_dx_entry entry = {hash | continued, next_block_number(directory)};

        if (MR_PUSH(level, entry, error) || add_leaf(directory, false, &next, error))
            return -1;
    }
    return 0;
}

/* The count and limit take the place of the first entry's hash. */
static void put_index(const struct mr_ext_volume *volume, uint8_t *block, uint32_t offset,
                      const struct ext2_dx_entry *entries, size_t count)
{
    memcpy(block + offset, entries, count * sizeof *entries);
    mr_put_le16(block + offset, (uint16_t)mr_ext_index_limit(volume, offset));
    mr_put_le16(block + offset + 2, (uint16_t)count);
}

static int add_index_level(struct mr_ext_directory *directory, struct level *level,
                           struct mr_error *error)
{
    const size_t fan = mr_ext_index_limit(directory->volume, MR_EXT_NODE_INDEX_OFFSET);
    size_t made = 0;

    for (size_t first = 0; first < level->count; first += fan) {
        const struct ext2_dx_entry entry = {level->items[first].hash, next_block_number(directory)};
        uint8_t *block = add_block(directory, error);

        if (!block)
            return -1;
        put_length(block, directory->volume->block_bytes);
        put_index(directory->volume, block, MR_EXT_NODE_INDEX_OFFSET, level->items + first,
                  MR_MIN(fan, level->count - first));
        level->items[made++] = entry;
    }
    level->count = made;
    return 0;
}

static void put_root(struct mr_ext_directory *directory, const struct level *level, uint8_t depth)
{
    const struct mr_ext_volume *volume = directory->volume;
    uint8_t *block = directory->blocks.items;
    struct ext2_dx_root_info *info = (void *)(block + put_dots(directory, block));

    put_length(block + 12, volume->block_bytes - 12);
    info->hash_version = volume->super->s_def_hash_version;
    info->info_length = sizeof *info;
    info->indirect_levels = depth;
    put_index(volume, block, MR_EXT_ROOT_INDEX_OFFSET, level->items, level->count);
    directory->inode.raw->i_flags |= EXT2_INDEX_FL;
}

/* A directory too large for the deepest index that the volume allows stays linear. */
static int lay_out_hashed(struct mr_ext_directory *directory, struct mr_error *error)
{
    const size_t root_fan = mr_ext_index_limit(directory->volume, MR_EXT_ROOT_INDEX_OFFSET);
    const uint8_t deepest = ext2fs_has_feature_largedir(directory->volume->super) ? 2 : 1;
    struct level level = {0};
    uint8_t depth = 0;
    int status = 0;

    directory->blocks.count = 0;
    if (sort_by_hash(directory, error) || !add_block(directory, error) ||
        add_hashed_leaves(directory, &level, error))
        status = -1;
    for (; status == 0 && level.count > root_fan && depth < deepest; depth++)
        status = add_index_level(directory, &level, error);
    if (status == 0 && level.count && level.count <= root_fan)
        put_root(directory, &level, depth);
    else if (status == 0)
        status = lay_out_linear(directory, error);
    MR_RELEASE(&level);
    return status;
}

int mr_ext_directory_lay_out(struct mr_ext_directory *directory, struct mr_error *error)
{
    const struct mr_ext_volume *volume = directory->volume;
    const uint32_t seed = mr_ext_inode_seed(volume, directory->inode);

    if (lay_out_linear(directory, error))
        return -1;
    if (directory->blocks.count > volume->block_bytes &&
        ext2fs_has_feature_dir_index(volume->super) &&
        volume->super->s_def_hash_version <= EXT2_HASH_TEA && lay_out_hashed(directory, error))
        return -1;
    for (size_t at = 0; at < directory->blocks.count; at += volume->block_bytes)
        mr_ext_directory_set_checksum(volume, seed, directory->blocks.items + at);
    return 0;
}

void mr_ext_directory_release(struct mr_ext_directory *directory)
{
    MR_RELEASE(&directory->names);
    MR_RELEASE(&directory->text);
    MR_RELEASE(&directory->blocks);
}
