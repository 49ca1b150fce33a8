#include "restore/alike.h"

#include "restore/wof.h"
#include "snapshot/chunks.h"
#include "snapshot/compare.h"

struct pair {
    struct mr_likeness *likeness;
    const struct mr_snapshot *old;
    const struct mr_snapshot *live;
    uint32_t old_stream;
    uint32_t live_stream;
};

static int prepare(struct mr_likeness *likeness, struct mr_error *error)
{
    if (likeness->live)
        return 0;
    likeness->buffers = malloc(2 * (size_t)MR_CHUNK_BYTES);
    if (!likeness->buffers)
        return mr_fail_memory(error);
    if (mr_content_create(likeness->source->snapshot, likeness->source->volume, &likeness->old,
                          error))
        return -1;
    return mr_content_create(&likeness->host->files, likeness->host->io, &likeness->live, error);
}

void mr_likeness_release(struct mr_likeness *likeness)
{
    mr_content_free(likeness->old);
    mr_content_free(likeness->live);
    free(likeness->buffers);
    memset(likeness, 0, sizeof *likeness);
}

static bool read_live(const struct pair *pair, enum mr_form form, uint64_t offset_bytes,
                      size_t length)
{
    struct mr_error ignored;

    return !mr_content_read(pair->likeness->live, pair->live_stream, form, offset_bytes,
                            pair->likeness->buffers, length, &ignored);
}

static bool live_is_blank(const struct pair *pair, uint64_t from_bytes, uint64_t to_bytes)
{
    struct mr_range data;

    while (from_bytes < to_bytes &&
           mr_content_next_data(pair->live, pair->live_stream, from_bytes, &data) &&
           data.start < to_bytes) {
        const size_t length = MR_MIN(MR_MIN(data.end, to_bytes) - data.start, MR_CHUNK_BYTES);

        if (!read_live(pair, MR_FORM_DECODED, data.start, length) ||
            !mr_is_zero(pair->likeness->buffers, length))
            return false;
        from_bytes = data.start + length;
    }
    return true;
}

static bool live_has_hash(const struct pair *pair, const struct mr_chunk *chunk)
{
    const uint32_t first = pair->old->streams.items[pair->old_stream].first_hash;

    return read_live(pair, MR_FORM_STORED, chunk->logical_bytes, chunk->length_bytes) &&
           mr_hash(pair->likeness->buffers, chunk->length_bytes) ==
               pair->old->hashes.items[first + chunk->index];
}

static bool hashes_agree(const struct pair *pair)
{
    const struct mr_stream *old = &pair->old->streams.items[pair->old_stream];
    const bool plain = old->encoding == MR_ENCODING_PLAIN;
    struct mr_chunk chunk = {0};
    uint64_t reached = 0;

    if (old->place != MR_PLACE_EXTENTS)
        return live_has_hash(pair, &(struct mr_chunk){.length_bytes = (uint32_t)old->size_bytes});
    while (mr_chunk_next(pair->old, pair->old_stream, &chunk)) {
        if (!live_has_hash(pair, &chunk) ||
            (plain && !live_is_blank(pair, reached, chunk.logical_bytes)))
            return false;
        reached = chunk.logical_bytes + chunk.length_bytes;
    }
    if (plain)
        return live_is_blank(pair, reached, old->size_bytes);
    return old->encoding == MR_ENCODING_ENCRYPTED ||
           mr_stream_stored_bytes(pair->old, pair->old_stream) ==
               mr_stream_stored_bytes(pair->live, pair->live_stream);
}

static bool bytes_agree(const struct pair *pair)
{
    uint8_t *old_bytes = pair->likeness->buffers + MR_CHUNK_BYTES;
    struct mr_error ignored;
    struct mr_range data;
    uint64_t reached = 0;

    while (mr_content_next_data(pair->old, pair->old_stream, reached, &data)) {
        const size_t length = MR_MIN(data.end - data.start, MR_CHUNK_BYTES);

        if (!live_is_blank(pair, reached, data.start) ||
            !read_live(pair, MR_FORM_DECODED, data.start, length) ||
            mr_content_read(pair->likeness->old, pair->old_stream, MR_FORM_DECODED, data.start,
                            old_bytes, length, &ignored) ||
            memcmp(old_bytes, pair->likeness->buffers, length) != 0)
            return false;
        reached = data.start + length;
    }
    return live_is_blank(pair, reached, pair->old->streams.items[pair->old_stream].size_bytes);
}

static bool is_compacted(const struct mr_snapshot *snapshot, uint32_t stream)
{
    return mr_wof_packed_stream(snapshot, stream) != MR_NONE;
}

int mr_streams_alike(struct mr_likeness *likeness, uint32_t old_stream, uint32_t live_stream,
                     bool *alike, struct mr_error *error)
{
    const struct mr_source *source = likeness->source;
    const struct pair pair = {likeness, source->snapshot, &likeness->host->files, old_stream,
                              live_stream};
    const struct mr_stream *old = &pair.old->streams.items[old_stream];
    const struct mr_stream *live = &pair.live->streams.items[live_stream];

    *alike = old->size_bytes == live->size_bytes;
    if (!*alike || !old->size_bytes)
        return 0;
    const enum mr_state state = source->survey ? source->survey->states[old_stream] : MR_UNCHECKED;
    const bool same_age = mr_nodes_same_age(pair.old, old->node, pair.live, live->node);
    const bool compacted =
        is_compacted(pair.old, old_stream) || is_compacted(pair.live, live_stream);

    if (old->first_hash == MR_NONE && same_age)
        return 0;
    /* The survey has read these very bytes, or was asked to trust them. */
    if (!compacted && old->place == MR_PLACE_EXTENTS &&
        (state == MR_INTACT || (state == MR_UNCHECKED && same_age)) &&
        mr_streams_coincide(pair.old, old_stream, pair.live, live_stream, source->shift_bytes))
        return 0;
    if (prepare(likeness, error))
        return -1;
    if (old->first_hash != MR_NONE && !compacted && old->encoding == live->encoding)
        *alike = hashes_agree(&pair);
    else if (state < MR_DAMAGED && (old->name || !mr_source_node_is_hurt(source, old->node)))
        *alike = bytes_agree(&pair);
    else
        *alike = same_age;
    return 0;
}

static int files_alike(struct mr_likeness *likeness, uint32_t old_node, uint32_t live_node,
                       bool *alike, struct mr_error *error)
{
    const struct mr_snapshot *old = likeness->source->snapshot;
    const struct mr_snapshot *live = &likeness->host->files;
    const struct mr_node *held = &old->nodes.items[old_node];
    const uint32_t count = likeness->host->fs->abilities.named_streams ? held->stream_count : 1;
    const uint32_t packed = mr_wof_packed_stream(old, held->first_stream);
    const bool both_packed =
        packed != MR_NONE && is_compacted(live, live->nodes.items[live_node].first_stream);

    *alike = true;
    for (uint32_t i = held->first_stream; i < held->first_stream + count && *alike; i++) {
        const uint32_t other = mr_node_stream(live, live_node, mr_stream_name(old, i));

        /* Compacted files are compared packed when both are, and unpacked otherwise. */
        if (i == (both_packed ? held->first_stream : packed))
            continue;
        if (other == MR_NONE)
            *alike = mr_source_stream_is_hurt(likeness->source, i);
        else if (mr_streams_alike(likeness, i, other, alike, error))
            return -1;
    }
    return 0;
}

static bool values_agree(const struct mr_likeness *likeness, uint32_t old_node, uint32_t live_node,
                         enum mr_attribute_kind kind)
{
    return mr_bytes_equal(mr_node_value(likeness->source->snapshot, old_node, kind),
                          mr_node_value(&likeness->host->files, live_node, kind));
}

int mr_nodes_alike(struct mr_likeness *likeness, uint32_t old_node, uint32_t live_node, bool *alike,
                   struct mr_error *error)
{
    const struct mr_snapshot *files = &likeness->host->files;
    struct mr_node_info old;
    struct mr_node_info live;

    mr_node_describe(likeness->source->snapshot, old_node, &old);
    mr_node_describe(files, live_node, &live);
    *alike = old.type == live.type && !((old.flags ^ live.flags) & MR_NODE_ENCRYPTED);
    if (!*alike)
        return 0;
    switch (old.type) {
    case MR_TYPE_FILE:
        return files_alike(likeness, old_node, live_node, alike, error);
    case MR_TYPE_DIRECTORY:
        *alike = !(old.flags & MR_NODE_ENCRYPTED) ||
                 values_agree(likeness, old_node, live_node, MR_ATTRIBUTE_NATIVE);
        break;
    case MR_TYPE_SYMLINK:
        /* Another family may spell the target otherwise. */
        *alike = values_agree(likeness, old_node, live_node, MR_ATTRIBUTE_LINK_TARGET) ||
                 (!mr_source_is_native(likeness->source, likeness->host) &&
                  mr_nodes_same_age(likeness->source->snapshot, old_node, files, live_node));
        break;
    default:
        *alike = old.device_major == live.device_major && old.device_minor == live.device_minor;
    }
    return 0;
}
