/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/remnants.h"

#include "fs/fat/salvage/folders.h"
#include "fs/fat/salvage/guess.h"

static int visit_deleted(const struct mr_fat_tree *tree, const struct mr_remnant_visitor *visitor)
{
    for (size_t i = 0; i < tree->items.count; i++) {
        const struct mr_fat_item *file = &tree->items.items[i];

        if (!file->facts.is_deleted || !file->run_count)
            continue;
        const struct mr_remnant remnant = {file->facts.size_bytes, file->facts.modified,
                                           file->facts.born, &tree->runs.items[file->first_run],
                                           file->run_count};

        if (visitor->visit(visitor->context, &remnant, tree->error))
            return -1;
    }
    return 0;
}

int mr_fat_visit_remnants(struct mr_io *volume, const struct mr_remnant_visitor *visitor,
                          struct mr_error *error)
{
    const struct mr_salvage_options options = {.observer = visitor->observer};
    struct mr_fat_search search = {.device = volume, .options = &options, .error = error};
    struct mr_fat_tree tree = {.keeps_deleted = true};
    struct mr_fat_layout layout;
    const bool failed = mr_fat_read_layout(volume, &layout, error) ||
                        mr_fat_tree_start(&tree, volume, &layout, visitor->observer, error) ||
                        mr_fat_walk(&tree) || mr_fat_list_lost(&search, &tree, true) ||
                        mr_fat_place_files(&search, &tree) || visit_deleted(&tree, visitor);

    if (!failed)
        mr_meter_finish(&tree.meter);
    mr_fat_tree_release(&tree);
    return failed ? -1 : 0;
}
