/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/salvage/loose.h"

#include "base/text.h"
#include "fs/ntfs/read/node.h"
#include "fs/ntfs/salvage/state.h"

#define ENTRY_HEADER_BYTES 0x10U
#define ENTRY_ALIGNMENT 8U
#define SECTOR_BYTES 512U
#define RECORD_SIZE_AT 0x1cU

/* Slack has no chain of entries to follow, so every aligned place is tried. */
static int visit_entries(struct mr_bytes entries, size_t live_bytes,
                         const struct mr_loose_visitor *visitor, struct mr_error *error)
{
    for (size_t at = 0; at + ENTRY_HEADER_BYTES < entries.length; at += ENTRY_ALIGNMENT) {
        const uint64_t reference = mr_le64(entries.data + at);
        const struct mr_bytes key = {entries.data + at + ENTRY_HEADER_BYTES,
                                     mr_le16(entries.data + at + 10)};
        struct mr_ntfs_file_name name;
        uint8_t text[MR_MAX_NAME_BYTES];

        if (!mr_fits(at + ENTRY_HEADER_BYTES, key.length, entries.length) ||
            !mr_ntfs_file_name_parse(key, &name) ||
            name.text.data + name.text.length != key.data + key.length ||
            name.space == MR_NTFS_DOS || mr_ntfs_reference_number(reference) < MR_NTFS_SYSTEM_FILES)
            continue;
        const bool is_in_root = mr_ntfs_reference_number(name.parent_reference) == MR_NTFS_ROOT;
        const struct mr_loose_entry entry = {
            .id = reference,
            .parent_id = is_in_root ? MR_LOOSE_ROOT : name.parent_reference,
            .size_bytes = name.size_bytes,
            .name = {text, mr_utf16le_to_wtf8(name.text.data, name.text.length / 2, text)},
            .is_directory = name.file_flags & MR_NTFS_NAME_IS_DIRECTORY,
            .is_slack = at >= live_bytes,
        };

        if (visitor->visit(visitor->context, &entry, error))
            return -1;
    }
    return 0;
}

static bool parse_root(uint8_t *block, size_t length, struct mr_bytes *live)
{
    struct mr_ntfs_record record;
    struct mr_ntfs_attribute root;
    uint32_t block_bytes;

    return mr_ntfs_record_parse(block, length, &record) &&
           mr_ntfs_attribute_find(&record, MR_NTFS_AT_INDEX_ROOT, "$I30", &root) && root.resident &&
           mr_ntfs_index_root_parse(root.value, live, &block_bytes);
}

static int visit_block(struct mr_bytes data, const struct mr_loose_visitor *visitor,
                       struct mr_error *error)
{
    const bool is_record = memcmp(data.data, "FILE", 4) == 0;
    uint8_t block[MR_NTFS_INDEX_BLOCK_BYTES];
    struct mr_bytes live;

    if (!is_record && memcmp(data.data, "INDX", 4) != 0)
        return 0;
    const size_t length = is_record ? mr_le32(data.data + RECORD_SIZE_AT) : sizeof block;

    if ((length != MR_KIB && length != sizeof block) || length > data.length)
        return 0;
    memcpy(block, data.data, length);
    if (!(is_record ? parse_root : mr_ntfs_index_block_parse)(block, length, &live))
        return 0;
    return visit_entries((struct mr_bytes){live.data, (size_t)(block + length - live.data)},
                         live.length, visitor, error);
}

int mr_ntfs_find_loose_entries(const struct mr_stretch *stretch,
                               const struct mr_loose_visitor *visitor, struct mr_error *error)
{
    for (size_t at = 0; at + SECTOR_BYTES <= stretch->length; at += SECTOR_BYTES) {
        if (visit_block((struct mr_bytes){stretch->data + at, stretch->held - at}, visitor, error))
            return -1;
    }
    return 0;
}
