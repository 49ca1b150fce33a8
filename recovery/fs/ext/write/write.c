/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/write.h"

#include "fs/ext/write/directory.h"
#include "fs/ext/write/existing_directory.h"
#include "fs/ext/write/identity.h"
#include "fs/ext/write/limits.h"
#include "fs/ext/write/node.h"
#include "fs/ext/write/quota.h"

struct writer {
    struct mr_ext_target target;
    struct mr_ext_directories directories;
    struct mr_ext_xattr_cache xattr_cache;
    struct mr_ext_inode inode; /* the one in hand */
    bool has_identity;
    struct ext2_super_block identity; /* the old volume's, taken on at the close */
};

static struct writer *own(struct mr_writer *handle)
{
    return (struct writer *)handle;
}

static void free_writer(struct writer *writer)
{
    mr_ext_directories_release(&writer->directories);
    mr_ext_xattr_cache_release(&writer->xattr_cache);
    mr_ext_target_close(&writer->target);
    free(writer->inode.raw);
    free(writer);
}

static int start_writer(struct writer *writer, struct mr_io *overlay,
                        const struct mr_loss_listener *listener, struct mr_error *error)
{
    if (mr_ext_target_open(&writer->target, overlay, listener, error) ||
        mr_ext_directories_init(&writer->directories, &writer->target, error))
        return -1;
    writer->inode.raw = malloc(writer->target.volume.inode_bytes);
    return writer->inode.raw ? 0 : mr_fail_memory(error);
}

static int open_writer(struct mr_io *overlay, const struct mr_loss_listener *listener,
                       struct mr_writer **handle, struct mr_error *error)
{
    struct writer *writer = calloc(1, sizeof *writer);

    if (!writer)
        return mr_fail_memory(error);
    if (start_writer(writer, overlay, listener, error)) {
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
    own(handle)->target.space.shield = named;
    return 0;
}

static int mark(struct mr_writer *handle, const struct mr_ranges *clusters, bool used,
                struct mr_error *error)
{
    /* Directories still to be written need clusters: they must have them while the fence stands. */
    if (!used && mr_ext_finish_directories(&own(handle)->directories, error))
        return -1;
    if (!used && mr_ext_write_quotas(&own(handle)->target, error))
        return -1;
    for (size_t i = 0; i < clusters->count; i++) {
        if (mr_ext_space_mark(&own(handle)->target.space, clusters->items[i], used, error))
            return -1;
    }
    return 0;
}

static int reserve(struct mr_writer *handle, uint64_t node_count, struct mr_error *error)
{
    return mr_ext_space_reserve_inodes(&own(handle)->target.space, node_count, error);
}

static bool accepts(const struct mr_writer *handle, const struct mr_snapshot *snapshot,
                    uint32_t stream)
{
    return mr_ext_accepts_stream(&((const struct writer *)handle)->target, snapshot, stream);
}

static int open_parent_for(struct writer *writer, const struct mr_new_name *name,
                           struct mr_error *error)
{
    if (mr_ext_open_directory(&writer->directories, name->parent_id, error))
        return -1;
    return mr_ext_require_name_fits(&writer->directories, name, error);
}

static int create(struct mr_writer *handle, const struct mr_new_name *name,
                  const struct mr_new_node *node, uint32_t *id, struct mr_error *error)
{
    struct writer *writer = own(handle);
    struct mr_node_info info;

    mr_node_describe(node->snapshot, node->node, &info);
    if (node->stand_in)
        info.type = MR_TYPE_FILE;
    if (open_parent_for(writer, name, error) ||
        mr_ext_require_node_fits(&writer->directories, name, node, &info, error))
        return -1;
    if (mr_ext_make_node(&writer->target, &writer->xattr_cache, node, &info, &writer->inode,
                         error) ||
        mr_ext_add_entry(&writer->directories, name->text, writer->inode, error))
        return -1;
    *id = writer->inode.number;
    return 0;
}

static int add_link(struct mr_writer *handle, const struct mr_new_name *name, uint32_t id,
                    struct mr_error *error)
{
    struct writer *writer = own(handle);
    const struct mr_ext_inode inode = {id, writer->inode.raw};

    if (open_parent_for(writer, name, error) ||
        mr_ext_inode_load(&writer->target.volume, inode, error))
        return -1;
    if (LINUX_S_ISDIR(inode.raw->i_mode) || inode.raw->i_links_count >= EXT2_LINK_MAX)
        return mr_fail(error, MR_E_UNSUPPORTED, "ext cannot give it another name");
    inode.raw->i_links_count++;
    if (mr_ext_inode_store(&writer->target.volume, inode, error))
        return -1;
    return mr_ext_add_entry(&writer->directories, name->text, inode, error);
}

/* Filling a directory leaves its times alone, so one that was made here is complete already. */
static int settle(struct mr_writer *handle, uint32_t id, const struct mr_new_node *node,
                  bool existing, struct mr_error *error)
{
    struct writer *writer = own(handle);
    const struct mr_ext_inode inode = {id, writer->inode.raw};

    if (!existing)
        return 0;
    if (mr_ext_close_directory(&writer->directories, error))
        return -1;
    return mr_ext_update_directory(&writer->target, &writer->xattr_cache, inode, node, error);
}

static int set_identity(struct mr_writer *handle, const struct mr_volume *old,
                        struct mr_error *error)
{
    struct writer *writer = own(handle);
    uint8_t boot[SUPERBLOCK_OFFSET];

    mr_ext_saved_super(old, &writer->identity);
    writer->has_identity = writer->identity.s_magic == EXT2_SUPER_MAGIC;
    if (mr_io_read(writer->target.volume.io, 0, boot, sizeof boot, error))
        return -1;
    if (memcmp(boot, old->boot, sizeof boot) == 0)
        return 0;
    return mr_io_write(writer->target.volume.io, 0, old->boot, sizeof boot, error);
}

static int write_pending(struct writer *writer, struct mr_error *error)
{
    ext2_filsys fs = writer->target.volume.fs;

    if (mr_ext_finish_directories(&writer->directories, error) ||
        mr_ext_write_quotas(&writer->target, error) ||
        mr_ext_space_flush(&writer->target.space, error) ||
        (writer->has_identity && mr_ext_take_identity(&writer->target, &writer->identity, error)))
        return -1;
    const errcode_t code = fs->flags & EXT2_FLAG_DIRTY ? ext2fs_flush(fs) : 0;

    return code ? mr_ext_fail(&writer->target.volume, code, "update", error) : 0;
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
