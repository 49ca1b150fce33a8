/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/create.h"

#include "fs/ntfs/read/node.h"
#include "fs/ntfs/read/special.h"
#include "fs/ntfs/write/attach.h"
#include "fs/ntfs/write/attributes.h"
#include "fs/ntfs/write/naming.h"

/* Windows' limits: 1,024 names, and an attribute list of 256 KiB, at 32 bytes an entry. */
#define MAX_LINKS 1024U
#define MAX_LIST_BYTES (256U << 10)
#define LIST_ENTRY_BYTES 32U
#define LIST_ENTRIES_FOR_METADATA 16U

#define MAX_COMPRESSIBLE_CLUSTER_BYTES 4096U
/* For the extensions of a file, of its directory and of the volume's own indexes. */
#define SIDE_RECORDS 4U
#define SPARE_RECORDS 64U

/* A node with what is derived from it before anything is changed. */
struct draft {
    const struct mr_new_node *node;
    struct mr_node_info info;
    bool is_native;
    bool is_directory; /* a junction and a link to a directory are too */
    struct mr_bytes reparse;
    struct mr_bytes interix; /* the content that stands for a link, device, FIFO or socket */
    bool is_interix;
    uint64_t record_count;
    uint8_t interix_bytes[MR_NTFS_MAX_INTERIX_BYTES];
};

static int measure_streams(const struct mr_ntfs_mount *mount, struct draft *draft,
                           struct mr_error *error)
{
    const struct mr_new_node *node = draft->node;
    uint64_t list_bytes = LIST_ENTRIES_FOR_METADATA * LIST_ENTRY_BYTES;
    struct mr_ntfs_name name;

    draft->record_count = SIDE_RECORDS + mr_node_attribute_count(node->snapshot, node->node);
    for (size_t i = 0; i < node->stream_count; i++) {
        const uint64_t count = mr_ntfs_records_for(mount, &node->streams[i]);

        if (!mr_ntfs_name_from(node->streams[i].name, &name))
            return mr_fail(error, MR_E_UNSUPPORTED, "NTFS cannot hold the name of one stream");
        if (name.length == 0 && draft->is_directory)
            return mr_fail(error, MR_E_UNSUPPORTED, "a directory cannot have a content");
        draft->record_count += count;
        list_bytes += count * mr_round_up(offsetof(ATTR_LIST_ENTRY, name) + 2U * name.length, 8);
    }
    if (list_bytes > MAX_LIST_BYTES)
        return mr_fail(error, MR_E_UNSUPPORTED, "it has more fragments than NTFS can list");
    return 0;
}

static int prepare(const struct mr_ntfs_mount *mount, const struct mr_new_node *node,
                   struct draft *draft, struct mr_error *error)
{
    struct mr_node_info *info = &draft->info;

    draft->node = node;
    mr_node_describe(node->snapshot, node->node, info);
    if (node->stand_in)
        info->type = MR_TYPE_FILE;
    draft->is_native = node->snapshot->header.volume.family == MR_FAMILY_NTFS && !node->stand_in;
    if (!draft->is_native && !node->stand_in && (info->flags & MR_NODE_ENCRYPTED))
        return mr_fail(error, MR_E_UNSUPPORTED, "NTFS cannot hold its kind of encryption");
    draft->reparse = draft->is_native
                         ? mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_REPARSE)
                         : (struct mr_bytes){0};
    if (draft->reparse.length && !mr_ntfs_reparse_is_whole(draft->reparse))
        return mr_fail(error, MR_E_UNSUPPORTED, "its reparse point is malformed");
    draft->is_directory = info->type == MR_TYPE_DIRECTORY ||
                          (info->type == MR_TYPE_SYMLINK && draft->reparse.length &&
                           (info->native_flags & MR_NTFS_FILE_DIRECTORY));
    draft->is_interix =
        info->type != MR_TYPE_FILE && !draft->is_directory && !draft->reparse.length;
    draft->interix = (struct mr_bytes){draft->interix_bytes, 0};
    if (draft->is_interix)
        draft->interix.length = mr_ntfs_make_interix(
            info, mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_LINK_TARGET),
            draft->interix_bytes);
    if (draft->interix.length == SIZE_MAX)
        return mr_fail(error, MR_E_UNSUPPORTED, "its target is not Unicode, which NTFS requires");
    return measure_streams(mount, draft, error);
}

/* The flags that follow from a file's attributes are corrected as those are added. */
static FILE_ATTR_FLAGS file_flags(const struct mr_ntfs_mount *mount, const struct draft *draft)
{
    FILE_ATTR_FLAGS flags = draft->is_directory ? 0 : FILE_ATTR_ARCHIVE;

    if (draft->is_native)
        flags = cpu_to_le32(draft->info.native_flags & ~MR_NTFS_FILE_CASE_SENSITIVE) &
                ~(FILE_ATTR_FLAGS)(FILE_ATTR_DIRECTORY | FILE_ATTR_REPARSE_POINT |
                                   FILE_ATTR_I30_INDEX_PRESENT | FILE_ATTR_VIEW_INDEX_PRESENT);
    /* FAT's reader keeps only the attributes that mean the same here. */
    else if (draft->node->snapshot->header.volume.family == MR_FAMILY_FAT)
        flags = cpu_to_le32(draft->info.native_flags);
    if (mount->vol->cluster_size > MAX_COMPRESSIBLE_CLUSTER_BYTES)
        flags &= ~(FILE_ATTR_FLAGS)FILE_ATTR_COMPRESSED;
    return flags | (draft->is_interix ? FILE_ATTR_SYSTEM : 0);
}

static sle64 disk_time(struct mr_time time)
{
    return cpu_to_le64(mr_ntfs_ticks(time));
}

/* The library copies these into $STANDARD_INFORMATION when it writes the record. */
static void set_times(ntfs_inode *ni, const struct mr_node_info *info)
{
    ni->creation_time =
        disk_time(info->times[info->flags & MR_NODE_HAS_BIRTH ? MR_TIME_BORN : MR_TIME_MODIFIED]);
    ni->last_data_change_time = disk_time(info->times[MR_TIME_MODIFIED]);
    ni->last_mft_change_time = disk_time(info->times[MR_TIME_CHANGED]);
    ni->last_access_time = disk_time(info->times[MR_TIME_ACCESSED]);
}

/* Windows repeats on a directory's index how new files in it are to be stored: one way, not both.
 */
static ATTR_FLAGS index_flags(const ntfs_inode *ni)
{
    if (ni->flags & FILE_ATTR_ENCRYPTED)
        return ATTR_IS_ENCRYPTED;
    return ni->flags & FILE_ATTR_COMPRESSED ? ATTR_IS_COMPRESSED : 0;
}

static int add_empty_index(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_error *error)
{
    const ntfs_volume *vol = mount->vol;
    const uint32_t vcn_bytes =
        vol->cluster_size <= vol->indx_record_size ? vol->cluster_size : NTFS_BLOCK_SIZE;
    const le32 index_bytes = cpu_to_le32(sizeof(INDEX_HEADER) + sizeof(INDEX_ENTRY_HEADER));
    const struct {
        INDEX_ROOT root;
        INDEX_ENTRY_HEADER last;
    } value = {
        .root.type = AT_FILE_NAME,
        .root.collation_rule = COLLATION_FILE_NAME,
        .root.index_block_size = cpu_to_le32(vol->indx_record_size),
        .root.clusters_per_index_block = (s8)(vol->indx_record_size / vcn_bytes),
        .root.index.entries_offset = cpu_to_le32(sizeof(INDEX_HEADER)),
        .root.index.index_length = index_bytes,
        .root.index.allocated_size = index_bytes,
        .last.length = cpu_to_le16(sizeof(INDEX_ENTRY_HEADER)),
        .last.flags = INDEX_ENTRY_END,
    };
    const struct mr_ntfs_new_attribute attribute = {AT_INDEX_ROOT, NTFS_INDEX_I30, 4,
                                                    index_flags(ni)};

    ni->mrec->flags |= MFT_RECORD_IS_DIRECTORY;
    return mr_ntfs_attach_value(mount, ni, &attribute,
                                (struct mr_bytes){(const uint8_t *)&value, sizeof value}, error);
}

static bool is_resident(const struct mr_new_stream *stream)
{
    return stream->content || (stream->size_bytes == 0 && stream->run_count == 0);
}

static ATTR_FLAGS stream_flags(const ntfs_inode *ni, const struct mr_new_stream *stream)
{
    const bool is_content = stream->name.length == 0;
    ATTR_FLAGS flags = stream->flags & MR_STREAM_SPARSE ? ATTR_IS_SPARSE : 0;

    if (stream->encoding == MR_ENCODING_LZNT1 ||
        (is_content && is_resident(stream) && (ni->flags & FILE_ATTR_COMPRESSED)))
        return flags | ATTR_IS_COMPRESSED;
    if (stream->encoding == MR_ENCODING_ENCRYPTED ||
        (is_content && stream->size_bytes == 0 && (ni->flags & FILE_ATTR_ENCRYPTED)))
        flags |= ATTR_IS_ENCRYPTED;
    return flags | (mr_ntfs_has_holes(stream) ? ATTR_IS_SPARSE : 0);
}

/* Readers refuse a file whose flags and content disagree. */
static void follow_content(ntfs_inode *ni, ATTR_FLAGS flags)
{
    ni->flags &= ~(FILE_ATTR_FLAGS)(FILE_ATTR_COMPRESSED | FILE_ATTR_ENCRYPTED);
    ni->flags |= (flags & ATTR_IS_COMPRESSED ? FILE_ATTR_COMPRESSED : 0) |
                 (flags & ATTR_IS_ENCRYPTED ? FILE_ATTR_ENCRYPTED : 0);
}

static int add_stream(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                      const struct mr_new_stream *stream, struct mr_error *error)
{
    struct mr_ntfs_name name;

    (void)mr_ntfs_name_from(stream->name, &name);
    const struct mr_ntfs_new_attribute attribute = {AT_DATA, name.units, name.length,
                                                    stream_flags(ni, stream)};
    const struct mr_bytes content = {stream->content, (size_t)stream->size_bytes};

    ni->flags |= attribute.flags & ATTR_IS_SPARSE ? FILE_ATTR_SPARSE_FILE : 0;
    if (is_resident(stream) ? mr_ntfs_attach_value(mount, ni, &attribute, content, error)
                            : mr_ntfs_attach_runs(mount, ni, &attribute, stream, error))
        return -1;
    if (name.length == 0 && (ni->flags & FILE_ATTR_COMPRESSED) && is_resident(stream)) {
        const ATTR_RECORD *added = mr_ntfs_first_piece(ni, AT_DATA);

        follow_content(ni, added ? added->flags : attribute.flags);
    } else if (name.length == 0) {
        follow_content(ni, attribute.flags);
    }
    return 0;
}

static int add_streams(struct mr_ntfs_mount *mount, ntfs_inode *ni, const struct draft *draft,
                       struct mr_error *error)
{
    const struct mr_new_node *node = draft->node;
    const struct mr_new_stream made_up = {.size_bytes = draft->interix.length,
                                          .content = draft->interix.data};
    bool has_content = draft->is_directory;

    for (size_t i = 0; i < node->stream_count; i++)
        has_content |= node->streams[i].name.length == 0;
    if (!has_content && add_stream(mount, ni, &made_up, error))
        return -1;
    for (size_t i = 0; i < node->stream_count; i++) {
        if (add_stream(mount, ni, &node->streams[i], error))
            return -1;
    }
    return 0;
}

static int add_metadata(struct mr_ntfs_maker *maker, ntfs_inode *ni, const struct draft *draft,
                        struct mr_error *error)
{
    const struct mr_new_node *node = draft->node;

    set_times(ni, &draft->info);
    if (mr_ntfs_permissions_apply(&maker->mount, &maker->permissions, ni,
                                  mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_SECURITY),
                                  &draft->info, error))
        return -1;
    return mr_ntfs_add_attributes(&maker->mount, ni, node, &draft->info, error);
}

static int fill(struct mr_ntfs_maker *maker, ntfs_inode *ni, const struct draft *draft,
                const struct mr_ntfs_names *names, struct mr_error *error)
{
    uint8_t standard[sizeof(STANDARD_INFORMATION)] = {0};
    struct mr_ntfs_mount *mount = &maker->mount;

    standard[MR_NTFS_STANDARD_VERSION_AT] =
        draft->is_native && (draft->info.native_flags & MR_NTFS_FILE_CASE_SENSITIVE);
    set_nino_flag(ni, v3_Extensions);
    ni->flags = file_flags(mount, draft);
    if (mr_ntfs_attach_value(mount, ni,
                             &(struct mr_ntfs_new_attribute){.type = AT_STANDARD_INFORMATION},
                             (struct mr_bytes){standard, sizeof standard}, error) ||
        mr_ntfs_names_record(mount, ni, names, error) ||
        (draft->is_directory && add_empty_index(mount, ni, error)) ||
        add_metadata(maker, ni, draft, error) || add_streams(mount, ni, draft, error))
        return -1;
    return mr_ntfs_names_list(mount, ni, draft->reparse.length ? mr_le32(draft->reparse.data) : 0,
                              error);
}

static int reserve_records(struct mr_ntfs_maker *maker, uint64_t record_count,
                           struct mr_error *error)
{
    mr_ntfs_steer_allocation(&maker->mount);
    return mr_ntfs_mft_grow(&maker->mount, &maker->growth, record_count,
                            MR_MAX(SPARE_RECORDS, (uint64_t)maker->mount.vol->mft_data_pos / 16),
                            error);
}

/* Keeps an earlier error. If the library finds the names stale, it must open their directories. */
static int close_inode(struct mr_ntfs_mount *mount, ntfs_inode *ni, int status,
                       struct mr_error *error)
{
    if (status == 0 && NInoFileNameDirty(ni))
        status = mr_ntfs_leave(mount, error);
    if (status)
        NInoFileNameClearDirty(ni);
    if (ntfs_inode_real_close(ni) && status == 0)
        status = mr_ntfs_fail(mount, "write a file's record", error);
    /* The library's "not supported" must not pass for ours, which promises that nothing changed. */
    if (status && error->cause == MR_E_UNSUPPORTED)
        error->cause = MR_E_IO;
    return status;
}

int mr_ntfs_create(struct mr_ntfs_maker *maker, const struct mr_new_name *name,
                   const struct mr_new_node *node, uint32_t *id, struct mr_error *error)
{
    struct mr_ntfs_mount *mount = &maker->mount;
    struct mr_ntfs_names names;
    struct draft draft;

    if (prepare(mount, node, &draft, error) || reserve_records(maker, draft.record_count, error) ||
        mr_ntfs_enter(mount, name->parent_id, error) ||
        mr_ntfs_names_choose(mount, name, &names, error))
        return -1;
    ntfs_inode *ni = ntfs_mft_record_alloc(mount->vol, NULL);

    if (!ni)
        return mr_ntfs_fail(mount, "allocate an MFT record", error);
    *id = (uint32_t)ni->mft_no;
    return close_inode(mount, ni, fill(maker, ni, &draft, &names, error), error);
}

static bool can_take_name(const ntfs_inode *ni)
{
    return !(ni->mrec->flags & MFT_RECORD_IS_DIRECTORY) &&
           le16_to_cpu(ni->mrec->link_count) < MAX_LINKS &&
           ni->attr_list_size + 2 * LIST_ENTRY_BYTES <= MAX_LIST_BYTES;
}

int mr_ntfs_link(struct mr_ntfs_maker *maker, const struct mr_new_name *name, uint32_t id,
                 struct mr_error *error)
{
    struct mr_ntfs_mount *mount = &maker->mount;
    struct mr_ntfs_names names;

    if (reserve_records(maker, SIDE_RECORDS, error) ||
        mr_ntfs_enter(mount, name->parent_id, error) ||
        mr_ntfs_names_choose(mount, name, &names, error))
        return -1;
    ntfs_inode *ni = ntfs_inode_open(mount->vol, id);

    if (!ni)
        return mr_ntfs_fail(mount, "open a file to give it another name", error);
    if (can_take_name(ni))
        return close_inode(mount, ni, mr_ntfs_names_link(mount, ni, &names, error), error);
    if (close_inode(mount, ni, 0, error))
        return -1;
    return mr_fail(error, MR_E_UNSUPPORTED, "the file has as many names as NTFS allows");
}

static int refill(struct mr_ntfs_maker *maker, ntfs_inode *ni, const struct draft *draft,
                  struct mr_error *error)
{
    if (draft->is_native) {
        ni->flags = file_flags(&maker->mount, draft);
        if (ntfs_attr_set_flags(ni, AT_INDEX_ROOT, NTFS_INDEX_I30, 4, index_flags(ni),
                                ATTR_COMPRESSION_MASK | ATTR_IS_ENCRYPTED))
            return mr_ntfs_fail(&maker->mount, "set a directory's flags", error);
    }
    NInoFileNameSetDirty(ni);
    if (add_metadata(maker, ni, draft, error))
        return -1;
    return add_streams(&maker->mount, ni, draft, error);
}

int mr_ntfs_settle_existing(struct mr_ntfs_maker *maker, uint32_t id,
                            const struct mr_new_node *node, struct mr_error *error)
{
    struct mr_ntfs_mount *mount = &maker->mount;
    struct draft draft;

    if (prepare(mount, node, &draft, error) || reserve_records(maker, draft.record_count, error) ||
        mr_ntfs_leave(mount, error))
        return -1;
    ntfs_inode *ni = ntfs_inode_open(mount->vol, id);

    if (!ni)
        return mr_ntfs_fail(mount, "open a directory", error);
    return close_inode(mount, ni, refill(maker, ni, &draft, error), error);
}
