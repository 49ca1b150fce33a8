/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/read.h"

#include "fs/fat/read/usage.h"
#include "fs/fat/read/walk.h"

int mr_fat_describe(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                    struct mr_error *error)
{
    struct mr_fat_layout layout;
    struct mr_fat_entry label;
    struct mr_error ignored;

    if (mr_fat_read_layout(volume, &layout, error) ||
        mr_io_read(volume, 0, info->boot, MR_FAT_SECTOR_BYTES, error))
        return -1;
    if (!mr_fat_find_in_root(volume, &layout, MR_FAT_VOLUME_LABEL, &label, &ignored))
        memcpy(info->label, label.name, label.name_length);
    /* With the clusters past the end of a partition that has been shortened. */
    mr_fat_parse_boot(info->boot, &layout);
    mr_fat_describe_layout(&layout, volume->size_bytes, info);
    *condition = layout.is_dirty ? MR_CONDITION_DIRTY : MR_CONDITION_CLEAN;
    return 0;
}

uint64_t mr_fat_extent_bytes(const struct mr_volume *info)
{
    struct mr_fat_layout layout;

    return mr_fat_parse_boot(info->boot, &layout) ? layout.stated_bytes : 0;
}

/* What a broken chain has of its file, as far as a driver would read. */
static int follow_part(struct mr_fat_tree *tree, struct mr_fat_item *file)
{
    const uint64_t count = mr_fat_clusters_for(tree, file->facts.size_bytes);
    uint32_t cluster = file->facts.cluster;
    uint64_t done = 0;

    while (done < count && mr_fat_is_free(tree, cluster)) {
        const uint32_t next =
            file->facts.is_contiguous ? cluster + 1 : mr_fat_table_next(&tree->tables[0], cluster);

        if (!next)
            break;
        if (mr_fat_add_cluster(tree, file, done++, cluster))
            return -1;
        cluster = next;
    }
    /* A chain that is too long holds all of the file. */
    if (done == count)
        file->state = MR_FAT_DONE;
    return 0;
}

static int follow_parts(struct mr_fat_tree *tree)
{
    if (!mr_fat_table_is_marked(&tree->tables[0]))
        return 0;
    for (size_t i = 0; i < tree->items.count; i++) {
        if (tree->items.items[i].state == MR_FAT_WAITING &&
            follow_part(tree, &tree->items.items[i]))
            return -1;
    }
    return 0;
}

static int count_faults(const struct mr_fat_tree *tree, const struct mr_observer *observer,
                        struct mr_snapshot *snapshot)
{
    const struct mr_fat_layout *layout = &tree->layout;
    struct mr_usage usage = {0};
    struct mr_error why;
    const bool failed = mr_fat_add_allocated(tree->volume, layout, &usage, &why);

    if (tree->needs_copy) {
        mr_notice(observer, "The first FAT of %s is damaged, so its copy is read instead.",
                  tree->volume->name);
        snapshot->skipped_count++;
    }
    if (failed || mr_fat_tree_is_partial(tree, &usage.used)) {
        mr_notice(observer,
                  "Folders or chains of clusters on %s are damaged. A salvage may find more files.",
                  tree->volume->name);
        snapshot->skipped_count += MR_MAX(tree->fault_count, 1);
    }
    mr_usage_release(&usage);
    return failed ? mr_fail_if_fatal(&why, tree->error) : 0;
}

int mr_fat_read(struct mr_io *volume, const struct mr_read_options *options,
                struct mr_snapshot *snapshot, struct mr_error *error)
{
    struct mr_fat_layout layout;
    struct mr_fat_tree tree = {0};
    const bool failed = mr_fat_read_layout(volume, &layout, error) ||
                        mr_fat_tree_start(&tree, volume, &layout, options->observer, error) ||
                        mr_fat_walk(&tree) || follow_parts(&tree);

    if (!failed)
        mr_meter_finish(&tree.meter);
    const int result = failed || count_faults(&tree, options->observer, snapshot)
                           ? -1
                           : mr_fat_tree_to_snapshot(&tree, snapshot);

    mr_fat_tree_release(&tree);
    return result;
}
