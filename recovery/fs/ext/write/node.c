/* One node of a snapshot as an inode. */
#include "fs/ext/write/write.h"

#define KEPT_FLAGS                                                                                 \
    (EXT2_SECRM_FL | EXT2_UNRM_FL | EXT2_COMPR_FL | EXT2_SYNC_FL | EXT2_IMMUTABLE_FL |             \
     EXT2_APPEND_FL | EXT2_NODUMP_FL | EXT2_NOATIME_FL | EXT2_NOCOMPR_FL | EXT3_JOURNAL_DATA_FL |  \
     EXT2_NOTAIL_FL | EXT2_DIRSYNC_FL | EXT2_TOPDIR_FL | FS_NOCOW_FL | FS_DAX_FL |                 \
     EXT4_PROJINHERIT_FL)
/* Flags in an fscrypt context that tie the ciphertext to the inode's number. */
#define POLICY_USES_INODE_NUMBER 0x18

static bool is_from_ext(const struct mr_snapshot *snapshot)
{
    return snapshot->header.volume.family == MR_FAMILY_EXT;
}

int mr_ext_new_inode(struct mr_ext_writer *writer, uint16_t mode, struct mr_ext_inode *inode,
                     struct mr_error *error)
{
    memset(inode->raw, 0, writer->volume.inode_bytes);
    inode->raw->i_mode = mode;
    inode->raw->i_links_count = LINUX_S_ISDIR(mode) ? 2 : 1;
    if (writer->volume.inode_bytes > EXT2_GOOD_OLD_INODE_SIZE)
        inode->raw->i_extra_isize = sizeof *inode->raw - EXT2_GOOD_OLD_INODE_SIZE;
    return mr_ext_space_take_inode(&writer->space, LINUX_S_ISDIR(mode), &inode->number, error);
}

struct mr_bytes mr_ext_encryption_context(const struct mr_snapshot *snapshot, uint32_t node)
{
    for (uint32_t i = 0; i < mr_node_attribute_count(snapshot, node); i++) {
        const struct mr_attribute attribute = mr_node_attribute(snapshot, node, i);

        if (attribute.kind == MR_ATTRIBUTE_NATIVE &&
            mr_bytes_equal(attribute.name, mr_bytes_of("9.c")))
            return attribute.value;
    }
    return (struct mr_bytes){0};
}

bool mr_ext_keeps_encryption(const struct mr_ext_writer *writer, const struct mr_snapshot *snapshot,
                             uint32_t node)
{
    const struct mr_bytes context = mr_ext_encryption_context(snapshot, node);

    /* Contents are encrypted block by block. */
    return is_from_ext(snapshot) && context.length >= 4 &&
           !(context.data[3] & POLICY_USES_INODE_NUMBER) &&
           (mr_ext_is_ext4(writer) || ext2fs_has_feature_encrypt(writer->volume.super)) &&
           snapshot->header.volume.block_bytes == writer->volume.block_bytes;
}

static const struct mr_new_stream *content_of(const struct mr_new_node *node)
{
    static const struct mr_new_stream empty;

    for (size_t i = 0; i < node->stream_count; i++) {
        if (node->stand_in || !node->streams[i].name.length)
            return &node->streams[i];
    }
    return &empty;
}

static int admit_file(const struct mr_ext_writer *writer, const struct mr_new_stream *stream,
                      struct mr_error *error)
{
    const struct mr_run *last = stream->run_count ? &stream->runs[stream->run_count - 1] : NULL;
    const uint64_t limit = mr_ext_max_file_bytes(&writer->volume);

    if (stream->size_bytes > limit ||
        (last && !mr_fits(last->logical_bytes, last->length_bytes, limit)))
        return mr_fail(error, MR_E_UNSUPPORTED, "it is larger than a file of this volume can be");
    return 0;
}

int mr_ext_admit_node(const struct mr_ext_writer *writer, const struct mr_new_node *node,
                      const struct mr_node_info *info, struct mr_error *error)
{
    if (info->flags & MR_NODE_ENCRYPTED) {
        if (!mr_ext_keeps_encryption(writer, node->snapshot, node->node))
            return mr_fail(error, MR_E_UNSUPPORTED,
                           "it is encrypted, and could not be decrypted on this volume");
        if (info->native_flags & EXT4_CASEFOLD_FL)
            return mr_fail(error, MR_E_UNSUPPORTED,
                           "it is both encrypted and case-insensitive, which needs the key");
    }
    if (info->type == MR_TYPE_FILE)
        return admit_file(writer, content_of(node), error);
    if (info->type != MR_TYPE_SYMLINK)
        return 0;
    const size_t length =
        mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_LINK_TARGET).length;

    if (!length || length >= writer->volume.block_bytes)
        return mr_fail(error, MR_E_UNSUPPORTED, "its link target is empty or longer than a block");
    return 0;
}

/* False if the time is outside what the fields can say; they then hold the nearest they can. */
static bool encode_time(struct mr_time time, __u32 *seconds, __u32 *extra)
{
    const int64_t latest = INT32_MAX + (extra ? (int64_t)EXT4_EPOCH_MASK << 32 : 0);
    const int64_t kept = MR_MIN(MR_MAX(time.seconds, INT32_MIN), latest);

    *seconds = (uint32_t)kept;
    if (extra)
        *extra = (uint32_t)((kept - (int32_t)*seconds) >> 32) | time.nanoseconds << EXT4_EPOCH_BITS;
    return kept == time.seconds;
}

static void set_times(const struct mr_ext_writer *writer, struct ext2_inode_large *raw,
                      const struct mr_node_info *info)
{
    const bool fine = MR_EXT_HAS(&writer->volume, raw, i_crtime_extra);

    if (!encode_time(info->times[MR_TIME_MODIFIED], &raw->i_mtime,
                     fine ? &raw->i_mtime_extra : NULL))
        mr_ext_lose(writer, "its modification time, which is outside this volume's range");
    encode_time(info->times[MR_TIME_ACCESSED], &raw->i_atime, fine ? &raw->i_atime_extra : NULL);
    encode_time(info->times[MR_TIME_CHANGED], &raw->i_ctime, fine ? &raw->i_ctime_extra : NULL);
    if (fine && info->flags & MR_NODE_HAS_BIRTH)
        encode_time(info->times[MR_TIME_BORN], &raw->i_crtime, &raw->i_crtime_extra);
}

static void set_owner(struct mr_ext_writer *writer, struct ext2_inode_large *raw,
                      const struct mr_node_info *info)
{
    struct ext2_super_block *super = writer->volume.super;

    raw->i_mode = (uint16_t)((raw->i_mode & LINUX_S_IFMT) | (info->mode & 07777));
    raw->i_uid = (uint16_t)info->uid;
    raw->i_gid = (uint16_t)info->gid;
    raw->osd2.linux2.l_i_uid_high = (uint16_t)(info->uid >> 16);
    raw->osd2.linux2.l_i_gid_high = (uint16_t)(info->gid >> 16);
    if (!info->project)
        return;
    if (MR_EXT_HAS(&writer->volume, raw, i_projid) &&
        (mr_ext_is_ext4(writer) || ext2fs_has_feature_project(super))) {
        mr_ext_enable(writer, &super->s_feature_ro_compat, EXT4_FEATURE_RO_COMPAT_PROJECT);
        raw->i_projid = info->project;
    } else {
        mr_ext_lose(writer, "its project id");
    }
}

static bool enable_casefold(struct mr_ext_writer *writer, const struct mr_snapshot *snapshot)
{
    struct ext2_super_block *super = writer->volume.super;
    struct ext2_super_block old;

    if (ext2fs_has_feature_casefold(super) || !mr_ext_is_ext4(writer))
        return ext2fs_has_feature_casefold(super);
    mr_ext_saved_super(&snapshot->header.volume, &old);
    super->s_encoding = EXT4_ENC_UTF8_12_1;
    super->s_encoding_flags = old.s_encoding_flags & EXT4_ENC_STRICT_MODE_FL;
    writer->volume.fs->encoding = ext2fs_load_nls_table(super->s_encoding);
    mr_ext_enable(writer, &super->s_feature_incompat, EXT4_FEATURE_INCOMPAT_CASEFOLD);
    return true;
}

static void set_flags(struct mr_ext_writer *writer, struct ext2_inode_large *raw,
                      const struct mr_snapshot *snapshot, const struct mr_node_info *info)
{
    if (!is_from_ext(snapshot))
        return;
    raw->i_flags |= info->native_flags & KEPT_FLAGS;
    if (info->native_flags & EXT4_VERITY_FL)
        mr_ext_lose(writer, "its fs-verity seal");
    if (info->flags & MR_NODE_ENCRYPTED) {
        raw->i_flags |= EXT4_ENCRYPT_FL;
        mr_ext_enable(writer, &writer->volume.super->s_feature_incompat,
                      EXT4_FEATURE_INCOMPAT_ENCRYPT);
    }
    if (!(info->native_flags & EXT4_CASEFOLD_FL) || info->type != MR_TYPE_DIRECTORY)
        return;
    if (enable_casefold(writer, snapshot))
        raw->i_flags |= EXT4_CASEFOLD_FL;
    else
        mr_ext_lose(writer, "its insensitivity to case");
}

/* Windows' permissions, DOS attributes and object ids go by a documented rule, not file by file. */
static void report_foreign(const struct mr_ext_writer *writer, const struct mr_new_node *node,
                           const struct mr_node_info *info)
{
    if (is_from_ext(node->snapshot) || node->stand_in)
        return;
    if (mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_REPARSE).length &&
        info->type != MR_TYPE_SYMLINK && !(info->flags & MR_NODE_WOF))
        mr_ext_lose(writer, "its reparse point");
    if (mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_EA).length)
        mr_ext_lose(writer, "its NTFS extended attributes");
    for (size_t i = 0; i < node->stream_count; i++) {
        if (node->streams[i].name.length)
            mr_ext_lose(writer, "its stream %.*s", (int)node->streams[i].name.length,
                        (const char *)node->streams[i].name.data);
    }
}

/* A block map cannot say "unwritten", but a hole reads the same. */
static int add_unwritten(struct mr_ext_writer *writer, struct mr_run run, struct mr_error *error)
{
    const struct mr_range clusters = {run.offset_bytes, run.offset_bytes + run.length_bytes};

    if (mr_ext_is_ext4(writer))
        return mr_ext_map_append(&writer->map, run, error);
    return MR_PUSH(&writer->space.given_up, clusters, error);
}

/* The blocks of a cluster that lie past the valid length stay unmapped, as e2fsck requires. */
static int gather_runs(struct mr_ext_writer *writer, const struct mr_new_stream *stream,
                       struct mr_error *error)
{
    const uint64_t valid_end = mr_round_up(stream->valid_bytes, writer->volume.block_bytes);
    const uint64_t cluster_end = mr_round_up(valid_end, writer->volume.cluster_bytes);

    writer->map.runs.count = 0;
    for (size_t i = 0; i < stream->run_count; i++) {
        const struct mr_run *run = &stream->runs[i];
        const uint64_t start = run->logical_bytes;
        const uint64_t end = start + run->length_bytes;
        const uint64_t spare = run->unwritten ? start : MR_MAX(start, cluster_end);

        if (!run->unwritten && start < valid_end &&
            mr_ext_map_append(
                &writer->map,
                (struct mr_run){start, run->offset_bytes, MR_MIN(end, valid_end) - start, false},
                error))
            return -1;
        if (spare < end && add_unwritten(writer,
                                         (struct mr_run){spare, run->offset_bytes + spare - start,
                                                         end - spare, true},
                                         error))
            return -1;
    }
    return 0;
}

static int fill_file(struct mr_ext_writer *writer, const struct mr_new_stream *stream,
                     struct mr_bytes *inline_content, struct mr_error *error)
{
    const struct mr_ext_inode inode = writer->inode;
    const struct mr_bytes content = {stream->content, stream->content ? stream->size_bytes : 0};

    if (!content.length) {
        if (gather_runs(writer, stream, error) || mr_ext_attach_map(writer, inode, error))
            return -1;
    } else if (content.length <= mr_ext_inline_capacity(&writer->volume, inode.raw)) {
        *inline_content = content;
    } else if (mr_ext_attach_content(writer, inode, content, error)) {
        return -1;
    }
    inode.raw->i_size = (uint32_t)stream->size_bytes;
    inode.raw->i_size_high = (uint32_t)(stream->size_bytes >> 32);
    if (stream->size_bytes > INT32_MAX)
        mr_ext_enable(writer, &writer->volume.super->s_feature_ro_compat,
                      EXT2_FEATURE_RO_COMPAT_LARGE_FILE);
    return 0;
}

static int fill_symlink(struct mr_ext_writer *writer, struct mr_bytes target,
                        struct mr_error *error)
{
    if (target.length >= MR_EXT_I_BLOCK_BYTES)
        return mr_ext_attach_content(writer, writer->inode, target, error);
    memcpy(writer->inode.raw->i_block, target.data, target.length);
    writer->inode.raw->i_size = (uint32_t)target.length;
    return 0;
}

static void fill_device(struct ext2_inode_large *raw, uint32_t major, uint32_t minor)
{
    raw->i_block[major < 256 && minor < 256 ? 0 : 1] =
        (minor & 0xFF) | (major & 0xFFF) << 8 | (minor & 0xFFF00) << 12;
}

int mr_ext_make_node(struct mr_ext_writer *writer, const struct mr_new_node *node,
                     const struct mr_node_info *info, struct mr_error *error)
{
    struct ext2_inode_large *raw = writer->inode.raw;
    struct mr_bytes inline_content = {0};
    uint32_t value_inodes;

    if (mr_ext_new_inode(writer, mr_ext_mode_of(info->type), &writer->inode, error))
        return -1;
    raw->i_generation = info->generation;
    set_owner(writer, raw, info);
    set_times(writer, raw, info);
    set_flags(writer, raw, node->snapshot, info);
    report_foreign(writer, node, info);
    if (node->stand_in)
        raw->i_mode &= (uint16_t)~07111;
    if (info->type == MR_TYPE_FILE && fill_file(writer, content_of(node), &inline_content, error))
        return -1;
    if (info->type == MR_TYPE_SYMLINK &&
        fill_symlink(writer, mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_LINK_TARGET),
                     error))
        return -1;
    if (info->type == MR_TYPE_CHARACTER_DEVICE || info->type == MR_TYPE_BLOCK_DEVICE)
        fill_device(raw, info->device_major, info->device_minor);
    if (mr_ext_attach_xattrs(writer, writer->inode, node, inline_content, &value_inodes, error) ||
        mr_ext_quotas_charge(&writer->quotas, raw, 1, 1 + value_inodes, error))
        return -1;
    return mr_ext_inode_store(&writer->volume, writer->inode, error);
}

static bool has_xattr(const struct mr_ext_xattrs *xattrs, const struct mr_attribute *wanted,
                      uint8_t *room)
{
    struct mr_ext_xattr stored;

    if (!mr_ext_xattr_import(wanted, room, &stored))
        return false;
    for (size_t i = 0; i < xattrs->items.count; i++) {
        const struct mr_ext_xattr *xattr = &xattrs->items.items[i];

        if (xattr->index == stored.index && mr_bytes_equal(xattr->name, stored.name))
            return xattr->value_inode || mr_bytes_equal(xattr->value, stored.value);
    }
    return false;
}

static int report_missing_xattrs(const struct mr_ext_writer *writer,
                                 const struct mr_ext_xattrs *xattrs, const struct mr_new_node *node,
                                 struct mr_error *error)
{
    uint8_t *room = malloc(MR_EXT_MAX_XATTR_BYTES);

    if (!room)
        return mr_fail_memory(error);
    for (uint32_t i = 0; i < mr_node_attribute_count(node->snapshot, node->node); i++) {
        const struct mr_attribute wanted = mr_node_attribute(node->snapshot, node->node, i);

        if (wanted.kind == MR_ATTRIBUTE_XATTR && !has_xattr(xattrs, &wanted, room))
            mr_ext_lose(writer, "its extended attribute %.*s, as it has been given others since",
                        (int)wanted.name.length, (const char *)wanted.name.data);
    }
    free(room);
    return 0;
}

/* Attributes that the directory has now are live data, and stay. */
static int dress_xattrs(struct mr_ext_writer *writer, struct mr_ext_inode inode,
                        const struct mr_new_node *node, uint32_t *value_inodes,
                        struct mr_error *error)
{
    struct mr_ext_xattrs xattrs = {0};
    int status = mr_ext_xattrs_read(&writer->volume, inode, &xattrs, error);

    *value_inodes = 0;
    if (status == 0 && (xattrs.items.count || inode.raw->i_file_acl))
        status = report_missing_xattrs(writer, &xattrs, node, error);
    else if (status == 0 && !(mr_node_flags(node->snapshot, node->node) & MR_NODE_ENCRYPTED))
        status =
            mr_ext_attach_xattrs(writer, inode, node, (struct mr_bytes){0}, value_inodes, error);
    mr_ext_xattrs_release(&xattrs);
    return status;
}

int mr_ext_dress_directory(struct mr_ext_writer *writer, uint32_t number,
                           const struct mr_new_node *node, struct mr_error *error)
{
    const struct mr_ext_inode inode = {number, writer->inode.raw};
    struct mr_node_info info;
    uint32_t value_inodes;

    mr_node_describe(node->snapshot, node->node, &info);
    if (mr_ext_inode_load(&writer->volume, inode, error) ||
        mr_ext_quotas_charge(&writer->quotas, inode.raw, -1, 1, error))
        return -1;
    if (info.flags & MR_NODE_HAS_OWNER)
        set_owner(writer, inode.raw, &info);
    set_times(writer, inode.raw, &info);
    if (is_from_ext(node->snapshot)) {
        inode.raw->i_flags |= info.native_flags & KEPT_FLAGS;
        if (info.native_flags & ~inode.raw->i_flags & EXT4_CASEFOLD_FL)
            mr_ext_lose(writer, "its insensitivity to case");
    }
    if (dress_xattrs(writer, inode, node, &value_inodes, error) ||
        mr_ext_quotas_charge(&writer->quotas, inode.raw, 1, 1 + value_inodes, error))
        return -1;
    ext2fs_mark_super_dirty(writer->volume.fs);
    return mr_ext_inode_store(&writer->volume, inode, error);
}

static int write_quota(struct mr_ext_writer *writer, struct mr_ext_quota *quota,
                       struct mr_error *error)
{
    const struct mr_ext_inode inode = {quota->inode, writer->inode.raw};
    struct mr_ext_quota_file file = {0};
    const bool failed =
        mr_ext_quota_render(quota, &file, error) ||
        mr_ext_inode_load(&writer->volume, inode, error) ||
        mr_ext_detach_content(writer, inode, error) ||
        mr_ext_attach_content(writer, inode, (struct mr_bytes){file.items, file.count}, error) ||
        mr_ext_inode_store(&writer->volume, inode, error);

    MR_RELEASE(&file);
    quota->changed = false;
    return failed ? -1 : 0;
}

int mr_ext_write_quotas(struct mr_ext_writer *writer, struct mr_error *error)
{
    for (size_t kind = 0; kind < MR_EXT_QUOTA_KINDS; kind++) {
        if (writer->quotas.kinds[kind].changed &&
            write_quota(writer, &writer->quotas.kinds[kind], error))
            return -1;
    }
    return 0;
}
