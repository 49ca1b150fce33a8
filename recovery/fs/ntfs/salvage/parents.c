/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/salvage/parents.h"

#include "base/text.h"
#include "fs/ntfs/read/node.h"

#define ENTRY_HEADER_BYTES 0x10U
#define ENTRY_ALIGNMENT 8U
/* The volume's own files lie no deeper than $Extend/$RmMetadata/$TxfLog. */
#define PRIVATE_DEPTH 3U

struct mr_ntfs_lost_directory {
    uint64_t key; /* the number above the sequence, so that one record's uses are neighbours */
    uint32_t id;
    bool settled;
};

struct mr_ntfs_hint {
    uint64_t key;
    uint64_t parent_reference;
    uint64_t ticks[4]; /* born, modified, changed, accessed */
    uint32_t file_flags;
    size_t text; /* in hinted_names */
    uint16_t text_bytes;
    uint8_t rank; /* a long name above a short one, then a live entry above slack */
};

static uint64_t key_of(uint64_t reference)
{
    return reference << 16 | reference >> 48;
}

static const struct mr_ntfs_trace *find(const struct mr_ntfs_parents *parents, uint64_t reference)
{
    return mr_ntfs_find_trace(parents->search, parents->table, mr_ntfs_reference_number(reference));
}

/* Deleting a directory adds one to its sequence number; using its record again adds no more. */
static bool still_is(const struct mr_ntfs_parents *parents, const struct mr_ntfs_trace *trace,
                     uint64_t reference)
{
    const uint16_t sequence = mr_ntfs_reference_sequence(reference);

    if (!trace || !(trace->flags & MR_NTFS_TRACE_DIRECTORY))
        return false;
    if (trace->flags & MR_NTFS_TRACE_IN_USE)
        return trace->sequence == sequence || sequence == 0;
    return parents->search->options->deleted && (trace->flags & MR_NTFS_TRACE_NAMED) &&
           trace->sequence == (uint16_t)(sequence + 1);
}

static bool is_private(const struct mr_ntfs_parents *parents, const struct mr_ntfs_trace *trace)
{
    for (unsigned depth = 0; trace && depth < PRIVATE_DEPTH; depth++) {
        const uint64_t parent = mr_ntfs_reference_number(trace->parent_reference);

        if (parent < MR_NTFS_SYSTEM_FILES)
            return parent == MR_NTFS_EXTEND;
        trace = find(parents, parent);
    }
    return false;
}

/* The directory keeps its record's number as its id unless something else has that. */
static uint32_t lose(struct mr_ntfs_parents *parents, uint64_t reference, bool number_is_taken)
{
    const uint64_t number = mr_ntfs_reference_number(reference);
    const uint64_t key = key_of(reference);
    const size_t at = MR_NTFS_SEEK(&parents->lost, key);

    if (MR_RESERVE(&parents->lost, parents->lost.count + 1, parents->search->error)) {
        parents->out_of_memory = true;
        return MR_NONE;
    }
    struct mr_ntfs_lost_directory *place = &parents->lost.items[at];
    const size_t later = parents->lost.count - at;

    if (later && place->key == key)
        return place->id;
    number_is_taken |= number >= parents->deleted_ids || (later && place->key >> 16 == number) ||
                       (at && place[-1].key >> 16 == number);
    memmove(place + 1, place, later * sizeof *place);
    *place = (struct mr_ntfs_lost_directory){
        key, (uint32_t)(number_is_taken ? 2 * parents->deleted_ids + parents->lost.count : number),
        false};
    parents->lost.count++;
    return place->id;
}

uint32_t mr_ntfs_resolve_parent(void *context, uint64_t reference)
{
    struct mr_ntfs_parents *parents = context;
    const uint64_t number = mr_ntfs_reference_number(reference);

    if (number < MR_NTFS_SYSTEM_FILES)
        return number == MR_NTFS_ROOT ? MR_NTFS_ROOT : MR_NONE;
    const struct mr_ntfs_trace *trace = find(parents, reference);

    if (!still_is(parents, trace, reference))
        return lose(parents, reference, trace != NULL);
    if (is_private(parents, trace))
        return MR_NONE;
    return trace->number + (trace->flags & MR_NTFS_TRACE_IN_USE ? 0 : parents->deleted_ids);
}

/* Other formats' directories have the same numbers, but were born at other times. */
static bool is_hint(const struct mr_ntfs_parents *parents, uint64_t reference,
                    const struct mr_ntfs_file_name *name)
{
    const struct mr_ntfs_table *table = &parents->search->tables.items[parents->table];

    return (name->file_flags & MR_NTFS_NAME_IS_DIRECTORY) &&
           mr_ntfs_reference_number(reference) >= MR_NTFS_SYSTEM_FILES &&
           mr_ntfs_reference_number(reference) < MR_NONE &&
           mr_le64(name->times) <= table->last_change &&
           mr_le64(name->times + 0x10) > table->not_before &&
           !still_is(parents, find(parents, reference), reference);
}

static int add_hint(struct mr_ntfs_parents *parents, uint64_t reference,
                    const struct mr_ntfs_file_name *name, bool live)
{
    struct mr_ntfs_buffer *names = &parents->hinted_names;
    struct mr_ntfs_hint hint = {
        .key = key_of(reference),
        .parent_reference = name->parent_reference,
        .file_flags = name->file_flags,
        .text = names->count,
        .rank = (uint8_t)((name->space != MR_NTFS_DOS ? 2 : 0) + live),
    };

    for (size_t i = 0; i < MR_COUNT(hint.ticks); i++)
        hint.ticks[i] = mr_le64(name->times + 8 * i);
    if (MR_RESERVE(names, names->count + MR_MAX_NAME_BYTES, parents->search->error))
        return -1;
    hint.text_bytes = (uint16_t)mr_utf16le_to_wtf8(name->text.data, name->text.length / 2,
                                                   names->items + names->count);
    names->count += hint.text_bytes;
    return MR_PUSH(&parents->hints, hint, parents->search->error);
}

/* Slack has no chain of entries to follow, so every aligned place is tried. */
int mr_ntfs_take_hints(struct mr_ntfs_parents *parents, struct mr_bytes entries, size_t live_bytes)
{
    for (size_t at = 0; at + ENTRY_HEADER_BYTES < entries.length; at += ENTRY_ALIGNMENT) {
        const uint8_t *entry = entries.data + at;
        const struct mr_bytes key = {entry + ENTRY_HEADER_BYTES, mr_le16(entry + 10)};
        struct mr_ntfs_file_name name;

        if (!mr_fits(at + ENTRY_HEADER_BYTES, key.length, entries.length) ||
            !mr_ntfs_file_name_parse(key, &name) ||
            name.text.data + name.text.length != key.data + key.length ||
            !is_hint(parents, mr_le64(entry), &name))
            continue;
        if (add_hint(parents, mr_le64(entry), &name, at < live_bytes))
            return -1;
    }
    return 0;
}

static int list_file_data(const struct mr_snapshot *snapshot, struct mr_ranges *data,
                          struct mr_error *error)
{
    for (size_t s = 0; s < snapshot->streams.count; s++) {
        const struct mr_stream *stream = &snapshot->streams.items[s];

        if (mr_node_flags(snapshot, stream->node) & MR_NODE_DELETED)
            continue;
        for (uint32_t e = 0; e < stream->extent_count; e++) {
            const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + e];

            if (mr_ranges_add(data, extent->offset_bytes, extent->length_bytes, error))
                return -1;
        }
    }
    mr_ranges_tidy(data);
    return 0;
}

static int read_block(struct mr_ntfs_parents *parents, uint64_t offset_bytes)
{
    uint8_t block[MR_NTFS_INDEX_BLOCK_BYTES];
    struct mr_bytes live;
    struct mr_error ignored;

    if (mr_io_read(parents->search->device, offset_bytes, block, sizeof block, &ignored) ||
        !mr_ntfs_index_block_parse(block, sizeof block, &live))
        return 0;
    return mr_ntfs_take_hints(
        parents, (struct mr_bytes){live.data, (size_t)(block + sizeof block - live.data)},
        live.length);
}

/* A block inside a file belongs to some disk image, not to this volume. */
static int read_blocks(struct mr_ntfs_parents *parents, const struct mr_snapshot *snapshot)
{
    const struct mr_ntfs_search *search = parents->search;
    const struct mr_volume *volume = &snapshot->header.volume;
    struct mr_ranges data = {0};
    int result = list_file_data(snapshot, &data, search->error);

    for (size_t i = 0; i < search->blocks.count && !result; i++) {
        const uint64_t at = search->blocks.items[i].offset_bytes - volume->offset_bytes;

        if (at < volume->size_bytes &&
            at % MR_MIN(volume->cluster_bytes, MR_NTFS_INDEX_BLOCK_BYTES) == 0 &&
            !mr_ranges_overlap(&data, at, 1))
            result = read_block(parents, search->blocks.items[i].offset_bytes) ||
                     mr_check_cancel(search->options->observer, search->error);
    }
    mr_ranges_release(&data);
    return result ? -1 : 0;
}

/* The best hint for each directory comes first. */
static int compare_hints(const void *left, const void *right)
{
    const struct mr_ntfs_hint *a = left;
    const struct mr_ntfs_hint *b = right;

    if (a->key != b->key)
        return MR_COMPARE(a->key, b->key);
    return a->rank != b->rank ? MR_COMPARE(b->rank, a->rank) : MR_COMPARE(b->ticks[2], a->ticks[2]);
}

static const struct mr_ntfs_hint *best_hint(const struct mr_ntfs_parents *parents, uint64_t key)
{
    const size_t at = MR_NTFS_SEEK(&parents->hints, key);

    return at < parents->hints.count && parents->hints.items[at].key == key
               ? &parents->hints.items[at]
               : NULL;
}

static int add_directory(struct mr_ntfs_parents *parents, uint32_t id,
                         const struct mr_ntfs_hint *hint, struct mr_snapshot *snapshot)
{
    struct mr_error *error = parents->search->error;
    const struct mr_node_info info = {
        .id = id,
        .generation = (uint16_t)hint->key,
        .type = MR_TYPE_DIRECTORY,
        .flags = MR_NODE_HAS_BIRTH,
        /* Read-only, hidden, system and archive: the other flags need attributes that are gone. */
        .native_flags = (hint->file_flags & 0x27U) | MR_NTFS_FILE_DIRECTORY,
        .mode = 0755,
        .times = {[MR_TIME_BORN] = mr_ntfs_time(hint->ticks[0]),
                  [MR_TIME_MODIFIED] = mr_ntfs_time(hint->ticks[1]),
                  [MR_TIME_CHANGED] = mr_ntfs_time(hint->ticks[2]),
                  [MR_TIME_ACCESSED] = mr_ntfs_time(hint->ticks[3])},
    };
    const struct mr_name_info name = {
        .node_id = id,
        .parent_id = mr_ntfs_resolve_parent(parents, hint->parent_reference),
        .text = {parents->hinted_names.items + hint->text, hint->text_bytes},
    };

    if (mr_snapshot_add_name(snapshot, &name, error))
        return error->cause == MR_E_CORRUPT ? 0 : -1;
    return mr_snapshot_add_node(snapshot, &info, NULL, 0, error);
}

int mr_ntfs_name_lost_directories(struct mr_ntfs_parents *parents, struct mr_snapshot *snapshot)
{
    if (parents->lost.count && read_blocks(parents, snapshot))
        return -1;
    MR_SORT(&parents->hints, compare_hints);
    /* Naming one may show that its own parent is lost, anywhere in the list. */
    for (size_t known = 0; parents->hints.count && known < parents->lost.count;) {
        known = parents->lost.count;
        for (size_t i = 0; i < parents->lost.count; i++) {
            const struct mr_ntfs_lost_directory lost = parents->lost.items[i];
            const struct mr_ntfs_hint *hint = lost.settled ? NULL : best_hint(parents, lost.key);

            parents->lost.items[i].settled = true;
            if (hint && add_directory(parents, lost.id, hint, snapshot))
                return -1;
        }
    }
    return parents->out_of_memory ? mr_fail_memory(parents->search->error) : 0;
}

void mr_ntfs_parents_release(struct mr_ntfs_parents *parents)
{
    MR_RELEASE(&parents->lost);
    MR_RELEASE(&parents->hints);
    MR_RELEASE(&parents->hinted_names);
}
