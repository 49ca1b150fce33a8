/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "match/compare_file.h"

#include "fs/ntfs/compression/wof.h"
#include "match/compare_content.h"
#include "snapshot/chunks.h"
#include "snapshot/compare.h"

struct pair {
    struct mr_comparer *comparer;
    const struct mr_snapshot *old;
    const struct mr_snapshot *live;
    uint32_t old_stream;
    uint32_t live_stream;
};

static int prepare(struct mr_comparer *comparer, struct mr_error *error)
{
    if (comparer->live)
        return 0;
    comparer->buffers = malloc(2 * (size_t)MR_CHUNK_BYTES);
    if (!comparer->buffers)
        return mr_fail_memory(error);
    if (mr_content_create(comparer->source->snapshot, comparer->source->volume, &comparer->old,
                          error))
        return -1;
    return mr_content_create(&comparer->host->files, comparer->host->io, &comparer->live, error);
}

void mr_comparer_release(struct mr_comparer *comparer)
{
    mr_content_free(comparer->old);
    mr_content_free(comparer->live);
    free(comparer->buffers);
    memset(comparer, 0, sizeof *comparer);
}

static bool read_live(const void *context, enum mr_form form, uint64_t offset_bytes,
                      uint8_t *buffer, size_t length)
{
    const struct pair *pair = context;
    struct mr_error ignored;

    return !mr_check_cancel(pair->comparer->observer, &ignored) &&
           !mr_content_read(pair->comparer->live, pair->live_stream, form, offset_bytes, buffer,
                            length, &ignored);
}

static bool next_live_data(const void *context, uint64_t offset_bytes, struct mr_range *data)
{
    const struct pair *pair = context;

    return mr_content_next_data(pair->live, pair->live_stream, offset_bytes, data);
}

/* Compressed units have holes of their own, so the hashes alone would miss bytes added in one. */
static bool stores_as_much(const struct pair *pair)
{
    const struct mr_stream *old = &pair->old->streams.items[pair->old_stream];

    return old->place != MR_PLACE_EXTENTS || old->encoding != MR_ENCODING_LZNT1 ||
           mr_stream_stored_bytes(pair->old, pair->old_stream) ==
               mr_stream_stored_bytes(pair->live, pair->live_stream);
}

static bool is_compacted(const struct mr_snapshot *snapshot, uint32_t stream)
{
    return mr_wof_packed_stream(snapshot, stream) != MR_NONE;
}

int mr_compare_streams(struct mr_comparer *comparer, uint32_t old_stream, uint32_t live_stream,
                       bool *alike, struct mr_error *error)
{
    const struct mr_source *source = comparer->source;
    const struct pair pair = {comparer, source->snapshot, &comparer->host->files, old_stream,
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
    if (prepare(comparer, error))
        return -1;
    const struct mr_existing_file existing = {&pair, read_live, next_live_data, comparer->buffers};

    if (old->first_hash != MR_NONE && !compacted && old->encoding == live->encoding)
        *alike = stores_as_much(&pair) && mr_compare_hashes(pair.old, old_stream, &existing);
    else if (state < MR_DAMAGED && (old->name || !mr_source_node_is_damaged(source, old->node)))
        *alike = mr_compare_bytes(pair.old, old_stream, comparer->old, &existing);
    else
        *alike = same_age;
    /* A cancel ends the reading early, and the files then seem to differ. */
    return *alike ? 0 : mr_check_cancel(comparer->observer, error);
}

static int files_alike(struct mr_comparer *comparer, uint32_t old_node, uint32_t live_node,
                       bool *alike, struct mr_error *error)
{
    const struct mr_snapshot *old = comparer->source->snapshot;
    const struct mr_snapshot *live = &comparer->host->files;
    const struct mr_node *held = &old->nodes.items[old_node];
    const uint32_t count = comparer->host->fs->abilities.named_streams ? held->stream_count : 1;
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
            *alike = mr_source_stream_is_damaged(comparer->source, i);
        else if (mr_compare_streams(comparer, i, other, alike, error))
            return -1;
    }
    return 0;
}

static bool values_agree(const struct mr_comparer *comparer, uint32_t old_node, uint32_t live_node,
                         enum mr_attribute_kind kind)
{
    return mr_bytes_equal(mr_node_value(comparer->source->snapshot, old_node, kind),
                          mr_node_value(&comparer->host->files, live_node, kind));
}

int mr_compare_nodes(struct mr_comparer *comparer, uint32_t old_node, uint32_t live_node,
                     bool *alike, struct mr_error *error)
{
    const struct mr_snapshot *files = &comparer->host->files;
    struct mr_node_info old;
    struct mr_node_info live;

    mr_node_describe(comparer->source->snapshot, old_node, &old);
    mr_node_describe(files, live_node, &live);
    *alike = old.type == live.type && !((old.flags ^ live.flags) & MR_NODE_ENCRYPTED);
    if (!*alike)
        return 0;
    switch (old.type) {
    case MR_TYPE_FILE:
        return files_alike(comparer, old_node, live_node, alike, error);
    case MR_TYPE_DIRECTORY:
        *alike = !(old.flags & MR_NODE_ENCRYPTED) ||
                 values_agree(comparer, old_node, live_node, MR_ATTRIBUTE_NATIVE);
        break;
    case MR_TYPE_SYMLINK:
        /* Another family may spell the target otherwise. */
        *alike = values_agree(comparer, old_node, live_node, MR_ATTRIBUTE_LINK_TARGET) ||
                 (!mr_source_is_native(comparer->source, comparer->host) &&
                  mr_nodes_same_age(comparer->source->snapshot, old_node, files, live_node));
        break;
    default:
        *alike = old.device_major == live.device_major && old.device_minor == live.device_minor;
    }
    return 0;
}
