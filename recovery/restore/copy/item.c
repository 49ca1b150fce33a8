/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <sys/stat.h>

#include "fs/ntfs/compression/wof.h"
#include "restore/copy/state.h"

uint32_t mr_copy_own_item(const struct mr_snapshot *snapshot, uint32_t node)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    if (held->type == MR_TYPE_DIRECTORY)
        return MR_NONE;
    return held->type == MR_TYPE_FILE ? held->first_stream
                                      : (uint32_t)snapshot->streams.count + node;
}

uint32_t mr_copy_next_stand_in(const struct mr_snapshot *snapshot, uint32_t node, uint32_t stream)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    for (stream = stream == MR_NONE ? held->first_stream : stream + 1;
         stream - held->first_stream < held->stream_count; stream++) {
        if (snapshot->streams.items[stream].name &&
            (held->type != MR_TYPE_FILE || stream != mr_copy_source(snapshot, held->first_stream)))
            return stream;
    }
    return MR_NONE;
}

uint32_t mr_copy_source(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const uint32_t packed = mr_wof_packed_stream(snapshot, stream);

    return packed == MR_NONE ? stream : packed;
}

bool mr_copy_is_provable(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *source = &snapshot->streams.items[mr_copy_source(snapshot, stream)];

    return source->first_hash != MR_NONE &&
           !(source->flags & (MR_STREAM_UNSTABLE | MR_STREAM_INCOMPLETE | MR_STREAM_HASHED_LATE));
}

const char *mr_copy_obstacle(const struct mr_copy *copy, uint32_t name)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const struct mr_name *held = &snapshot->names.items[name];
    const enum mr_type type = snapshot->nodes.items[held->node].type;
    const uint32_t flags = mr_node_flags(snapshot, held->node);

    /* On NTFS an encrypted directory has plain names, and may hold plain files. */
    if (held->space == MR_NAME_ENCRYPTED ||
        (flags & MR_NODE_ENCRYPTED && type != MR_TYPE_DIRECTORY))
        return "it is encrypted, and a copy could never be opened: restore it in place";
    if (type != MR_TYPE_FILE)
        return NULL;
    if (flags & MR_NODE_NO_DATA)
        return "it has no data here: it is a cloud placeholder, or was deduplicated";
    if (mr_node_size(snapshot, held->node) > copy->target.max_file_bytes)
        return MR_TOO_LARGE_REASON;
    return NULL;
}

void mr_copy_count(struct mr_copy *copy, uint32_t item, bool is_duplicate)
{
    struct mr_range data = {0};

    if (item >= copy->snapshot->streams.count || (copy->items[item].is_counted && !is_duplicate))
        return;
    copy->items[item].is_counted |= !is_duplicate;
    while (mr_content_next_data(copy->snapshot, item, data.end, &data))
        copy->report->bytes_copied += data.end - data.start;
}

mode_t mr_copy_format_of(enum mr_type type)
{
    static const mode_t formats[] = {
        [MR_TYPE_FILE] = S_IFREG,         [MR_TYPE_DIRECTORY] = S_IFDIR,
        [MR_TYPE_SYMLINK] = S_IFLNK,      [MR_TYPE_CHARACTER_DEVICE] = S_IFCHR,
        [MR_TYPE_BLOCK_DEVICE] = S_IFBLK, [MR_TYPE_FIFO] = S_IFIFO,
        [MR_TYPE_SOCKET] = S_IFSOCK,
    };

    return formats[type];
}
