/*
 * The writer's parts. Every structure is built whole and written once: a map from all its runs, a
 * directory from all its names. libext2fs would insert them one by one, in quadratic time.
 */
#ifndef MR_FS_EXT_WRITE_WRITE_H
#define MR_FS_EXT_WRITE_WRITE_H

#include "fs/ext/read/directory.h"
#include "fs/ext/read/quota.h"
#include "fs/ext/read/xattr.h"
#include "fs/ext/write/space.h"

struct mr_ext_pending_name {
    uint64_t hash;
    size_t text;
    uint32_t inode;
    uint8_t length;
    uint8_t type;
};

/* The directory that names are being added to. It is written when another one is opened. */
struct mr_ext_open_directory {
    struct mr_ext_inode inode; /* number 0: none */
    uint32_t parent;
    uint32_t subdirectories;
    bool dirty;
    MR_ARRAY(struct mr_ext_pending_name) names;
    MR_ARRAY(uint8_t) text;
    MR_ARRAY(uint8_t) blocks;
};

/* A directory that has been made. It has no blocks until it has been opened and written. */
struct mr_ext_new_directory {
    uint32_t inode;
    uint32_t parent;
    bool filled;
};

struct mr_ext_shared_block {
    uint64_t block;
    uint32_t references;
};

struct mr_ext_writer {
    struct mr_ext_volume volume;
    struct mr_ext_space space;
    struct mr_ext_quotas quotas;
    struct mr_loss_listener listener;
    struct mr_ext_inode inode; /* the one in hand */
    struct mr_ext_map map;     /* the runs about to be attached */
    struct mr_ext_open_directory directory;
    MR_ARRAY(struct mr_ext_new_directory) new_directories; /* by inode */
    /* Blocks of extended attributes by their content, so that equal ones are shared. */
    struct mr_blobs xattr_contents;
    MR_ARRAY(struct mr_ext_shared_block) xattr_blocks;
    bool has_identity;
    struct ext2_super_block identity;
};

/* write.c */

extern const struct mr_writer_ops mr_ext_writer_ops;

void mr_ext_lose(const struct mr_ext_writer *writer, const char *format, ...) MR_PRINTF(2, 3);
/* Turns on bits of one of the superblock's feature fields, in its backups too. */
void mr_ext_enable(struct mr_ext_writer *writer, __u32 *features, uint32_t bits);
/* Features that only ext4 knows are never turned on for a volume that is still ext2 or ext3. */
static inline bool mr_ext_is_ext4(const struct mr_ext_writer *writer)
{
    return ext2fs_has_feature_extents(writer->volume.super);
}

/* write_node.c */

/* Takes an inode and blanks `inode->raw` for it. */
int mr_ext_new_inode(struct mr_ext_writer *writer, uint16_t mode, struct mr_ext_inode *inode,
                     struct mr_error *error);
/* Whether a node of an encrypted directory could still be decrypted on this volume. */
bool mr_ext_keeps_encryption(const struct mr_ext_writer *writer, const struct mr_snapshot *snapshot,
                             uint32_t node);
/* The node's fscrypt context; empty if it has none. */
struct mr_bytes mr_ext_encryption_context(const struct mr_snapshot *snapshot, uint32_t node);
/* MR_E_UNSUPPORTED for a node that this volume cannot hold. Changes nothing. */
int mr_ext_admit_node(const struct mr_ext_writer *writer, const struct mr_new_node *node,
                      const struct mr_node_info *info, struct mr_error *error);
/* Makes the inode, with one link, as writer->inode. */
int mr_ext_make_node(struct mr_ext_writer *writer, const struct mr_new_node *node,
                     const struct mr_node_info *info, struct mr_error *error);
/* Gives a directory that was there before the node's metadata. */
int mr_ext_dress_directory(struct mr_ext_writer *writer, uint32_t number,
                           const struct mr_new_node *node, struct mr_error *error);

/* Replaces the quota files whose numbers have changed. */
int mr_ext_write_quotas(struct mr_ext_writer *writer, struct mr_error *error);

/* write_map.c: these change the inode in memory, i_blocks included, and do not store it. */

uint64_t mr_ext_max_file_bytes(const struct mr_ext_volume *volume);
void mr_ext_charge_inode(const struct mr_ext_volume *volume, struct ext2_inode_large *raw,
                         int64_t bytes);
/* Points an inode that has no map at writer->map.runs, whose clusters are marked used. */
int mr_ext_attach_map(struct mr_ext_writer *writer, struct mr_ext_inode inode,
                      struct mr_error *error);
/* Gives an inode that has no map these bytes, in new clusters, and their size. */
int mr_ext_attach_content(struct mr_ext_writer *writer, struct mr_ext_inode inode,
                          struct mr_bytes content, struct mr_error *error);
/* Gives up an inode's content and map. */
int mr_ext_detach_content(struct mr_ext_writer *writer, struct mr_ext_inode inode,
                          struct mr_error *error);

/* write_xattr.c */

/* The longest content that an inode of this volume can hold inline; 0 without the feature. */
size_t mr_ext_inline_capacity(const struct mr_ext_volume *volume,
                              const struct ext2_inode_large *raw);
/*
 * Gives an inode that has none the node's extended attributes, and `inline_content` too unless it
 * is empty. Counts the inodes taken for large values.
 */
int mr_ext_attach_xattrs(struct mr_ext_writer *writer, struct mr_ext_inode inode,
                         const struct mr_new_node *node, struct mr_bytes inline_content,
                         uint32_t *value_inodes, struct mr_error *error);
/* Makes an inline inode an ordinary one with no content. */
void mr_ext_drop_inline_data(const struct mr_ext_volume *volume, struct ext2_inode_large *raw);

/* write_directory.c */

int mr_ext_open_directory(struct mr_ext_writer *writer, uint32_t number, struct mr_error *error);
int mr_ext_add_entry(struct mr_ext_writer *writer, struct mr_bytes name, struct mr_ext_inode inode,
                     struct mr_error *error);
int mr_ext_close_directory(struct mr_ext_writer *writer, struct mr_error *error);
/* Closes the open directory, and gives each new one that got no names its empty block. */
int mr_ext_finish_directories(struct mr_ext_writer *writer, struct mr_error *error);

/* identity.c */

/* Gives the volume the label and UUID of writer->identity. All else has been written. */
int mr_ext_take_identity(struct mr_ext_writer *writer, struct mr_error *error);

#endif
