/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/special.h"

#include "base/text.h"

/* From [MS-FSCC] 2.1.2.1. */
#define TAG_JUNCTION 0xa0000003U
#define TAG_SYMLINK 0xa000000cU
#define TAG_WSL_SYMLINK 0xa000001dU
#define TAG_HSM 0xc0000004U
#define TAG_HSM2 0x80000006U
#define TAG_SIS 0x80000007U
#define TAG_DEDUP 0x80000013U
#define TAG_PLACEHOLDER 0x80000015U
#define TAG_WOF 0x80000017U
#define TAG_SOCKET 0x80000023U
#define TAG_FIFO 0x80000024U
#define TAG_CHARACTER_DEVICE 0x80000025U
#define TAG_BLOCK_DEVICE 0x80000026U

#define REPARSE_HEADER_BYTES 8U
#define WOF_PROVIDER_FILE 2U
/*
 * Offline, and recall on data access. Windows shows programs 0x40000 for "recall on open", but on
 * the disk that flag says that the file has extended attributes.
 */
#define FILE_IS_ELSEWHERE (0x1000U | 0x400000U)

#define INTERIX_MAGIC_BYTES 8U
#define INTERIX_DEVICE_BYTES 24U
static const char interix_link[INTERIX_MAGIC_BYTES] = "IntxLNK\1";
static const char interix_character[INTERIX_MAGIC_BYTES] = "IntxCHR";
static const char interix_block[INTERIX_MAGIC_BYTES] = "IntxBLK";

static int take_target(struct mr_bytes utf16, bool from_windows, struct mr_node_info *info,
                       struct mr_ntfs_buffer *target, struct mr_error *error)
{
    if (utf16.length < 2)
        return 0;
    if (MR_RESERVE(target, target->count + 3 * (utf16.length / 2), error))
        return -1;
    uint8_t *text = target->items + target->count;
    const size_t length = mr_utf16le_to_wtf8(utf16.data, utf16.length / 2, text);

    if (memchr(text, 0, length))
        return 0;
    for (size_t i = 0; from_windows && i < length; i++)
        text[i] = text[i] == '\\' ? '/' : text[i];
    target->count += length;
    info->type = MR_TYPE_SYMLINK;
    return 0;
}

/* The substitute name, less the "\??\" that makes it a path of the kernel's. */
static struct mr_bytes windows_target(struct mr_bytes body, size_t names_at)
{
    if (body.length < names_at ||
        !mr_fits(mr_le16(body.data), mr_le16(body.data + 2), body.length - names_at))
        return (struct mr_bytes){0};
    const struct mr_bytes name = {body.data + names_at + mr_le16(body.data),
                                  mr_le16(body.data + 2)};

    if (name.length > 8 && mr_ntfs_name_is((struct mr_bytes){name.data, 8}, "\\??\\"))
        return (struct mr_bytes){name.data + 8, name.length - 8};
    return name;
}

static int take_wsl_target(struct mr_bytes body, struct mr_node_info *info,
                           struct mr_ntfs_buffer *target, struct mr_error *error)
{
    if (body.length <= 4 || mr_le32(body.data) != 2 || memchr(body.data + 4, 0, body.length - 4))
        return 0;
    if (MR_RESERVE(target, target->count + body.length, error))
        return -1;
    memcpy(target->items + target->count, body.data + 4, body.length - 4);
    target->count += body.length - 4;
    info->type = MR_TYPE_SYMLINK;
    return 0;
}

static void take_wsl_device(struct mr_bytes ea, enum mr_type type, struct mr_node_info *info)
{
    static const char name[] = "$LXDEV";

    for (size_t at = 0; mr_fits(at, 8 + sizeof name + 8, ea.length);) {
        const uint8_t *entry = ea.data + at;

        if (memcmp(entry + 8, name, sizeof name) == 0 && mr_le16(entry + 6) == 8) {
            info->type = type;
            info->device_major = mr_le32(entry + 8 + sizeof name);
            info->device_minor = mr_le32(entry + 8 + sizeof name + 4);
        }
        if (mr_le32(entry) == 0)
            break;
        at += mr_le32(entry);
    }
}

bool mr_ntfs_data_is_elsewhere(struct mr_bytes reparse, uint32_t native_flags)
{
    switch (reparse.length < REPARSE_HEADER_BYTES ? 0 : mr_le32(reparse.data)) {
    case TAG_WOF: /* the other provider keeps the content in a WIM file */
        return reparse.length < REPARSE_HEADER_BYTES + 8 ||
               mr_le32(reparse.data + REPARSE_HEADER_BYTES + 4) != WOF_PROVIDER_FILE;
    case TAG_HSM:
    case TAG_HSM2:
    case TAG_SIS:
    case TAG_DEDUP:
    case TAG_PLACEHOLDER:
        return true;
    default: /* a cloud file has its tag whether or not it has been downloaded */
        return native_flags & FILE_IS_ELSEWHERE;
    }
}

static void interpret_file(struct mr_bytes reparse, struct mr_bytes ea, struct mr_node_info *info)
{
    switch (mr_le32(reparse.data)) {
    case TAG_SOCKET:
        info->type = MR_TYPE_SOCKET;
        break;
    case TAG_FIFO:
        info->type = MR_TYPE_FIFO;
        break;
    case TAG_CHARACTER_DEVICE:
        take_wsl_device(ea, MR_TYPE_CHARACTER_DEVICE, info);
        break;
    case TAG_BLOCK_DEVICE:
        take_wsl_device(ea, MR_TYPE_BLOCK_DEVICE, info);
        break;
    default:
        if (mr_ntfs_data_is_elsewhere(reparse, info->native_flags))
            info->flags |= MR_NODE_NO_DATA;
        else if (mr_le32(reparse.data) == TAG_WOF)
            info->flags |= MR_NODE_WOF;
    }
}

int mr_ntfs_interpret_reparse(struct mr_bytes reparse, struct mr_bytes ea, bool has_children,
                              struct mr_node_info *info, struct mr_ntfs_buffer *target,
                              struct mr_error *error)
{
    if (reparse.length < REPARSE_HEADER_BYTES || has_children)
        return 0;
    const uint32_t tag = mr_le32(reparse.data);
    const struct mr_bytes body = {reparse.data + REPARSE_HEADER_BYTES,
                                  reparse.length - REPARSE_HEADER_BYTES};

    if (tag == TAG_JUNCTION || tag == TAG_SYMLINK)
        return take_target(windows_target(body, tag == TAG_SYMLINK ? 12 : 8), true, info, target,
                           error);
    if (tag == TAG_WSL_SYMLINK)
        return take_wsl_target(body, info, target, error);
    if (info->type == MR_TYPE_FILE)
        interpret_file(reparse, ea, info);
    return 0;
}

/*
 * Interix also takes an empty system file for a FIFO and one of a single byte for a socket. Windows
 * has such files of its own, so they stay files, which on NTFS restores them as they were.
 */
int mr_ntfs_interpret_interix(struct mr_bytes content, struct mr_node_info *info,
                              struct mr_ntfs_buffer *target, struct mr_error *error)
{
    if (content.length <= INTERIX_MAGIC_BYTES || content.length % 2 != 0)
        return 0;
    const struct mr_bytes body = {content.data + INTERIX_MAGIC_BYTES,
                                  content.length - INTERIX_MAGIC_BYTES};
    const bool is_block = memcmp(content.data, interix_block, INTERIX_MAGIC_BYTES) == 0;

    if (memcmp(content.data, interix_link, INTERIX_MAGIC_BYTES) == 0)
        return take_target(body, false, info, target, error);
    if (content.length == INTERIX_DEVICE_BYTES &&
        (is_block || memcmp(content.data, interix_character, INTERIX_MAGIC_BYTES) == 0)) {
        info->type = is_block ? MR_TYPE_BLOCK_DEVICE : MR_TYPE_CHARACTER_DEVICE;
        info->device_major = mr_le32(body.data);
        info->device_minor = mr_le32(body.data + 8);
    }
    return 0;
}

size_t mr_ntfs_make_interix(const struct mr_node_info *info, struct mr_bytes target,
                            uint8_t content[MR_NTFS_MAX_INTERIX_BYTES])
{
    uint8_t *body = content + INTERIX_MAGIC_BYTES;

    if (info->type == MR_TYPE_SYMLINK) {
        const size_t units =
            mr_wtf8_to_utf16le(target, body, (MR_NTFS_MAX_INTERIX_BYTES - INTERIX_MAGIC_BYTES) / 2);

        memcpy(content, interix_link, INTERIX_MAGIC_BYTES);
        return units == SIZE_MAX || units == 0 ? SIZE_MAX : INTERIX_MAGIC_BYTES + 2 * units;
    }
    if (info->type == MR_TYPE_FIFO || info->type == MR_TYPE_SOCKET) {
        content[0] = 0;
        return info->type == MR_TYPE_SOCKET;
    }
    memcpy(content, info->type == MR_TYPE_BLOCK_DEVICE ? interix_block : interix_character,
           INTERIX_MAGIC_BYTES);
    mr_put_le64(body, info->device_major);
    mr_put_le64(body + 8, info->device_minor);
    return INTERIX_DEVICE_BYTES;
}
