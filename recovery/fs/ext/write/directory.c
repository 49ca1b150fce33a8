/*
 * A directory is written whole, into new blocks, when all its names are known. One that was there
 * before is read and written anew with them; its old blocks stay valid until its inode is replaced.
 */
#include "fs/ext/write/write.h"

/* The first entry of each block of one level of the index, and so the entries of the next. */
struct level {
    struct ext2_dx_entry *items;
    size_t count;
    size_t capacity;
};

static int add_pending(struct mr_ext_open_directory *directory, const struct mr_ext_entry *entry,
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

int mr_ext_add_entry(struct mr_ext_writer *writer, struct mr_bytes name, struct mr_ext_inode inode,
                     struct mr_error *error)
{
    const struct mr_ext_entry entry = {inode.number, entry_type(&writer->volume, inode.raw->i_mode),
                                       name};

    writer->directory.dirty = true;
    return add_pending(&writer->directory, &entry, error);
}

static int keep_entry(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    struct mr_ext_open_directory *directory = context;

    if (mr_ext_is_dot(entry->name)) {
        if (entry->name.length == 2)
            directory->parent = entry->inode;
        return 0;
    }
    /* A link count of 1 means too many to count, and then entries have types. */
    directory->subdirectories +=
        directory->inode.raw->i_links_count == 1 && entry->type == EXT2_FT_DIR;
    return add_pending(directory, entry, error);
}

static int compare_new(const void *number, const void *item)
{
    return MR_COMPARE(*(const uint32_t *)number,
                      ((const struct mr_ext_new_directory *)item)->inode);
}

int mr_ext_open_directory(struct mr_ext_writer *writer, uint32_t number, struct mr_error *error)
{
    struct mr_ext_open_directory *directory = &writer->directory;
    const struct mr_ext_inode inode = {number, directory->inode.raw};
    const struct mr_ext_entry_visitor visitor = {directory, keep_entry};
    struct mr_ext_new_directory *made = NULL;

    if (number && directory->inode.number == number)
        return 0;
    if (mr_ext_close_directory(writer, error) || mr_ext_inode_load(&writer->volume, inode, error))
        return -1;
    if (!inode.raw->i_links_count || !LINUX_S_ISDIR(inode.raw->i_mode))
        return mr_fail(error, MR_E_CORRUPT, "inode %u is not a directory", number);
    if (writer->new_directories.count)
        made = bsearch(&number, writer->new_directories.items, writer->new_directories.count,
                       sizeof *made, compare_new);
    directory->names.count = directory->text.count = 0;
    directory->subdirectories = MR_MAX(inode.raw->i_links_count, 2U) - 2;
    if (made && !made->filled) {
        directory->parent = made->parent;
        directory->dirty = made->filled = true;
    } else if (mr_ext_visit_directory(&writer->volume, inode, &visitor, error)) {
        return -1;
    }
    directory->inode.number = number;
    return 0;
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
static uint8_t *add_block(struct mr_ext_writer *writer, struct mr_error *error)
{
    struct mr_ext_open_directory *directory = &writer->directory;
    const size_t start = directory->blocks.count;

    if (MR_RESERVE(&directory->blocks, start + writer->volume.block_bytes, error))
        return NULL;
    directory->blocks.count += writer->volume.block_bytes;
    return memset(directory->blocks.items + start, 0, writer->volume.block_bytes);
}

static uint32_t put_dots(const struct mr_ext_writer *writer, uint8_t *block)
{
    const uint8_t type = entry_type(&writer->volume, LINUX_S_IFDIR);
    const struct mr_ext_entry self = {writer->directory.inode.number, type, mr_bytes_of(".")};
    const struct mr_ext_entry parent = {writer->directory.parent, type, mr_bytes_of("..")};
    const uint32_t length = put_entry(block, &self);

    return length + put_entry(block + length, &parent);
}

/* Adds one block with as many names from `*next` on as fit. */
static int add_leaf(struct mr_ext_writer *writer, bool with_dots, size_t *next,
                    struct mr_error *error)
{
    const struct mr_ext_open_directory *directory = &writer->directory;
    const uint32_t room = leaf_bytes(&writer->volume);
    uint8_t *block = add_block(writer, error);

    if (!block)
        return -1;
    uint32_t used = with_dots ? put_dots(writer, block) : 0;
    uint32_t last = used / 2;

    for (; *next < directory->names.count; ++*next) {
        const struct mr_ext_pending_name *name = &directory->names.items[*next];
        const struct mr_ext_entry entry = {
            name->inode, name->type, {directory->text.items + name->text, name->length}};

        if (used + EXT2_DIR_REC_LEN(name->length) > room)
            break;
        last = used;
        used += put_entry(block + used, &entry);
    }
    put_length(block + last, room - last);
    if (writer->volume.checksums)
        ext2fs_initialize_dirent_tail(writer->volume.fs, (void *)(block + room));
    return 0;
}

static int lay_out_linear(struct mr_ext_writer *writer, struct mr_error *error)
{
    size_t next = 0;

    writer->directory.blocks.count = 0;
    do {
        if (add_leaf(writer, !writer->directory.blocks.count, &next, error))
            return -1;
    } while (next < writer->directory.names.count);
    return 0;
}

static int compare_hashes(const void *a, const void *b)
{
    return MR_COMPARE(((const struct mr_ext_pending_name *)a)->hash,
                      ((const struct mr_ext_pending_name *)b)->hash);
}

static int sort_by_hash(struct mr_ext_writer *writer, struct mr_error *error)
{
    struct mr_ext_open_directory *directory = &writer->directory;

    for (size_t i = 0; i < directory->names.count; i++) {
        struct mr_ext_pending_name *name = &directory->names.items[i];

        if (mr_ext_hash_name(&writer->volume, writer->volume.super->s_def_hash_version,
                             directory->inode.raw->i_flags,
                             (struct mr_bytes){directory->text.items + name->text, name->length},
                             &name->hash, error))
            return -1;
    }
    MR_SORT(&directory->names, compare_hashes);
    return 0;
}

static uint32_t next_block_number(const struct mr_ext_writer *writer)
{
    return (uint32_t)(writer->directory.blocks.count / writer->volume.block_bytes);
}

static int add_hashed_leaves(struct mr_ext_writer *writer, struct level *level,
                             struct mr_error *error)
{
    const struct mr_ext_pending_name *names = writer->directory.names.items;

    for (size_t next = 0; next < writer->directory.names.count;) {
        const uint32_t hash = (uint32_t)(names[next].hash >> 32);
        /* The low bit says that names of this hash begin in the block before. */
        const bool continued = next && names[next - 1].hash >> 32 == hash;
        const struct ext2_dx_entry entry = {hash | continued, next_block_number(writer)};

        if (MR_PUSH(level, entry, error) || add_leaf(writer, false, &next, error))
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

static int add_index_level(struct mr_ext_writer *writer, struct level *level,
                           struct mr_error *error)
{
    const size_t fan = mr_ext_index_limit(&writer->volume, MR_EXT_NODE_INDEX_OFFSET);
    size_t made = 0;

    for (size_t first = 0; first < level->count; first += fan) {
        const struct ext2_dx_entry entry = {level->items[first].hash, next_block_number(writer)};
        uint8_t *block = add_block(writer, error);

        if (!block)
            return -1;
        put_length(block, writer->volume.block_bytes);
        put_index(&writer->volume, block, MR_EXT_NODE_INDEX_OFFSET, level->items + first,
                  MR_MIN(fan, level->count - first));
        level->items[made++] = entry;
    }
    level->count = made;
    return 0;
}

static void put_root(struct mr_ext_writer *writer, const struct level *level, uint8_t depth)
{
    const struct mr_ext_volume *volume = &writer->volume;
    uint8_t *block = writer->directory.blocks.items;
    struct ext2_dx_root_info *info = (void *)(block + put_dots(writer, block));

    put_length(block + 12, volume->block_bytes - 12);
    info->hash_version = volume->super->s_def_hash_version;
    info->info_length = sizeof *info;
    info->indirect_levels = depth;
    put_index(volume, block, MR_EXT_ROOT_INDEX_OFFSET, level->items, level->count);
    writer->directory.inode.raw->i_flags |= EXT2_INDEX_FL;
}

/* A directory too large for the deepest index that the volume allows stays linear. */
static int lay_out_hashed(struct mr_ext_writer *writer, struct mr_error *error)
{
    const size_t root_fan = mr_ext_index_limit(&writer->volume, MR_EXT_ROOT_INDEX_OFFSET);
    const uint8_t deepest = ext2fs_has_feature_largedir(writer->volume.super) ? 2 : 1;
    struct level level = {0};
    uint8_t depth = 0;
    int status = 0;

    writer->directory.blocks.count = 0;
    if (sort_by_hash(writer, error) || !add_block(writer, error) ||
        add_hashed_leaves(writer, &level, error))
        status = -1;
    for (; status == 0 && level.count > root_fan && depth < deepest; depth++)
        status = add_index_level(writer, &level, error);
    if (status == 0 && level.count && level.count <= root_fan)
        put_root(writer, &level, depth);
    else if (status == 0)
        status = lay_out_linear(writer, error);
    MR_RELEASE(&level);
    return status;
}

static int write_directory(struct mr_ext_writer *writer, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &writer->volume;
    struct mr_ext_open_directory *directory = &writer->directory;
    const struct mr_ext_inode inode = directory->inode;
    const uint32_t seed = mr_ext_inode_seed(volume, inode);
    const uint32_t links = directory->subdirectories + 2;

    if (mr_ext_quotas_charge(&writer->quotas, inode.raw, -1, 0, error) ||
        mr_ext_detach_content(writer, inode, error) || lay_out_linear(writer, error))
        return -1;
    if (directory->blocks.count > volume->block_bytes &&
        ext2fs_has_feature_dir_index(volume->super) &&
        volume->super->s_def_hash_version <= EXT2_HASH_TEA && lay_out_hashed(writer, error))
        return -1;
    for (size_t at = 0; at < directory->blocks.count; at += volume->block_bytes)
        mr_ext_directory_seal(volume, seed, directory->blocks.items + at);
    inode.raw->osd1.linux1.l_i_version++; /* the incremental check goes by inodes that differ */
    inode.raw->i_links_count = (uint16_t)(links > EXT2_LINK_MAX ? 1 : links);
    if (mr_ext_attach_content(writer, inode,
                              (struct mr_bytes){directory->blocks.items, directory->blocks.count},
                              error) ||
        mr_ext_quotas_charge(&writer->quotas, inode.raw, 1, 0, error))
        return -1;
    return mr_ext_inode_store(volume, inode, error);
}

int mr_ext_close_directory(struct mr_ext_writer *writer, struct mr_error *error)
{
    const int status = writer->directory.dirty ? write_directory(writer, error) : 0;

    writer->directory.dirty = false;
    writer->directory.inode.number = 0;
    return status;
}

int mr_ext_finish_directories(struct mr_ext_writer *writer, struct mr_error *error)
{
    for (size_t i = 0; i < writer->new_directories.count; i++) {
        if (!writer->new_directories.items[i].filled &&
            mr_ext_open_directory(writer, writer->new_directories.items[i].inode, error))
            return -1;
    }
    return mr_ext_close_directory(writer, error);
}
