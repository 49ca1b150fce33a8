/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/record.h"

#include "snapshot/chunks.h"
#include "volume/families.h"

static bool matches_hash(const struct mr_snapshot *snapshot, const struct mr_stream *stream,
                         const uint8_t *content)
{
    return stream->first_hash == MR_NONE || !stream->size_bytes ||
           mr_hash(content, stream->size_bytes) == snapshot->hashes.items[stream->first_hash];
}

bool mr_record_extract(const struct mr_snapshot *snapshot, uint32_t stream, struct mr_bytes record,
                       uint8_t *content)
{
    const struct mr_fs *fs = mr_fs_of(snapshot->header.volume.family);
    const struct mr_stream *held = &snapshot->streams.items[stream];

    if (!fs->extract)
        return false;
    if (fs->extract(record, snapshot, stream, 0, content) && matches_hash(snapshot, held, content))
        return true;
    if (held->first_hash == MR_NONE)
        return false;
    for (uint32_t attempt = 1; fs->extract(record, snapshot, stream, attempt, content); attempt++) {
        if (matches_hash(snapshot, held, content))
            return true;
    }
    return false;
}

int mr_record_content(const struct mr_snapshot *snapshot, uint32_t stream, struct mr_io *volume,
                      uint8_t *content, struct mr_error *error)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];
    uint8_t record[MR_MAX_RECORD_BYTES];
    size_t length = 0;

    if (!held->size_bytes)
        return 0;
    if (held->place == MR_PLACE_KEPT) {
        memcpy(content, mr_blob(&snapshot->blobs, held->detail).data, held->size_bytes);
        if (!matches_hash(snapshot, held, content))
            return mr_fail(error, MR_E_CORRUPT, "its copy in the snapshot does not match its hash");
        return 0;
    }
    for (uint32_t i = 0; i < held->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[held->first_extent + i];

        if (mr_io_read(volume, extent->offset_bytes, record + length, extent->length_bytes, error))
            return -1;
        length += extent->length_bytes;
    }
    if (!mr_record_extract(snapshot, stream, (struct mr_bytes){record, length}, content))
        return mr_fail(error, MR_E_CORRUPT, "the record that held its data has been overwritten");
    return 0;
}
