/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/write.h"

#include "fs/ext/write/bad_blocks.h"
#include "fs/ext/write/directory.h"
#include "fs/ext/write/existing_directory.h"
#include "fs/ext/write/format.h"
#include "fs/ext/write/identity.h"
#include "fs/ext/write/limits.h"
#include "fs/ext/write/node.h"
#include "fs/ext/write/quota.h"
#include "fs/ext/write/settings.h"

struct writer {
    struct mr_ext_target target;
    struct mr_ext_directories directories;
    struct mr_ext_xattr_cache xattr_cache;
    struct mr_ext_inode inode; /* the one in hand */
    struct mr_ranges unlisted; /* bad blocks that are marked used, and not yet in the list */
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
    mr_ranges_release(&writer->unlisted);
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

/* A directory that is hashed already depends on the hash that the volume has. */
static int take_hashing(struct writer *writer, const struct mr_heritage *heritage,
                        struct mr_error *error)
{
    const struct mr_snapshot *files = heritage->present_files;
    struct ext2_super_block old;

    for (size_t i = 0; i < files->nodes.count; i++) {
        const struct mr_ext_inode inode = {files->nodes.items[i].id, writer->inode.raw};

        if (files->nodes.items[i].type != MR_TYPE_DIRECTORY)
            continue;
        if (mr_ext_inode_load(&writer->target.volume, inode, error))
            return mr_ext_is_damage(error) ? 0 : -1;
        if (inode.raw->i_flags & EXT2_INDEX_FL)
            return 0;
    }
    mr_ext_saved_super(heritage->volume, &old);
    mr_ext_take_hashing(writer->target.volume.super, &old);
    mr_ext_touch_superblocks(&writer->target);
    return 0;
}

static int inherit(struct mr_writer *handle, const struct mr_heritage *heritage,
                   struct mr_ranges *taken, struct mr_error *error)
{
    struct writer *writer = own(handle);

    mr_ext_take_salt(&writer->target, heritage);
    if (heritage->takes_over && take_hashing(writer, heritage, error))
        return -1;
    return mr_ext_take_bad_blocks(&writer->target, heritage, taken, &writer->unlisted, error);
}

/* All that still needs clusters. */
static int finish_structures(struct writer *writer, struct mr_error *error)
{
    if (mr_ext_finish_directories(&writer->directories, error) ||
        mr_ext_list_bad_blocks(&writer->target, &writer->unlisted, error))
        return -1;
    return mr_ext_write_quotas(&writer->target, error);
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
    /* What is still to be written must get its clusters while the fence stands. */
    if (!used && finish_structures(own(handle), error))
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
    mr_ext_take_settings(&writer->target, &writer->identity);
    if (mr_io_read(writer->target.volume.io, 0, boot, sizeof boot, error))
        return -1;
    if (memcmp(boot, old->boot, sizeof boot) == 0)
        return 0;
    return mr_io_write(writer->target.volume.io, 0, old->boot, sizeof boot, error);
}

static int write_pending(struct writer *writer, struct mr_error *error)
{
    ext2_filsys fs = writer->target.volume.fs;

    if (finish_structures(writer, error) || mr_ext_space_flush(&writer->target.space, error) ||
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
    .plan_format = mr_ext_plan_format,
    .open = open_writer,
    .inherit = inherit,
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
