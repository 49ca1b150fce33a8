/* The operations of fs/writer.h. */
#include "fs/ext/write/write.h"

#include <stdarg.h>

static struct mr_ext_writer *own(struct mr_writer *handle)
{
    return (struct mr_ext_writer *)handle;
}

void mr_ext_lose(const struct mr_ext_writer *writer, const char *format, ...)
{
    char text[512];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (writer->listener.lost)
        writer->listener.lost(writer->listener.context, text);
}

void mr_ext_enable(struct mr_ext_writer *writer, __u32 *features, uint32_t bits)
{
    ext2_filsys fs = writer->volume.fs;

    if ((*features & bits) == bits)
        return;
    *features |= bits;
    ext2fs_update_dynamic_rev(fs);
    ext2fs_init_csum_seed(fs);
    ext2fs_mark_super_dirty(fs);
    fs->flags &= ~EXT2_FLAG_MASTER_SB_ONLY;
}

static void free_writer(struct mr_ext_writer *writer)
{
    MR_RELEASE(&writer->directory.names);
    MR_RELEASE(&writer->directory.text);
    MR_RELEASE(&writer->directory.blocks);
    MR_RELEASE(&writer->new_directories);
    MR_RELEASE(&writer->xattr_blocks);
    mr_blobs_release(&writer->xattr_contents);
    mr_ext_map_release(&writer->map);
    mr_ext_quotas_release(&writer->quotas);
    mr_ext_space_release(&writer->space);
    mr_ext_close(&writer->volume);
    free(writer->directory.inode.raw);
    free(writer->inode.raw);
    free(writer);
}

static int start_writer(struct mr_ext_writer *writer, struct mr_io *overlay, struct mr_error *error)
{
    if (mr_ext_open(&writer->volume, overlay, true, error) ||
        mr_ext_space_init(&writer->space, &writer->volume, error) ||
        mr_ext_quotas_load(&writer->quotas, &writer->volume, error))
        return -1;
    writer->inode.raw = malloc(writer->volume.inode_bytes);
    writer->directory.inode.raw = malloc(writer->volume.inode_bytes);
    return writer->inode.raw && writer->directory.inode.raw ? 0 : mr_fail_memory(error);
}

static int open_writer(struct mr_io *overlay, const struct mr_loss_listener *listener,
                       struct mr_writer **handle, struct mr_error *error)
{
    struct mr_ext_writer *writer = calloc(1, sizeof *writer);

    if (!writer)
        return mr_fail_memory(error);
    if (listener)
        writer->listener = *listener;
    if (start_writer(writer, overlay, error)) {
        free_writer(writer);
        return -1;
    }
    *handle = (struct mr_writer *)writer;
    return 0;
}

static int shield_records(struct mr_writer *handle, const struct mr_ranges *named,
                          struct mr_error *error)
{
    (void)error;
    own(handle)->space.shield = named;
    return 0;
}

static int mark(struct mr_writer *handle, const struct mr_ranges *clusters, bool used,
                struct mr_error *error)
{
    /* Directories still to be written need clusters: they must have them while the fence stands. */
    if (!used && mr_ext_finish_directories(own(handle), error))
        return -1;
    if (!used && mr_ext_write_quotas(own(handle), error))
        return -1;
    for (size_t i = 0; i < clusters->count; i++) {
        if (mr_ext_space_mark(&own(handle)->space, clusters->items[i], used, error))
            return -1;
    }
    return 0;
}

static int reserve(struct mr_writer *handle, uint64_t node_count, struct mr_error *error)
{
    return mr_ext_space_reserve_inodes(&own(handle)->space, node_count, error);
}

/* A hole inside a cluster would be filled with zeros, and those do not decrypt to zeros. */
static bool has_hole_in_cluster(const struct mr_ext_volume *volume,
                                const struct mr_snapshot *snapshot, const struct mr_stream *stream)
{
    uint64_t end = 0;

    for (uint32_t i = 0; i < stream->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + i];

        if (extent->unwritten)
            continue;
        if (extent->logical_bytes != end && (extent->logical_bytes | end) % volume->cluster_bytes)
            return true;
        end = extent->logical_bytes + extent->length_bytes;
    }
    return end < stream->size_bytes && end % volume->cluster_bytes;
}

static bool accepts(const struct mr_writer *handle, const struct mr_snapshot *snapshot,
                    uint32_t stream)
{
    const struct mr_ext_writer *writer = (const struct mr_ext_writer *)handle;
    const struct mr_stream *item = &snapshot->streams.items[stream];

    return item->encoding == MR_ENCODING_ENCRYPTED &&
           mr_ext_keeps_encryption(writer, snapshot, item->node) &&
           !has_hole_in_cluster(&writer->volume, snapshot, item);
}

/* Opens the parent. A ciphertext name means nothing outside an encrypted directory, and so on. */
static int admit_name(struct mr_ext_writer *writer, const struct mr_new_name *name,
                      struct mr_error *error)
{
    if (mr_ext_open_directory(writer, name->parent_id, error))
        return -1;
    const uint32_t flags = writer->directory.inode.raw->i_flags;
    const bool encrypted = flags & EXT4_ENCRYPT_FL;

    if (encrypted != (name->space == MR_NAME_ENCRYPTED) || (encrypted && flags & EXT4_CASEFOLD_FL))
        return mr_fail(error, MR_E_UNSUPPORTED,
                       "without the key, a name cannot be changed in an encrypted directory, or "
                       "moved into or out of one");
    if (!name->text.length || name->text.length > EXT2_NAME_LEN)
        return mr_fail(error, MR_E_UNSUPPORTED, "ext holds names of 1 to 255 bytes");
    if (flags & EXT4_CASEFOLD_FL &&
        writer->volume.super->s_encoding_flags & EXT4_ENC_STRICT_MODE_FL &&
        !mr_ext_is_foldable(writer->volume.fs->encoding, name->text))
        return mr_fail(error, MR_E_UNSUPPORTED, "this directory holds only names in valid UTF-8");
    return 0;
}

/* Names are encrypted with a nonce of their directory: one made since has another. */
static int admit_ciphertext(struct mr_ext_writer *writer, const struct mr_new_node *node,
                            struct mr_error *error)
{
    const struct mr_snapshot *snapshot = node->snapshot;
    struct mr_ext_xattrs xattrs = {0};
    const int status = mr_ext_xattrs_read(&writer->volume, writer->directory.inode, &xattrs, error);
    bool same = false;

    for (size_t i = 0; status == 0 && i < xattrs.items.count; i++) {
        const struct mr_ext_xattr *xattr = &xattrs.items.items[i];

        if (xattr->index != MR_EXT_INDEX_ENCRYPTION || xattr->value_inode)
            continue;
        for (uint32_t name = snapshot->nodes.items[node->node].first_name; !same && name != MR_NONE;
             name = snapshot->names.items[name].next_link)
            same = mr_bytes_equal(xattr->value, mr_ext_encryption_context(
                                                    snapshot, snapshot->names.items[name].parent));
    }
    mr_ext_xattrs_release(&xattrs);
    if (status == 0 && !same)
        return mr_fail(error, MR_E_UNSUPPORTED,
                       "another encrypted directory has taken the place of its own");
    return status;
}

static int admit_subdirectory(struct mr_ext_writer *writer, struct mr_error *error)
{
    struct ext2_super_block *super = writer->volume.super;

    if (writer->directory.subdirectories + 2 < EXT2_LINK_MAX ||
        (ext2fs_has_feature_dir_nlink(super) && ext2fs_has_feature_dir_index(super)))
        return 0;
    return mr_fail(error, MR_E_UNSUPPORTED, "this volume holds %d directories in one at most",
                   EXT2_LINK_MAX - 2);
}

static int create(struct mr_writer *handle, const struct mr_new_name *name,
                  const struct mr_new_node *node, uint32_t *id, struct mr_error *error)
{
    struct mr_ext_writer *writer = own(handle);
    struct mr_node_info info;

    mr_node_describe(node->snapshot, node->node, &info);
    if (node->stand_in)
        info.type = MR_TYPE_FILE;
    if (admit_name(writer, name, error) || mr_ext_admit_node(writer, node, &info, error) ||
        (name->space == MR_NAME_ENCRYPTED && admit_ciphertext(writer, node, error)) ||
        (info.type == MR_TYPE_DIRECTORY && admit_subdirectory(writer, error)))
        return -1;
    if (mr_ext_make_node(writer, node, &info, error) ||
        mr_ext_add_entry(writer, name->text, writer->inode, error))
        return -1;
    *id = writer->inode.number;
    if (info.type != MR_TYPE_DIRECTORY)
        return 0;
    const struct mr_ext_new_directory made = {*id, name->parent_id, false};

    writer->directory.subdirectories++;
    return MR_PUSH(&writer->new_directories, made, error);
}

static int add_link(struct mr_writer *handle, const struct mr_new_name *name, uint32_t id,
                    struct mr_error *error)
{
    struct mr_ext_writer *writer = own(handle);
    const struct mr_ext_inode inode = {id, writer->inode.raw};

    if (admit_name(writer, name, error) || mr_ext_inode_load(&writer->volume, inode, error))
        return -1;
    if (LINUX_S_ISDIR(inode.raw->i_mode) || inode.raw->i_links_count >= EXT2_LINK_MAX)
        return mr_fail(error, MR_E_UNSUPPORTED, "ext cannot give it another name");
    inode.raw->i_links_count++;
    if (mr_ext_inode_store(&writer->volume, inode, error))
        return -1;
    return mr_ext_add_entry(writer, name->text, inode, error);
}

/* Filling a directory leaves its times alone, so one that was made here is complete already. */
static int settle(struct mr_writer *handle, uint32_t id, const struct mr_new_node *node,
                  bool existing, struct mr_error *error)
{
    if (!existing)
        return 0;
    if (mr_ext_close_directory(own(handle), error))
        return -1;
    return mr_ext_dress_directory(own(handle), id, node, error);
}

static int set_identity(struct mr_writer *handle, const struct mr_volume *old,
                        struct mr_error *error)
{
    struct mr_ext_writer *writer = own(handle);
    uint8_t boot[SUPERBLOCK_OFFSET];

    mr_ext_saved_super(old, &writer->identity);
    writer->has_identity = writer->identity.s_magic == EXT2_SUPER_MAGIC;
    if (mr_io_read(writer->volume.io, 0, boot, sizeof boot, error))
        return -1;
    if (memcmp(boot, old->boot, sizeof boot) == 0)
        return 0;
    return mr_io_write(writer->volume.io, 0, old->boot, sizeof boot, error);
}

static int write_pending(struct mr_ext_writer *writer, struct mr_error *error)
{
    ext2_filsys fs = writer->volume.fs;

    if (mr_ext_finish_directories(writer, error) || mr_ext_write_quotas(writer, error) ||
        mr_ext_space_flush(&writer->space, error) ||
        (writer->has_identity && mr_ext_take_identity(writer, error)))
        return -1;
    const errcode_t code = fs->flags & EXT2_FLAG_DIRTY ? ext2fs_flush(fs) : 0;

    return code ? mr_ext_fail(&writer->volume, code, "update", error) : 0;
}

static int close_writer(struct mr_writer *handle, struct mr_error *error)
{
    const int status = write_pending(own(handle), error);

    free_writer(own(handle));
    return status;
}

const struct mr_writer_ops mr_ext_writer_ops = {
    .open = open_writer,
    .shield_records = shield_records,
    .mark = mark,
    .reserve = reserve,
    .accepts = accepts,
    .create = create,
    .link = add_link,
    .settle = settle,
    .set_identity = set_identity,
    .close = close_writer,
};
