/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The content of a resident stream, copied out of its record, which may be deleted or damaged. */
#include "base/text.h"
#include "fs/ntfs/read/node.h"
#include "fs/ntfs/read/reader.h"

#define USUAL_FIX_UP_ARRAY 0x30U
#define VALUE_ALIGNMENT 8U

static bool is_same_file(const struct mr_ntfs_record *record, const struct mr_snapshot *snapshot,
                         uint32_t node)
{
    struct mr_node_info info;
    struct mr_ntfs_attribute standard;

    mr_node_describe(snapshot, node, &info);
    if (record->base_reference)
        return mr_ntfs_reference_number(record->base_reference) == info.id &&
               mr_ntfs_reference_sequence(record->base_reference) == info.generation;

    /* Deleting advances the sequence number, past 0. */
    const uint32_t after_deletion = info.generation == UINT16_MAX ? 1 : info.generation + 1;

    if (record->sequence != info.generation &&
        (record->sequence != after_deletion || (record->flags & MR_NTFS_IN_USE)))
        return false;
    /* A new file system counts from the same numbers again. */
    return mr_ntfs_attribute_find(record, MR_NTFS_AT_STANDARD, "", &standard) &&
           standard.resident && standard.value.length >= 8 &&
           mr_le64(standard.value.data) == mr_ntfs_ticks(info.times[MR_TIME_BORN]);
}

static bool extract_parsed(uint8_t *block, size_t length, const struct mr_snapshot *snapshot,
                           uint32_t stream, uint8_t *content)
{
    const struct mr_stream *wanted = &snapshot->streams.items[stream];
    struct mr_ntfs_record record;
    struct mr_ntfs_attribute attribute;
    uint8_t name[MR_MAX_NAME_BYTES];
    uint32_t position = 0;

    if (!mr_ntfs_record_parse(block, length, &record) ||
        !is_same_file(&record, snapshot, wanted->node))
        return false;
    while (mr_ntfs_attribute_next(&record, &position, &attribute) == MR_NTFS_FOUND) {
        if (attribute.type != MR_NTFS_AT_DATA || !attribute.resident ||
            attribute.value.length != wanted->size_bytes)
            continue;
        const size_t name_bytes =
            mr_utf16le_to_wtf8(attribute.name.data, attribute.name.length / 2, name);

        if (mr_bytes_equal((struct mr_bytes){name, name_bytes}, mr_stream_name(snapshot, stream))) {
            memcpy(content, attribute.value.data, attribute.value.length);
            return true;
        }
    }
    return false;
}

/* With no regard for a torn write or a broken header. */
static void force_fix_up(uint8_t *block, size_t length)
{
    if (mr_ntfs_fix_up(block, length))
        return;
    for (size_t i = 1; i <= length / 512; i++)
        memcpy(block + i * 512 - 2, block + USUAL_FIX_UP_ARRAY + 2 * i, 2);
}

bool mr_ntfs_extract(struct mr_bytes record, const struct mr_snapshot *snapshot, uint32_t stream,
                     uint32_t attempt, uint8_t *content)
{
    const struct mr_stream *wanted = &snapshot->streams.items[stream];
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];

    if (record.length > sizeof block || record.length < 512 ||
        !mr_fits(wanted->detail, wanted->size_bytes, record.length))
        return false;
    memcpy(block, record.data, record.length);
    if (attempt == 0)
        return extract_parsed(block, record.length, snapshot, stream, content);

    /* First where it was, then everywhere that it could be. */
    const uint64_t offset = attempt == 1 ? wanted->detail : (uint64_t)attempt * VALUE_ALIGNMENT;

    if (!mr_fits(offset, wanted->size_bytes, record.length))
        return false;
    force_fix_up(block, record.length);
    memcpy(content, block + offset, (size_t)wanted->size_bytes);
    return true;
}
