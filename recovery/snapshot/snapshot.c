/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/snapshot.h"

#include "base/sort.h"
#include "snapshot/traits.h"

#define FEW_CHILDREN 16U

void mr_snapshot_release(struct mr_snapshot *snapshot)
{
    mr_header_release(&snapshot->header);
    free(snapshot->nodes.items);
    free(snapshot->names.items);
    free(snapshot->streams.items);
    free(snapshot->extents.items);
    free(snapshot->hashes.items);
    free(snapshot->text.items);
    mr_blobs_release(&snapshot->blobs);
    memset(snapshot, 0, sizeof *snapshot);
}

uint32_t mr_node_find(const struct mr_snapshot *snapshot, uint32_t id)
{
    const size_t at = MR_SEEK_BY(&snapshot->nodes, struct mr_node, id, id);

    return at < snapshot->nodes.count && snapshot->nodes.items[at].id == id ? (uint32_t)at
                                                                            : MR_NONE;
}

void mr_node_describe(const struct mr_snapshot *snapshot, uint32_t node, struct mr_node_info *info)
{
    const struct mr_node *held = &snapshot->nodes.items[node];
    const struct mr_traits traits = mr_traits_of(snapshot, held->traits);

    *info = (struct mr_node_info){
        .id = held->id,
        .generation = held->generation,
        .type = (enum mr_type)held->type,
        .flags = traits.flags,
        .native_flags = traits.native_flags,
        .mode = traits.mode,
        .uid = traits.uid,
        .gid = traits.gid,
        .project = traits.project,
        .device_major = traits.device_major,
        .device_minor = traits.device_minor,
    };
    for (size_t kind = 0; kind < MR_TIME_KINDS; kind++)
        info->times[kind] = mr_time_from_ticks(snapshot->header.volume.family, held->ticks[kind]);
}

uint32_t mr_node_flags(const struct mr_snapshot *snapshot, uint32_t node)
{
    return mr_traits_of(snapshot, snapshot->nodes.items[node].traits).flags;
}

uint32_t mr_node_attribute_count(const struct mr_snapshot *snapshot, uint32_t node)
{
    const size_t length = mr_blob(&snapshot->blobs, snapshot->nodes.items[node].traits).length;

    return (uint32_t)((length - sizeof(struct mr_traits)) / sizeof(struct mr_trait_attribute));
}

struct mr_attribute mr_node_attribute(const struct mr_snapshot *snapshot, uint32_t node,
                                      uint32_t index)
{
    const struct mr_trait_attribute held =
        mr_traits_attribute(snapshot, snapshot->nodes.items[node].traits, index);

    return (struct mr_attribute){(enum mr_attribute_kind)held.kind,
                                 mr_blob(&snapshot->blobs, held.name),
                                 mr_blob(&snapshot->blobs, held.value)};
}

struct mr_bytes mr_node_value(const struct mr_snapshot *snapshot, uint32_t node,
                              enum mr_attribute_kind kind)
{
    const uint32_t count = mr_node_attribute_count(snapshot, node);

    for (uint32_t i = 0; i < count; i++) {
        const struct mr_attribute attribute = mr_node_attribute(snapshot, node, i);

        if (attribute.kind == kind)
            return attribute.value;
    }
    return mr_bytes_of("");
}

uint32_t mr_node_stream(const struct mr_snapshot *snapshot, uint32_t node, struct mr_bytes name)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    for (uint32_t i = 0; i < held->stream_count; i++) {
        if (mr_bytes_equal(mr_stream_name(snapshot, held->first_stream + i), name))
            return held->first_stream + i;
    }
    return MR_NONE;
}

uint64_t mr_node_size(const struct mr_snapshot *snapshot, uint32_t node)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    if (held->type == MR_TYPE_FILE)
        return snapshot->streams.items[held->first_stream].size_bytes;
    return mr_node_value(snapshot, node, MR_ATTRIBUTE_LINK_TARGET).length;
}

const char *mr_type_text(enum mr_type type)
{
    static const char *const texts[] = {
        "file", "directory", "symlink", "character-device", "block-device", "fifo", "socket",
    };

    return texts[type];
}

/* The first name that does not sort before (parent, text). */
static uint32_t seek_name(const struct mr_snapshot *snapshot, uint32_t parent, struct mr_bytes text)
{
    uint32_t low = 0;
    uint32_t high = (uint32_t)snapshot->names.count;

    while (low < high) {
        const uint32_t middle = low + (high - low) / 2;
        const uint32_t other = snapshot->names.items[middle].parent;

        if (other < parent ||
            (other == parent && mr_bytes_compare(mr_name_text(snapshot, middle), text) < 0))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The first name in this directory or a later one, among the `count` names from `from`. */
static uint32_t seek_parent(const struct mr_snapshot *snapshot, size_t from, size_t count,
                            uint32_t parent)
{
    const struct {
        const struct mr_name *items;
        size_t count;
    } names = {snapshot->names.items + from, count};

    return (uint32_t)(from + MR_SEEK_BY(&names, struct mr_name, parent, parent));
}

struct mr_children mr_node_children(const struct mr_snapshot *snapshot, uint32_t node)
{
    const size_t count = snapshot->names.count;
    size_t reach = FEW_CHILDREN;

    if (snapshot->nodes.items[node].type != MR_TYPE_DIRECTORY || !count)
        return (struct mr_children){0, 0};
    const uint32_t first = seek_parent(snapshot, 0, count, node);

    /* The end is sought nearby, in memory that the caller is about to read anyway. */
    while (reach < count - first && snapshot->names.items[first + reach].parent == node)
        reach *= 2;
    return (struct mr_children){
        first, seek_parent(snapshot, first, MR_MIN(reach, count - first), node + 1)};
}

uint32_t mr_node_child(const struct mr_snapshot *snapshot, uint32_t node, struct mr_bytes text)
{
    const uint32_t name = seek_name(snapshot, node, text);

    if (name < snapshot->names.count && snapshot->names.items[name].parent == node &&
        mr_bytes_equal(mr_name_text(snapshot, name), text))
        return name;
    return MR_NONE;
}

struct mr_bytes mr_name_text(const struct mr_snapshot *snapshot, uint32_t name)
{
    const struct mr_name *held = &snapshot->names.items[name];

    return (struct mr_bytes){snapshot->text.items + held->text, held->length};
}

struct mr_bytes mr_name_short_text(const struct mr_snapshot *snapshot, uint32_t name)
{
    const struct mr_name *held = &snapshot->names.items[name];

    return (struct mr_bytes){snapshot->text.items + held->text + held->length, held->short_length};
}

uint32_t mr_name_parent(const struct mr_snapshot *snapshot, uint32_t name)
{
    return snapshot->nodes.items[snapshot->names.items[name].parent].first_name;
}

static size_t spelt_length(const struct mr_name *name)
{
    return name->space == MR_NAME_ENCRYPTED ? (size_t)mr_divide_up(4 * (uint64_t)name->length, 3)
                                            : name->length;
}

static void spell(const struct mr_snapshot *snapshot, uint32_t name, char *out)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    const struct mr_bytes text = mr_name_text(snapshot, name);

    if (snapshot->names.items[name].space != MR_NAME_ENCRYPTED) {
        memcpy(out, text.data, text.length);
        return;
    }
    for (size_t bit = 0; bit < 8 * text.length; bit += 6) {
        const size_t at = bit / 8;
        const unsigned pair = text.data[at] * 256U + (at + 1 < text.length ? text.data[at + 1] : 0);

        *out++ = digits[pair >> (10 - bit % 8) & 63];
    }
}

char *mr_name_path(const struct mr_snapshot *snapshot, uint32_t name)
{
    size_t end = 0;

    for (uint32_t at = name; at != MR_NONE; at = mr_name_parent(snapshot, at))
        end += spelt_length(&snapshot->names.items[at]) + (at != name);
    char *path = malloc(end + 1);
    if (!path)
        return NULL;
    path[end] = '\0';
    for (uint32_t at = name; at != MR_NONE; at = mr_name_parent(snapshot, at)) {
        end -= spelt_length(&snapshot->names.items[at]);
        spell(snapshot, at, path + end);
        if (end)
            path[--end] = '/';
    }
    return path;
}

uint32_t mr_name_next(const struct mr_snapshot *snapshot, uint32_t name, bool descend)
{
    const struct mr_name *names = snapshot->names.items;

    if (descend || name == MR_NONE) {
        const struct mr_children children =
            mr_node_children(snapshot, name == MR_NONE ? snapshot->root : names[name].node);

        if (children.first < children.end)
            return children.first;
    }
    for (; name != MR_NONE; name = mr_name_parent(snapshot, name)) {
        if (name + 1 < snapshot->names.count && names[name + 1].parent == names[name].parent)
            return name + 1;
    }
    return MR_NONE;
}

struct mr_bytes mr_stream_name(const struct mr_snapshot *snapshot, uint32_t stream)
{
    return mr_blob(&snapshot->blobs, snapshot->streams.items[stream].name);
}

uint64_t mr_stream_stored_bytes(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];
    uint64_t total = 0;

    if (held->place != MR_PLACE_EXTENTS)
        return held->size_bytes;
    for (uint32_t i = 0; i < held->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[held->first_extent + i];

        total += extent->unwritten ? 0 : extent->length_bytes;
    }
    return total;
}

uint64_t mr_snapshot_reach_bytes(const struct mr_snapshot *snapshot)
{
    uint64_t reach = 0;

    for (size_t i = 0; i < snapshot->extents.count; i++)
        reach = MR_MAX(reach, snapshot->extents.items[i].offset_bytes +
                                  snapshot->extents.items[i].length_bytes);
    return reach;
}

bool mr_snapshot_is_partial(const struct mr_snapshot *snapshot)
{
    bool partial = snapshot->skipped_count;

    for (size_t i = 0; i < snapshot->streams.count && !partial; i++)
        partial = snapshot->streams.items[i].flags & MR_STREAM_INCOMPLETE;
    return partial;
}

bool mr_snapshot_lacks_hashes(const struct mr_snapshot *snapshot, const uint8_t *wanted)
{
    for (size_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        if (stream->first_hash == MR_NONE && stream->size_bytes &&
            (!wanted || wanted[stream->node]))
            return true;
    }
    return false;
}

bool mr_stream_overlaps(const struct mr_snapshot *snapshot, uint32_t stream,
                        const struct mr_ranges *ranges)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];

    for (uint32_t i = 0; ranges->count && held->place == MR_PLACE_EXTENTS && i < held->extent_count;
         i++) {
        const struct mr_extent *extent = &snapshot->extents.items[held->first_extent + i];

        if (!extent->unwritten &&
            mr_ranges_overlap(ranges, extent->offset_bytes, extent->length_bytes))
            return true;
    }
    return false;
}
