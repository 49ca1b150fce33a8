/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/carve/entries.h"

#include <stdio.h>
#include <strings.h>

#include "snapshot/chunks.h"
#include "testimony/formats.h"
#include "volume/families.h"

#define MAX_DEPTH 64U

struct mr_old_entry {
    uint64_t key; /* a file's size, or a directory's id */
    uint64_t id;
    uint64_t parent_id;
    uint64_t start_bytes;
    uint32_t name; /* in `texts` */
    uint32_t path; /* there too; 0 for a loose entry */
    bool is_slack;
};

/* A file is known by its name with its size or, since a size in an entry may be old, its number. */
struct settled_key {
    uint64_t name_hash;
    uint64_t value;
    uint64_t is_number;
};

static struct mr_bytes bytes_of_key(const struct settled_key *key)
{
    return (struct mr_bytes){(const uint8_t *)key, sizeof *key};
}

int mr_old_entries_add_settled(struct mr_old_entries *entries, const struct mr_snapshot *snapshot,
                               uint32_t name, struct mr_error *error)
{
    const struct mr_bytes text = mr_name_text(snapshot, name);
    const uint32_t node = snapshot->names.items[name].node;
    const uint64_t hash = mr_hash(text.data, text.length);
    const struct settled_key keys[] = {{hash, mr_node_size(snapshot, node), false},
                                       {hash, snapshot->nodes.items[node].id, true}};
    uint32_t number;

    for (size_t i = 0; i < MR_COUNT(keys); i++) {
        if (mr_blobs_add(&entries->settled, bytes_of_key(&keys[i]), &number, error))
            return -1;
    }
    return 0;
}

static bool is_settled(const struct mr_old_entries *entries, const struct mr_loose_entry *entry)
{
    const uint64_t hash = mr_hash(entry->name.data, entry->name.length);
    const struct settled_key by_size = {hash, entry->size_bytes, false};
    const struct settled_key by_number = {hash, (uint32_t)entry->id, true};

    return mr_blobs_find(&entries->settled, bytes_of_key(&by_size)) ||
           mr_blobs_find(&entries->settled, bytes_of_key(&by_number));
}

static bool has_room(struct mr_old_entries *entries)
{
    entries->has_overflowed |=
        entries->files.count + entries->directories.count >= MR_MAX_OLD_ENTRIES;
    return !entries->has_overflowed;
}

int mr_old_entries_add_wanted(struct mr_old_entries *entries, const struct mr_snapshot *snapshot,
                              uint32_t name, uint64_t start_bytes, struct mr_error *error)
{
    struct mr_old_entry entry = {.key = mr_node_size(snapshot, snapshot->names.items[name].node),
                                 .start_bytes = start_bytes};

    if (!entry.key || !has_room(entries))
        return 0;
    char *path = mr_name_path(snapshot, name);

    if (!path)
        return mr_fail_memory(error);
    const bool failed =
        mr_blobs_add(&entries->texts, mr_name_text(snapshot, name), &entry.name, error) ||
        mr_blobs_add(&entries->texts, mr_bytes_of(path), &entry.path, error) ||
        MR_PUSH(&entries->files, entry, error);

    free(path);
    return failed ? -1 : 0;
}

static bool is_name(struct mr_bytes name)
{
    return name.length && !memchr(name.data, '/', name.length) &&
           !memchr(name.data, '\0', name.length) &&
           (name.length > 2 || memcmp(name.data, "..", name.length) != 0);
}

static int add_loose(void *context, const struct mr_loose_entry *loose, struct mr_error *error)
{
    struct mr_old_entries *entries = context;
    struct mr_old_entry entry = {.key = loose->is_directory ? loose->id : loose->size_bytes,
                                 .id = loose->id,
                                 .parent_id = loose->parent_id,
                                 .is_slack = loose->is_slack};

    if (!entry.key || !is_name(loose->name) ||
        (!loose->is_directory && is_settled(entries, loose)) || !has_room(entries))
        return 0;
    if (mr_blobs_add(&entries->texts, loose->name, &entry.name, error))
        return -1;
    return loose->is_directory ? MR_PUSH(&entries->directories, entry, error)
                               : MR_PUSH(&entries->files, entry, error);
}

int mr_old_entries_search(struct mr_old_entries *entries, const struct mr_stretch *stretch,
                          struct mr_error *error)
{
    const struct mr_loose_visitor visitor = {entries, add_loose};

    for (const struct mr_fs *const *fs = mr_families; *fs; fs++) {
        mr_loose_finder *find = (*fs)->salvager ? (*fs)->salvager->find_loose_entries : NULL;

        if (find && find(stretch, &visitor, error))
            return -1;
    }
    return 0;
}

/* Among those of one key, a snapshot's come first, and those from slack last. */
static int compare_entries(const void *left, const void *right)
{
    const struct mr_old_entry *a = left;
    const struct mr_old_entry *b = right;

    if (a->key != b->key)
        return MR_COMPARE(a->key, b->key);
    return MR_COMPARE(!a->path + a->is_slack, !b->path + b->is_slack);
}

void mr_old_entries_sort(struct mr_old_entries *entries)
{
    MR_SORT(&entries->files, compare_entries);
    MR_SORT(&entries->directories, compare_entries);
}

void mr_old_entries_release(struct mr_old_entries *entries)
{
    MR_RELEASE(&entries->files);
    MR_RELEASE(&entries->directories);
    mr_blobs_release(&entries->texts);
    mr_blobs_release(&entries->settled);
}

static struct mr_bytes ending_of(struct mr_bytes name)
{
    const uint8_t *dot = memrchr(name.data, '.', name.length);

    return (struct mr_bytes){dot, dot ? (size_t)(name.data + name.length - dot) : 0};
}

bool mr_names_share_type(struct mr_bytes one, struct mr_bytes other)
{
    const enum mr_format format = mr_format_of_name(one);
    const struct mr_bytes a = ending_of(one);
    const struct mr_bytes b = ending_of(other);

    if (format && format == mr_format_of_name(other))
        return true;
    return a.length && a.length == b.length &&
           strncasecmp((const char *)a.data, (const char *)b.data, a.length) == 0;
}

struct span {
    const struct mr_old_entry *first;
    size_t count;
};

static struct span span_of(const struct mr_old_entry *items, size_t count, uint64_t key)
{
    size_t first = 0;

    for (size_t high = count; first < high;) {
        const size_t middle = first + (high - first) / 2;

        if (items[middle].key < key)
            first = middle + 1;
        else
            high = middle;
    }
    size_t end = first;

    while (end < count && items[end].key == key)
        end++;
    return (struct span){end > first ? items + first : NULL, end - first};
}

/* NULL also where two volumes have used the id. */
static const struct mr_old_entry *find_directory(const struct mr_old_entries *entries, uint64_t id)
{
    const struct span span = span_of(entries->directories.items, entries->directories.count, id);

    for (size_t i = 1; i < span.count && span.first[i].is_slack == span.first->is_slack; i++) {
        if (span.first[i].name != span.first->name ||
            span.first[i].parent_id != span.first->parent_id)
            return NULL;
    }
    return span.first;
}

/* These two take `path`, and return NULL without memory. */

static char *put_in_folder(struct mr_bytes folder, char *path)
{
    char *longer = NULL;

    if (path && asprintf(&longer, "%.*s/%s", (int)folder.length, folder.data, path) < 0)
        longer = NULL;
    free(path);
    return longer;
}

static char *put_in_parents(const struct mr_old_entries *entries, uint64_t parent_id, char *path)
{
    for (unsigned depth = 0; parent_id != MR_LOOSE_ROOT; depth++) {
        const struct mr_old_entry *parent = find_directory(entries, parent_id);

        if (!parent || depth == MAX_DEPTH)
            return put_in_folder(mr_bytes_of(MR_UNKNOWN_FOLDER), path);
        path = put_in_folder(mr_blob(&entries->texts, parent->name), path);
        parent_id = parent->parent_id;
    }
    return path;
}

struct choice {
    const struct mr_old_entry *entry;
    bool has_other_name;
    bool has_other_folder;
};

static void weigh(struct choice *choice, const struct mr_old_entry *entry)
{
    const struct mr_old_entry *chosen = choice->entry;

    if (!chosen) {
        choice->entry = entry;
        return;
    }
    /* What a renaming has left behind. */
    if (entry->is_slack && !chosen->is_slack && entry->id && entry->id == chosen->id)
        return;
    choice->has_other_name |= entry->name != chosen->name;
    if (!entry->path == !chosen->path)
        choice->has_other_folder |=
            entry->path != chosen->path || entry->parent_id != chosen->parent_id;
}

int mr_old_entries_infer(const struct mr_old_entries *entries, const struct mr_nameless *file,
                         char **path, struct mr_error *error)
{
    const struct span span = span_of(entries->files.items, entries->files.count, file->size_bytes);
    struct choice by_size = {.has_other_name = file->has_rival || entries->has_overflowed};
    struct choice by_start = {0};

    *path = NULL;
    for (size_t i = 0; i < span.count; i++) {
        const struct mr_old_entry *entry = &span.first[i];

        if (!mr_names_share_type(mr_blob(&entries->texts, entry->name), mr_bytes_of(file->name)))
            continue;
        weigh(&by_size, entry);
        if (entry->start_bytes && entry->start_bytes == file->start_bytes)
            weigh(&by_start, entry);
    }
    const struct choice *choice = by_start.entry ? &by_start : &by_size;
    const struct mr_old_entry *entry = choice->entry;

    if (!entry || choice->has_other_name)
        return 0;
    const bool has_path = entry->path && !choice->has_other_folder;
    const struct mr_bytes text = mr_blob(&entries->texts, has_path ? entry->path : entry->name);

    *path = strndup((const char *)text.data, text.length);
    if (!has_path)
        *path = put_in_parents(entries, choice->has_other_folder ? 0 : entry->parent_id, *path);
    return *path ? 0 : mr_fail_memory(error);
}
