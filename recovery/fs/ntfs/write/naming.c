/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/naming.h"

#include "fs/ntfs/write/attach.h"

#define MAX_SHORT_NAME_UNITS 12U

/* The value of $FILE_NAME, with room for any name. */
union name_value {
    FILE_NAME_ATTR head;
    uint8_t bytes[sizeof(FILE_NAME_ATTR) + sizeof(ntfschar) * MR_NTFS_MAX_NAME_UNITS];
};

static int is_taken(struct mr_ntfs_mount *mount, const struct mr_ntfs_name *name, bool *taken,
                    struct mr_error *error)
{
    NVolClearCaseSensitive(mount->vol);
    *taken = ntfs_inode_lookup_by_name(mount->directory, name->units, name->length) != (u64)-1;
    NVolSetCaseSensitive(mount->vol);
    return *taken || errno == ENOENT ? 0 : mr_ntfs_fail(mount, "search a directory", error);
}

int mr_ntfs_names_choose(struct mr_ntfs_mount *mount, const struct mr_new_name *wanted,
                         struct mr_ntfs_names *names, struct mr_error *error)
{
    struct mr_ntfs_name *short_name = &names->short_name;
    bool unusable = true;

    if (!mr_ntfs_name_from(wanted->text, &names->name) || names->name.length == 0)
        return mr_fail(error, MR_E_UNSUPPORTED, "NTFS cannot hold its name");
    short_name->length = 0;
    names->space = FILE_NAME_POSIX;
    if (wanted->space == MR_NAME_WIN32_AND_DOS && names->name.length <= MAX_SHORT_NAME_UNITS)
        names->space = FILE_NAME_WIN32_AND_DOS;
    if (wanted->space != MR_NAME_WIN32)
        return 0;
    if (wanted->short_text.length == 0) {
        names->space = FILE_NAME_WIN32;
        return 0;
    }
    if (mr_ntfs_name_from(wanted->short_text, short_name) &&
        short_name->length <= MAX_SHORT_NAME_UNITS &&
        !mr_bytes_equal(wanted->short_text, wanted->text) &&
        is_taken(mount, short_name, &unusable, error))
        return -1;
    /* A name in the Win32 space promises a short one; Windows too then uses the POSIX space. */
    if (unusable)
        short_name->length = 0;
    else
        names->space = FILE_NAME_WIN32;
    return 0;
}

static MFT_REF reference_of(const ntfs_inode *ni)
{
    return ni->mft_no | (MFT_REF)le16_to_cpu(ni->mrec->sequence_number) << 48;
}

static FILE_NAME_ATTR *value_of(ATTR_RECORD *attribute)
{
    return (FILE_NAME_ATTR *)((uint8_t *)attribute + le16_to_cpu(attribute->value_offset));
}

static int list(struct mr_ntfs_mount *mount, const ntfs_inode *ni, FILE_NAME_ATTR *value,
                struct mr_error *error)
{
    if (ntfs_index_add_filename(mount->directory, value, reference_of(ni)))
        return mr_ntfs_fail(mount, "add a name to a directory", error);
    return 0;
}

static int record_one(struct mr_ntfs_mount *mount, ntfs_inode *ni, union name_value *value,
                      const struct mr_ntfs_name *name, FILE_NAME_TYPE_FLAGS space,
                      struct mr_error *error)
{
    const size_t text_bytes = sizeof(ntfschar) * name->length;

    value->head.parent_directory = cpu_to_le64(reference_of(mount->directory));
    value->head.file_name_length = name->length;
    value->head.file_name_type = space;
    memcpy(value->bytes + sizeof value->head, name->units, text_bytes);
    if (mr_ntfs_attach_value(mount, ni, &(struct mr_ntfs_new_attribute){.type = AT_FILE_NAME},
                             (struct mr_bytes){value->bytes, sizeof value->head + text_bytes},
                             error))
        return -1;
    ni->mrec->link_count = cpu_to_le16((uint16_t)(le16_to_cpu(ni->mrec->link_count) + 1));
    ntfs_inode_mark_dirty(ni);
    return 0;
}

int mr_ntfs_names_record(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                         const struct mr_ntfs_names *names, struct mr_error *error)
{
    union name_value value;

    memset(&value.head, 0, sizeof value.head);
    if (record_one(mount, ni, &value, &names->name, names->space, error))
        return -1;
    if (names->short_name.length == 0)
        return 0;
    return record_one(mount, ni, &value, &names->short_name, FILE_NAME_DOS, error);
}

/* A name repeats the file's times, sizes and flags, so that a listing need not open the file. */
static void summarize(ntfs_inode *ni, uint32_t reparse_tag, FILE_NAME_ATTR *facts)
{
    const bool is_directory = ni->mrec->flags & MFT_RECORD_IS_DIRECTORY;
    const ATTR_RECORD *data = is_directory ? NULL : mr_ntfs_first_piece(ni, AT_DATA);
    const ATTR_RECORD *ea = mr_ntfs_first_piece(ni, AT_EA_INFORMATION);

    memset(facts, 0, sizeof *facts);
    facts->creation_time = ni->creation_time;
    facts->last_data_change_time = ni->last_data_change_time;
    facts->last_mft_change_time = ni->last_mft_change_time;
    facts->last_access_time = ni->last_access_time;
    facts->file_attributes = ni->flags | (is_directory ? FILE_ATTR_I30_INDEX_PRESENT : 0);
    if (ni->flags & FILE_ATTR_REPARSE_POINT)
        facts->reparse_point_tag = cpu_to_le32(reparse_tag);
    else if (ea)
        memcpy(&facts->packed_ea_size, (const uint8_t *)ea + le16_to_cpu(ea->value_offset), 2);
    if (data && data->non_resident) {
        facts->data_size = data->data_size;
        facts->allocated_size = data->flags & (ATTR_IS_COMPRESSED | ATTR_IS_SPARSE)
                                    ? data->compressed_size
                                    : data->allocated_size;
    } else if (data) {
        facts->data_size = cpu_to_le64(le32_to_cpu(data->value_length));
        facts->allocated_size = cpu_to_le64(mr_round_up(le32_to_cpu(data->value_length), 8));
    }
}

int mr_ntfs_names_list(struct mr_ntfs_mount *mount, ntfs_inode *ni, uint32_t reparse_tag,
                       struct mr_error *error)
{
    const size_t start = offsetof(FILE_NAME_ATTR, creation_time);
    const size_t length = offsetof(FILE_NAME_ATTR, file_name_length) - start;
    ntfs_attr_search_ctx *search = ntfs_attr_get_search_ctx(ni, NULL);
    FILE_NAME_ATTR facts;
    int status = 0;

    if (!search)
        return mr_fail_memory(error);
    summarize(ni, reparse_tag, &facts);
    for (unsigned left = le16_to_cpu(ni->mrec->link_count); status == 0 && left > 0; left--) {
        if (ntfs_attr_lookup(AT_FILE_NAME, AT_UNNAMED, 0, CASE_SENSITIVE, 0, NULL, 0, search)) {
            status = mr_ntfs_fail(mount, "find a new file's name", error);
            break;
        }
        memcpy((uint8_t *)value_of(search->attr) + start, (const uint8_t *)&facts + start, length);
        ntfs_inode_mark_dirty(search->ntfs_ino);
        status = list(mount, ni, value_of(search->attr), error);
    }
    ntfs_attr_put_search_ctx(search);
    NInoFileNameClearDirty(ni);
    return status;
}

static uint32_t reparse_tag_of(ntfs_inode *ni)
{
    uint8_t tag[4] = {0};

    if (ni->flags & FILE_ATTR_REPARSE_POINT) {
        ntfs_attr *reparse = ntfs_attr_open(ni, AT_REPARSE_POINT, AT_UNNAMED, 0);

        if (reparse) {
            (void)ntfs_attr_pread(reparse, 0, sizeof tag, tag);
            ntfs_attr_close(reparse);
        }
    }
    return mr_le32(tag);
}

/*
 * A file has one 8.3 name at most, and nothing but the Win32 space tells which long name that goes
 * with. A further name that would upset either goes in the POSIX space, as Windows' hard links do.
 */
static int yield_to_present_names(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                                  struct mr_ntfs_names *names, struct mr_error *error)
{
    if (names->space == FILE_NAME_POSIX)
        return 0;
    const bool brings_short = names->short_name.length || names->space == FILE_NAME_WIN32_AND_DOS;
    ntfs_attr_search_ctx *search = ntfs_attr_get_search_ctx(ni, NULL);
    int status = 0;

    if (!search)
        return mr_fail_memory(error);
    while (ntfs_attr_lookup(AT_FILE_NAME, AT_UNNAMED, 0, CASE_SENSITIVE, 0, NULL, 0, search) == 0) {
        const FILE_NAME_TYPE_FLAGS space = value_of(search->attr)->file_name_type;

        if (space != FILE_NAME_POSIX && (brings_short || space != FILE_NAME_WIN32)) {
            names->space = FILE_NAME_POSIX;
            names->short_name.length = 0;
        }
    }
    if (errno != ENOENT)
        status = mr_ntfs_fail(mount, "read a file's names", error);
    ntfs_attr_put_search_ctx(search);
    return status;
}

int mr_ntfs_names_link(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_ntfs_names *names,
                       struct mr_error *error)
{
    union name_value value;

    if (yield_to_present_names(mount, ni, names, error))
        return -1;
    summarize(ni, reparse_tag_of(ni), &value.head);
    if (record_one(mount, ni, &value, &names->name, names->space, error) ||
        list(mount, ni, &value.head, error))
        return -1;
    if (names->short_name.length == 0)
        return 0;
    if (record_one(mount, ni, &value, &names->short_name, FILE_NAME_DOS, error))
        return -1;
    return list(mount, ni, &value.head, error);
}
