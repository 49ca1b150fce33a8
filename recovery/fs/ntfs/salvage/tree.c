/* SPDX-License-Identifier: GPL-3.0-or-later */
/* From one table to a snapshot: the ordinary reader's work, with the volume's own files missing. */
#include <inttypes.h>

#include "base/text.h"
#include "fs/ntfs/read/node.h"
#include "fs/ntfs/salvage/parents.h"

struct extension {
    uint64_t base_reference;
    uint32_t number;
};

struct tree {
    const struct mr_ntfs_search *search;
    uint32_t index;
    const struct mr_ntfs_table *table;
    struct mr_ntfs_table_view view;
    struct mr_ntfs_parents parents;
    struct mr_ntfs_secure secure;
    struct mr_ntfs_settings settings;
    struct mr_ntfs_loader loader;
    struct mr_ntfs_builder builder;
    MR_ARRAY(struct extension) extensions; /* those in use, by their base */
    uint64_t without_security;
};

static void read_volume_file(struct tree *tree, struct mr_volume *volume)
{
    const struct mr_ntfs_trace trace = {.offset_bytes = tree->table->label_offset_bytes,
                                        .record_bytes = (uint16_t)tree->table->record_bytes};
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_attribute label;
    struct mr_ntfs_record record;

    if (!trace.offset_bytes || !mr_ntfs_read_trace(tree->search, &trace, block, &record))
        return;
    mr_ntfs_settings_parse(&record, NULL, &tree->settings);
    if (mr_ntfs_attribute_find(&record, MR_NTFS_AT_LABEL, "", &label) && label.resident)
        mr_utf16le_to_wtf8(label.value.data,
                           MR_MIN(label.value.length / 2, (sizeof volume->label - 1) / 3),
                           (uint8_t *)volume->label);
}

/* Returns whether a boot sector gave the volume's size. Otherwise it reaches the device's end. */
static bool describe(struct tree *tree, struct mr_volume *volume)
{
    const struct mr_ntfs_boot_trace *boot = mr_ntfs_find_boot(tree->search, tree->index);
    struct mr_ntfs_geometry *geometry = &tree->view.mft.geometry;
    struct mr_error ignored;

    volume->offset_bytes = tree->table->start_bytes;
    volume->size_bytes = tree->view.window.io.size_bytes;
    if (boot) {
        const bool is_first = boot->offset_bytes == volume->offset_bytes;

        *geometry = boot->geometry;
        volume->size_bytes = MR_MAX(
            geometry->cluster_count * geometry->cluster_bytes,
            MR_MIN(volume->size_bytes, (geometry->sector_count + 1) * geometry->sector_bytes));
        if (mr_io_read(tree->search->device, boot->offset_bytes, volume->boot,
                       is_first ? sizeof volume->boot : MR_NTFS_BOOT_SECTOR_BYTES, &ignored))
            memset(volume->boot, 0, sizeof volume->boot);
    }
    mr_ntfs_geometry_describe(geometry, volume);
    read_volume_file(tree, volume);
    return boot != NULL;
}

/* A volume of unknown size ended before the next one that starts beyond all of its own bytes. */
static void stop_at_next_volume(const struct tree *tree, struct mr_snapshot *snapshot)
{
    const struct mr_ntfs_runs *runs = &tree->view.mft.runs;
    struct mr_volume *volume = &snapshot->header.volume;
    uint64_t reach = mr_snapshot_reach_bytes(snapshot);

    for (size_t i = 0; i < runs->count; i++)
        reach = MR_MAX(reach, runs->items[i].offset_bytes + runs->items[i].length_bytes);
    for (size_t i = 0; i < tree->search->tables.count; i++) {
        const struct mr_ntfs_table *other = &tree->search->tables.items[i];

        if ((other->described || mr_ntfs_table_stands(other)) && !other->guessed &&
            other->start_bytes >= volume->offset_bytes + mr_round_up(reach, volume->cluster_bytes))
            volume->size_bytes =
                MR_MIN(volume->size_bytes, other->start_bytes - volume->offset_bytes);
    }
    volume->formatted_bytes = mr_round_down(volume->size_bytes, volume->cluster_bytes);
}

static int take_root_hints(struct tree *tree)
{
    struct mr_ntfs_attribute root;
    struct mr_bytes entries;
    uint32_t block_bytes;

    if (!mr_ntfs_file_find(&tree->loader.file, MR_NTFS_AT_INDEX_ROOT, "$I30", &root) ||
        !root.resident || !mr_ntfs_index_root_parse(root.value, &entries, &block_bytes))
        return 0;
    return mr_ntfs_take_hints(&tree->parents, entries, entries.length);
}

static int list_extensions(struct tree *tree)
{
    struct mr_ntfs_trace_cursor cursor = {0};
    const struct mr_ntfs_trace *trace;

    while ((trace = mr_ntfs_next_trace(tree->search, tree->index, &cursor))) {
        const struct extension extension = {trace->parent_reference, trace->number};

        if ((trace->flags & MR_NTFS_TRACE_EXTENSION) && (trace->flags & MR_NTFS_TRACE_IN_USE) &&
            MR_PUSH(&tree->extensions, extension, tree->search->error))
            return -1;
    }
    MR_SORT(&tree->extensions, mr_ntfs_compare_keys);
    return 0;
}

/* An attribute list may have been overwritten, but each extension record still names its base. */
static int reload_without_list(struct tree *tree, const struct mr_ntfs_record *base,
                               struct mr_error *error)
{
    const uint64_t reference = (uint64_t)base->sequence << 48 | base->number;
    const size_t first = MR_NTFS_SEEK(&tree->extensions, reference);
    const size_t count = MR_NTFS_SEEK(&tree->extensions, reference + 1) - first;
    const size_t size = tree->table->record_bytes;
    struct mr_ntfs_loader *loader = &tree->loader;

    if (!count)
        return 0;
    if (MR_RESERVE(&loader->blocks, count * size, error) ||
        MR_RESERVE(&loader->records, count + 1, error))
        return -1;
    loader->records.count = 1;
    for (size_t i = 0; i < count; i++) {
        if (mr_ntfs_mft_read(&tree->view.mft, tree->extensions.items[first + i].number,
                             loader->blocks.items + i * size,
                             &loader->records.items[loader->records.count], error) == 0)
            loader->records.count++;
    }
    loader->file = (struct mr_ntfs_file){loader->records.items, loader->records.count};
    return 0;
}

static int load(struct tree *tree, const struct mr_ntfs_record *base, struct mr_error *error)
{
    struct mr_ntfs_attribute list;

    if (mr_ntfs_load_extensions(&tree->view.mft, base, &tree->loader, error))
        return -1;
    if (!(base->flags & MR_NTFS_IN_USE)) {
        tree->loader.records.items[0].number += tree->parents.deleted_ids;
        return 0;
    }
    if (!tree->extensions.count || !mr_ntfs_attribute_find(base, MR_NTFS_AT_LIST, "", &list))
        return 0;
    return reload_without_list(tree, base, error);
}

static int take_record(void *context, uint32_t number, uint8_t *block, struct mr_error *error)
{
    struct tree *tree = context;
    struct mr_ntfs_record record;

    if (!block || !mr_ntfs_record_parse(block, tree->table->record_bytes, &record) ||
        record.number != number || record.base_reference ||
        (!(record.flags & MR_NTFS_IN_USE) &&
         (!tree->search->options->deleted || number < MR_NTFS_SYSTEM_FILES)))
        return 0;
    if (load(tree, &record, error) ||
        ((record.flags & MR_NTFS_IS_DIRECTORY) && take_root_hints(tree)))
        return -1;
    if (mr_ntfs_add_file(&tree->builder, &tree->loader.file, error) == 0) {
        tree->without_security += tree->builder.lost_metadata;
        return 0;
    }
    if (error->cause != MR_E_CORRUPT && error->cause != MR_E_IO)
        return -1;
    tree->builder.snapshot->skipped_count += record.flags & MR_NTFS_IN_USE;
    return 0;
}

static void tell_losses(const struct tree *tree, const struct mr_snapshot *snapshot)
{
    const struct mr_observer *observer = tree->search->options->observer;

    if (tree->table->guessed)
        return;
    if (snapshot->skipped_count)
        mr_notice(observer, "Volume at byte %" PRIu64 ": %s records are too damaged to use",
                  tree->table->start_bytes, mr_count_text(snapshot->skipped_count).text);
    if (tree->without_security)
        mr_notice(observer, "Volume at byte %" PRIu64 ": the permissions of %s files are gone",
                  tree->table->start_bytes, mr_count_text(tree->without_security).text);
}

static int build(struct tree *tree, struct mr_snapshot *snapshot)
{
    struct mr_error *error = tree->search->error;
    const struct mr_ntfs_mft *mft = &tree->view.mft;
    const bool sized = describe(tree, &snapshot->header.volume);

    snapshot->header.taken_ns = mr_now_ns();
    tree->parents = (struct mr_ntfs_parents){
        .search = tree->search, .table = tree->index, .deleted_ids = mft->record_count};
    tree->builder = (struct mr_ntfs_builder){.snapshot = snapshot,
                                             .volume = mft->volume,
                                             .geometry = &mft->geometry,
                                             .secure = &tree->secure,
                                             .settings = tree->settings,
                                             .resolve_parent = mr_ntfs_resolve_parent,
                                             .context = &tree->parents};
    if (mr_ntfs_secure_load(&tree->secure, mft, error) || list_extensions(tree) ||
        mr_ntfs_mft_scan(mft, tree->search->options->observer, take_record, tree, error))
        return -1;
    if (!sized)
        stop_at_next_volume(tree, snapshot);
    if (mr_ntfs_name_lost_directories(&tree->parents, snapshot) ||
        mr_ntfs_mark_damaged(tree->search, tree->index, mft, snapshot))
        return -1;
    tell_losses(tree, snapshot);
    return mr_snapshot_finish(snapshot, MR_NTFS_ROOT, MR_FINISH_MEND, error);
}

int mr_ntfs_build_tree(const struct mr_ntfs_search *search, uint32_t table,
                       struct mr_snapshot *snapshot)
{
    struct tree tree = {.search = search, .index = table, .table = &search->tables.items[table]};
    const bool failed = mr_ntfs_view_table(search, table, &tree.view) || build(&tree, snapshot);

    mr_ntfs_builder_release(&tree.builder);
    mr_ntfs_loader_release(&tree.loader);
    mr_ntfs_secure_release(&tree.secure);
    mr_ntfs_parents_release(&tree.parents);
    mr_ntfs_mft_release(&tree.view.mft);
    free(tree.extensions.items);
    return failed ? -1 : 0;
}
