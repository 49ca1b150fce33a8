/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/nodes.h"

#include "fs/ext/read/names.h"

static struct mr_bytes record_of(const struct mr_ext_reader *reader, struct mr_ext_inode inode)
{
    return (struct mr_bytes){(const uint8_t *)inode.raw, reader->volume->inode_bytes};
}

/* `scratch` was reserved for the whole inode beforehand, so it does not move. */
static uint8_t *take_scratch(struct mr_ext_reader *reader, size_t length)
{
    reader->scratch.count += length;
    return reader->scratch.items + reader->scratch.count - length;
}

static int reserve_scratch(struct mr_ext_reader *reader, struct mr_error *error)
{
    size_t length = MR_MAX_RECORD_BYTES; /* a link target, or inline content */

    for (size_t i = 0; i < reader->xattrs.items.count; i++) {
        const size_t value_bytes = reader->xattrs.items.items[i].value.length;

        length += value_bytes + MR_EXT_CONVERTED_BYTES(value_bytes);
    }
    reader->scratch.count = 0;
    return MR_RESERVE(&reader->scratch, length, error);
}

static int load_large_value(struct mr_ext_reader *reader, struct mr_ext_xattr *xattr,
                            struct mr_error *error)
{
    const struct mr_ext_volume *volume = reader->volume;
    const struct mr_ext_inode holder = {xattr->value_inode, malloc(volume->inode_bytes)};
    uint8_t *value = take_scratch(reader, xattr->value.length);
    int status;

    if (!holder.raw)
        return mr_fail_memory(error);
    if (mr_ext_inode_load(volume, holder, error) || mr_ext_inode_validate(volume, holder, error))
        status = -1;
    else if (!(holder.raw->i_flags & EXT4_EA_INODE_FL) || holder.raw->i_size != xattr->value.length)
        status = mr_fail(error, MR_E_CORRUPT, "the value of an extended attribute is missing");
    else
        status = mr_ext_load_content(volume, holder, value, xattr->value.length, error);
    xattr->value.data = value;
    free(holder.raw);
    return status;
}

static int add_xattr(struct mr_ext_reader *reader, struct mr_ext_xattr xattr,
                     struct mr_error *error)
{
    struct mr_attribute attribute;

    if (mr_ext_xattr_is_data(&xattr))
        return 0;
    if (xattr.value_inode && load_large_value(reader, &xattr, error))
        return -1;
    if (!mr_ext_xattr_export(
            &xattr, take_scratch(reader, MR_EXT_CONVERTED_BYTES(xattr.value.length)), &attribute))
        return mr_fail(error, MR_E_CORRUPT, "its access control list is corrupt");
    return MR_PUSH(&reader->attributes, attribute, error);
}

static int copy_inline(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                       struct mr_bytes *content, struct mr_error *error)
{
    const uint64_t size_bytes = EXT2_I_SIZE(inode.raw);
    struct mr_bytes tail;

    mr_ext_inline_tail(record_of(reader, inode), &tail);
    if (size_bytes > MR_MAX_RECORD_BYTES)
        return mr_fail(error, MR_E_CORRUPT, "it is too long for inline data");
    uint8_t *copy = take_scratch(reader, size_bytes);

    mr_ext_inline_copy(record_of(reader, inode), tail, copy, size_bytes);
    *content = (struct mr_bytes){copy, size_bytes};
    return 0;
}

static int add_link_target(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                           struct mr_error *error)
{
    struct mr_attribute attribute = {.kind = MR_ATTRIBUTE_LINK_TARGET};

    if (mr_ext_inode_has_map(inode.raw)) {
        uint8_t *target = take_scratch(reader, inode.raw->i_size);

        attribute.value = (struct mr_bytes){target, inode.raw->i_size};
        if (mr_ext_load_content(reader->volume, inode, target, inode.raw->i_size, error))
            return -1;
    } else if (copy_inline(reader, inode, &attribute.value, error)) {
        return -1;
    }
    if (!(inode.raw->i_flags & EXT4_ENCRYPT_FL) &&
        memchr(attribute.value.data, 0, attribute.value.length))
        return mr_fail(error, MR_E_CORRUPT, "its link target is corrupt");
    return MR_PUSH(&reader->attributes, attribute, error);
}

/* A file is worth having without an attribute that is damaged. */
static int gather_attributes(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                             struct mr_error *error)
{
    reader->attributes.count = 0;
    if ((mr_ext_xattrs_read(reader->volume, inode, &reader->xattrs, error) &&
         mr_ext_reader_skip(reader, inode.number, error)) ||
        reserve_scratch(reader, error))
        return -1;
    for (size_t i = 0; i < reader->xattrs.items.count; i++) {
        if (add_xattr(reader, reader->xattrs.items.items[i], error) &&
            mr_ext_reader_skip(reader, inode.number, error))
            return -1;
    }
    return LINUX_S_ISLNK(inode.raw->i_mode) ? add_link_target(reader, inode, error) : 0;
}

/* Drops what lies at or after that place in the file, or on the volume. True if there was any. */
static bool cut_runs(struct mr_ext_map *map, uint64_t logical_bytes, uint64_t offset_bytes)
{
    size_t kept = 0;
    bool cut = false;

    for (size_t i = 0; i < map->runs.count; i++) {
        struct mr_run run = map->runs.items[i];
        const uint64_t allowed_bytes =
            MR_MIN(logical_bytes - MR_MIN(logical_bytes, run.logical_bytes),
                   offset_bytes - MR_MIN(offset_bytes, run.offset_bytes));

        cut |= allowed_bytes < run.length_bytes;
        run.length_bytes = MR_MIN(run.length_bytes, allowed_bytes);
        if (run.length_bytes)
            map->runs.items[kept++] = run;
    }
    map->runs.count = kept;
    return cut;
}

/* A pointer that was zeroed looks like a hole, but i_blocks still counts what it led to. */
static bool misses_blocks(const struct mr_ext_reader *reader, struct mr_ext_inode inode)
{
    const struct mr_ext_volume *volume = reader->volume;
    const uint64_t xattr_bytes = inode.raw->i_file_acl ? volume->cluster_bytes : 0;

    return !(inode.raw->i_flags & EXT4_EXTENTS_FL) && !ext2fs_has_feature_ea_inode(volume->super) &&
           mr_ext_map_bytes(volume, &reader->map) + xattr_bytes !=
               mr_ext_inode_charged_bytes(volume, inode.raw);
}

static int add_mapped_stream(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                             struct mr_stream_info *stream, struct mr_error *error)
{
    const uint64_t unit = reader->volume->block_bytes;

    if (mr_ext_map_read(reader->volume, inode, &reader->map, error) ||
        (misses_blocks(reader, inode) &&
         mr_fail(error, MR_E_CORRUPT, "its map does not hold the blocks that it counts"))) {
        if (mr_ext_reader_skip(reader, inode.number, error))
            return -1;
        stream->flags |= MR_STREAM_INCOMPLETE;
    }
    if (inode.raw->i_flags & EXT4_ENCRYPT_FL)
        stream->encoding = MR_ENCODING_ENCRYPTED;
    /* fs-verity keeps its tree past the end of the file. */
    if (inode.raw->i_flags & (EXT4_ENCRYPT_FL | EXT4_VERITY_FL))
        cut_runs(&reader->map, mr_round_up(stream->size_bytes, unit), UINT64_MAX);
    if (cut_runs(&reader->map, UINT64_MAX,
                 mr_round_down(reader->snapshot->header.volume.size_bytes, unit)))
        stream->flags |= MR_STREAM_INCOMPLETE;
    stream->runs = reader->map.runs.items;
    stream->run_count = reader->map.runs.count;
    return mr_snapshot_add_stream(reader->snapshot, stream, error);
}

static int add_stream(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                      struct mr_error *error)
{
    const uint64_t size_bytes = EXT2_I_SIZE(inode.raw);
    struct mr_stream_info stream = {.size_bytes = size_bytes, .valid_bytes = size_bytes};

    if (!(inode.raw->i_flags & EXT4_INLINE_DATA_FL) || !size_bytes)
        return add_mapped_stream(reader, inode, &stream, error);
    const struct mr_run record = {.offset_bytes = mr_ext_inode_offset(reader->volume, inode.number),
                                  .length_bytes = reader->volume->inode_bytes};

    if (reader->keep_small) {
        stream.place = MR_PLACE_KEPT;
        if (copy_inline(reader, inode, &stream.kept, error))
            return -1;
    } else {
        stream.place = MR_PLACE_RECORD;
        stream.detail = offsetof(struct ext2_inode, i_block);
        stream.runs = &record;
        stream.run_count = 1;
    }
    return mr_snapshot_add_stream(reader->snapshot, &stream, error);
}

int mr_ext_reader_add_node(struct mr_ext_reader *reader, struct mr_ext_inode inode, uint32_t id,
                           uint32_t flags, struct mr_error *error)
{
    struct mr_node_info info;

    if (mr_ext_inode_validate(reader->volume, inode, error) ||
        gather_attributes(reader, inode, error))
        return -1;
    mr_ext_inode_describe(reader->volume, inode, &info);
    info.id = id;
    info.flags |= flags;
    if (inode.number == EXT2_ROOT_INO && info.type != MR_TYPE_DIRECTORY)
        return mr_fail(error, MR_E_CORRUPT, "the root is not a directory");
    if (mr_snapshot_add_node(reader->snapshot, &info, reader->attributes.items,
                             reader->attributes.count, error))
        return -1;
    if (info.type == MR_TYPE_FILE && add_stream(reader, inode, error)) {
        mr_snapshot_drop_last_node(reader->snapshot);
        return -1;
    }
    return 0;
}

int mr_ext_reader_take(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                       struct mr_error *error)
{
    if (!inode.raw->i_links_count || mr_ext_inode_is_hidden(reader->volume, inode))
        return 0;
    if (mr_ext_reader_add_node(reader, inode, inode.number, 0, error))
        return mr_ext_reader_skip(reader, inode.number, error);
    if (reader->without_names)
        return 0;
    const struct mr_ext_taken taken = {.inode = inode.number,
                                       .type = mr_ext_entry_type(inode.raw->i_mode)};

    if (MR_PUSH(&reader->taken, taken, error))
        return -1;
    if (taken.type != EXT2_FT_DIR)
        return 0;
    if (mr_ext_map_read(reader->volume, inode, &reader->map, error)) {
        reader->taken.items[reader->taken.count - 1].partly_listed = true;
        if (mr_ext_reader_skip(reader, inode.number, error))
            return -1;
    }
    return mr_ext_reader_note_directory(reader, inode, error);
}
