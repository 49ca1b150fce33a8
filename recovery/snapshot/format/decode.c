/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The frame is untrusted. What is read here is bounded; snapshot/build.c judges its sense. */
#include "snapshot/chunks.h"
#include "snapshot/format/columns.h"
#include "snapshot/traits.h"

struct entry {
    struct mr_bytes bytes; /* in the frame */
    uint32_t blob;         /* in the snapshot, once it has been put there */
};

struct decoder {
    struct mr_snapshot *snapshot;
    struct mr_cursor columns[MR_COLUMNS];
    struct mr_recent recent;
    MR_ARRAY(struct entry) entries;
    MR_ARRAY(uint32_t) traits;
    MR_ARRAY(struct mr_trait_attribute) attributes;
    MR_ARRAY(struct mr_run) runs;
    struct mr_error *error;
};

static int check_columns(const struct decoder *decoder)
{
    for (size_t i = 0; i < MR_COLUMNS; i++) {
        if (decoder->columns[i].broken)
            return mr_fail(decoder->error, MR_E_CORRUPT,
                           "it has a frame that is malformed or beyond the format's limits");
    }
    return 0;
}

static uint32_t get32(struct decoder *decoder, enum mr_column which, uint32_t max)
{
    return (uint32_t)mr_cursor_number(&decoder->columns[which], max);
}

static struct entry *get_entry(struct decoder *decoder, enum mr_column which)
{
    const uint32_t number = get32(decoder, which, (uint32_t)decoder->entries.count);

    if (number)
        return &decoder->entries.items[number - 1];
    const struct entry fresh = {
        mr_cursor_string(&decoder->columns[MR_COLUMN_DICTIONARY], MR_MAX_VALUE_BYTES), 0};
    if (MR_PUSH(&decoder->entries, fresh, decoder->error))
        return NULL;
    return &decoder->entries.items[decoder->entries.count - 1];
}

static int get_blob(struct decoder *decoder, size_t max_length, uint32_t *blob)
{
    struct entry *entry = get_entry(decoder, MR_COLUMN_DICTIONARY);

    if (!entry || (!entry->blob && mr_blobs_add(&decoder->snapshot->blobs, entry->bytes,
                                                &entry->blob, decoder->error)))
        return -1;
    decoder->columns[MR_COLUMN_DICTIONARY].broken |= entry->bytes.length > max_length;
    *blob = entry->blob;
    return check_columns(decoder);
}

static int get_traits(struct decoder *decoder, uint32_t *traits)
{
    const uint32_t number = get32(decoder, MR_COLUMN_SHAPES, (uint32_t)decoder->traits.count);
    uint32_t fields[8];

    if (number) {
        *traits = decoder->traits.items[number - 1];
        return 0;
    }
    for (size_t i = 0; i < MR_COUNT(fields); i++)
        fields[i] = get32(decoder, MR_COLUMN_DICTIONARY, UINT32_MAX);
    const struct mr_traits fixed = {fields[0], fields[1], fields[2] & 07777, fields[3],
                                    fields[4], fields[5], fields[6],         fields[7]};
    const uint32_t count = get32(decoder, MR_COLUMN_DICTIONARY, MR_MAX_ATTRIBUTES);

    if (MR_RESERVE(&decoder->attributes, count, decoder->error))
        return -1;
    for (uint32_t i = 0; i < count; i++) {
        struct mr_trait_attribute *attribute = &decoder->attributes.items[i];

        attribute->kind = get32(decoder, MR_COLUMN_DICTIONARY, MR_ATTRIBUTE_KINDS - 1);
        if (get_blob(decoder, MR_MAX_NAME_BYTES, &attribute->name) ||
            get_blob(decoder, MR_MAX_VALUE_BYTES, &attribute->value))
            return -1;
    }
    if (mr_traits_add(decoder->snapshot, &fixed, decoder->attributes.items, count, traits,
                      decoder->error))
        return -1;
    return MR_PUSH(&decoder->traits, *traits, decoder->error);
}

static void get_times(struct decoder *decoder, struct mr_node *node)
{
    const struct mr_bytes modes = mr_cursor_raw(&decoder->columns[MR_COLUMN_TIME_MODES], 2);
    const uint64_t a_second = (uint64_t)mr_ticks_a_second(&decoder->snapshot->header.volume);

    for (size_t kind = 0; modes.length && kind < MR_TIME_KINDS; kind++) {
        const unsigned mode = (unsigned)mr_le16(modes.data) >> 4 * kind;
        const uint64_t difference =
            mode & MR_TIME_SAME ? 0 : mr_cursor_difference(&decoder->columns[MR_COLUMN_TIMES]);

        node->ticks[kind] = decoder->recent.ticks[mode & 3] +
                            difference * (mode & MR_TIME_IN_SECONDS ? a_second : 1);
        mr_recent_add_time(&decoder->recent, node->ticks[kind]);
    }
}

/* Sums that wrap give runs out of order or outside the volume, which are refused. */
static int get_runs(struct decoder *decoder, uint32_t count, struct mr_stream_info *info)
{
    const bool is_record = info->place == MR_PLACE_RECORD;
    const uint64_t unit = mr_extent_unit(&decoder->snapshot->header.volume, is_record);
    struct mr_cursor *numbers = &decoder->columns[MR_COLUMN_EXTENTS];
    uint64_t *end = &decoder->recent.ends_bytes[is_record];
    struct mr_run run = {0};

    decoder->runs.count = 0;
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t mode = get32(decoder, MR_COLUMN_EXTENT_MODES, 2 * MR_EXTENT_IN_UNITS - 1);
        const uint64_t scale = mode & MR_EXTENT_IN_UNITS ? unit : 1;

        run.unwritten = mode & MR_EXTENT_UNWRITTEN;
        run.logical_bytes += run.length_bytes;
        if (mode & MR_EXTENT_AFTER_HOLE)
            run.logical_bytes += scale * mr_cursor_number(numbers, UINT64_MAX);
        run.offset_bytes = mr_round_up(*end, unit);
        if (!(mode & MR_EXTENT_FOLLOWS))
            run.offset_bytes += scale * mr_cursor_difference(numbers);
        run.length_bytes = mode & MR_EXTENT_TO_END ? info->valid_bytes - run.logical_bytes
                                                   : scale * mr_cursor_number(numbers, MR_GIB);
        *end = run.offset_bytes + run.length_bytes;
        numbers->broken |= !run.length_bytes || run.length_bytes > MR_GIB;
        if (check_columns(decoder) || MR_PUSH(&decoder->runs, run, decoder->error))
            return -1;
    }
    info->runs = decoder->runs.items;
    info->run_count = count;
    return 0;
}

static int get_hashes(struct decoder *decoder, uint32_t stream)
{
    struct mr_snapshot *snapshot = decoder->snapshot;
    const struct mr_bytes hashes = mr_cursor_raw(&decoder->columns[MR_COLUMN_HASHES],
                                                 8 * (uint64_t)mr_chunk_count(snapshot, stream));

    if (check_columns(decoder))
        return -1;
    if (snapshot->hashes.count + hashes.length / 8 >= MR_NONE)
        return mr_fail(decoder->error, MR_E_CORRUPT, "it has more hashes than the format allows");
    snapshot->streams.items[stream].first_hash = (uint32_t)snapshot->hashes.count;
    for (size_t at = 0; at < hashes.length; at += 8) {
        if (MR_PUSH(&snapshot->hashes, mr_le64(hashes.data + at), decoder->error))
            return -1;
    }
    return 0;
}

static int get_stream(struct decoder *decoder)
{
    struct mr_snapshot *snapshot = decoder->snapshot;
    struct mr_cursor *sizes = &decoder->columns[MR_COLUMN_SIZES];
    const uint32_t mode = get32(decoder, MR_COLUMN_SHAPES, 2 * MR_STREAM_HAS_TAIL - 1);
    struct mr_stream_info info = {.encoding = mode & 3, .place = mode >> 2 & 3};

    info.flags = get32(decoder, MR_COLUMN_SHAPES, UINT8_MAX);
    const struct entry *entry = get_entry(decoder, MR_COLUMN_SHAPES);
    if (!entry)
        return -1;
    info.name = entry->bytes;
    if (info.place != MR_PLACE_KEPT)
        info.detail = get32(decoder, MR_COLUMN_SHAPES, UINT32_MAX);
    else if ((entry = get_entry(decoder, MR_COLUMN_SHAPES)))
        info.kept = entry->bytes;
    else
        return -1;
    const uint32_t run_count = get32(decoder, MR_COLUMN_SHAPES, MR_MAX_STREAM_EXTENTS);
    info.valid_bytes = info.size_bytes = mr_cursor_number(sizes, MR_MAX_SIZE_BYTES);
    if (mode & MR_STREAM_HAS_TAIL)
        info.valid_bytes -= mr_cursor_number(sizes, info.size_bytes);
    if (check_columns(decoder) || get_runs(decoder, run_count, &info) ||
        mr_snapshot_add_stream(snapshot, &info, decoder->error))
        return -1;
    if (!(mode & MR_STREAM_IS_HASHED))
        return 0;
    return get_hashes(decoder,
                      mr_node_stream(snapshot, (uint32_t)snapshot->nodes.count - 1, info.name));
}

static int get_name(struct decoder *decoder, bool wanted)
{
    const uint32_t shape = get32(decoder, MR_COLUMN_SHAPES, UINT8_MAX);
    struct mr_cursor *texts = &decoder->columns[MR_COLUMN_NAMES];
    struct mr_name_info info = {.node_id = decoder->recent.id, .space = shape & 3};

    decoder->recent.parent_id +=
        (uint32_t)mr_cursor_difference(&decoder->columns[MR_COLUMN_PARENTS]);
    info.parent_id = decoder->recent.parent_id;
    info.text = mr_cursor_raw(texts, get32(decoder, MR_COLUMN_NAME_LENGTHS, MR_MAX_NAME_BYTES));
    info.short_text = mr_cursor_raw(texts, shape >> 2);
    if (check_columns(decoder))
        return -1;
    return wanted ? mr_snapshot_add_name(decoder->snapshot, &info, decoder->error) : 0;
}

static int get_node(struct decoder *decoder, const struct mr_blobs *superseded)
{
    struct mr_snapshot *snapshot = decoder->snapshot;
    struct mr_recent *recent = &decoder->recent;
    const size_t hash_count = snapshot->hashes.count;
    uint8_t key[4];

    recent->id += (uint32_t)mr_cursor_difference(&decoder->columns[MR_COLUMN_IDS]);
    recent->generation += (uint32_t)mr_cursor_difference(&decoder->columns[MR_COLUMN_GENERATIONS]);
    struct mr_node node = {.id = recent->id, .generation = recent->generation};
    get_times(decoder, &node);
    node.type = (uint8_t)get32(decoder, MR_COLUMN_SHAPES, MR_TYPE_SOCKET);
    if (get_traits(decoder, &node.traits) || check_columns(decoder) ||
        mr_snapshot_push_node(snapshot, &node, decoder->error))
        return -1;
    for (uint32_t left = get32(decoder, MR_COLUMN_SHAPES, UINT16_MAX); left; left--) {
        if (get_stream(decoder))
            return -1;
    }
    mr_put_le32(key, node.id);
    const bool wanted = !mr_blobs_find(superseded, (struct mr_bytes){key, sizeof key});
    if (!wanted) {
        mr_snapshot_drop_last_node(snapshot);
        snapshot->hashes.count = hash_count;
    }
    for (uint32_t left = get32(decoder, MR_COLUMN_SHAPES, MR_MAX_NODES); left; left--) {
        if (get_name(decoder, wanted))
            return -1;
    }
    return check_columns(decoder);
}

int mr_decode_nodes(struct mr_cursor *raw, const struct mr_blobs *superseded,
                    struct mr_snapshot *snapshot, struct mr_error *error)
{
    struct decoder decoder = {.snapshot = snapshot, .error = error};
    const uint64_t node_count = mr_cursor_number(raw, MR_MAX_NODES);
    uint64_t lengths[MR_COLUMNS];

    for (size_t i = 0; i < MR_COLUMNS; i++)
        lengths[i] = mr_cursor_number(raw, UINT32_MAX);
    for (size_t i = 0; i < MR_COLUMNS; i++) {
        decoder.columns[i].rest = mr_cursor_raw(raw, lengths[i]);
        decoder.columns[i].broken = raw->broken;
    }
    int result = check_columns(&decoder);
    for (uint64_t i = 0; i < node_count && !result; i++)
        result = get_node(&decoder, superseded);
    free(decoder.entries.items);
    free(decoder.traits.items);
    free(decoder.attributes.items);
    free(decoder.runs.items);
    return result;
}
