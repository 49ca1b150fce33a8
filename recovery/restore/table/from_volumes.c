/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Staging a table that is made for the volumes that a search has found. */
#include <inttypes.h>

#include "disk/foreign_size.h"
#include "disk/table/partitions.h"
#include "restore/table/plan.h"
#include "restore/table/staged.h"

static size_t count_entries(const struct mr_found_volumes *found)
{
    size_t count = 0;

    for (size_t i = 0; i < found->volumes.count; i++)
        count += mr_gets_entry(&found->volumes.items[i]);
    return count;
}

static int refuse_empty(const struct mr_found_volumes *found, struct mr_error *error)
{
    if (found->volumes.count) {
        mr_error_set(error, MR_E_REFUSED, "every volume of %s is left out, so no table is made",
                     found->disk.path);
        return mr_offer(error, MR_DO_SALVAGE);
    }
    mr_error_set(error, MR_E_NOT_FOUND, "no volume was found on %s", found->disk.path);
    mr_error_advise(error, "Its files may be there even if no boot sector or superblock is.");
    return mr_offer(error, MR_DO_SALVAGE | MR_DO_CARVE);
}

/* Only the image of a disc leaves room for a table at its start. */
static int check_first_volume(const struct mr_found_volumes *found, struct mr_error *error)
{
    const struct mr_found_volume *first = found->volumes.items;

    if (!found->volumes.count || first->left_out || first->slot.offset_bytes || first->is_listed ||
        mr_slot_is_disc(&first->slot))
        return 0;
    mr_error_set(error, MR_E_REFUSED,
                 "the %s on %s starts at its first byte, so a table would overwrite part of it",
                 first->slot.description, found->disk.path);
    if (first->state < MR_VOLUME_HEADLESS && count_entries(found)) {
        mr_error_advise(error, "Save what you need from it first.");
        return mr_offer(error, MR_DO_TABLE_WITH_LOSS | MR_DO_SALVAGE);
    }
    mr_error_advise(error, "It had no partition table. What it lacks is its own start.");
    return mr_offer(error, MR_DO_SALVAGE);
}

static bool is_one_volume(const struct mr_found_volumes *found)
{
    const struct mr_found_volume *image = mr_found_volumes_image(found);

    return image && !image->left_out && !count_entries(found) &&
           found->disk.table.kind == MR_TABLE_NONE;
}

static void warn(const struct mr_staged_table *staged, const struct mr_table_plan *plan)
{
    const struct mr_found_volume *doubted = mr_table_plan_doubt(plan);
    const struct mr_table *present = &staged->site.disk.table;
    const struct mr_table *remains = &plan->found->remains;

    if (doubted && staged->differs)
        mr_notice(staged->observer,
                  "The %s at byte %" PRIu64 " was made for sectors of %" PRIu32
                  " bytes. Linux mounts it on smaller ones, but Windows may offer to format it.",
                  doubted->slot.description, doubted->slot.offset_bytes, doubted->sector_bytes);
    if (remains->partitions.count &&
        mr_table_disk_sectors(remains) > staged->site.disk.size_bytes / remains->sector_bytes)
        mr_notice(
            staged->observer,
            "The old GPT was made for a larger disk. If this is a copy that was cut short, or an "
            "adapter hides the disk's end, put that right first.");
    if (present->partitions.count && present->sector_bytes != plan->sector_bytes)
        mr_notice(staged->observer,
                  "The present table is for %" PRIu32 "-byte sectors, and is converted to %" PRIu32
                  "-byte ones.",
                  present->sector_bytes, plan->sector_bytes);
}

static int make_table(struct mr_staged_table *staged, struct mr_table_plan *plan,
                      struct mr_error *error)
{
    const struct mr_found_volume *image = mr_found_volumes_image(plan->found);

    if (check_first_volume(plan->found, error))
        return -1;
    if (!count_entries(plan->found))
        return refuse_empty(plan->found, error);
    if (!mr_table_plan_prepare(plan, error) &&
        !mr_table_plan_make(plan, &staged->table, &staged->amends, error))
        return 0;
    if (!mr_found_volumes_keep_image(plan->found) || error->actions || error->cause != MR_E_REFUSED)
        return -1;
    mr_error_advise(error, "The %s at the start of the disk is in the way, and can be given up.",
                    image->slot.description);
    return mr_offer(error, MR_DO_TABLE_WITH_LOSS);
}

int mr_staged_make(struct mr_staged_table *staged, struct mr_found_volumes *found,
                   const struct mr_table_options *options, struct mr_error *error)
{
    struct mr_site *site = &staged->site;
    struct mr_table_plan plan = {.found = found,
                                 .disk = mr_device_io(site->device),
                                 .kind = options->kind,
                                 .sector_bytes = options->sector_bytes};

    mr_found_volumes_size(found);
    if (is_one_volume(found))
        return 0;
    const int result = make_table(staged, &plan, error);

    staged->spared = plan.spared;
    if (result)
        return -1;
    staged->keeps_boot_code = found->has_boot_code;
    mr_situation_read_new_table(&staged->situation, site->device, &site->disk, &staged->table);
    staged->situation.failing = found->unreadable_bytes > 0;
    if (mr_staged_write(staged, error) ||
        (staged->differs && mr_staged_claim(staged, options->discard_current, error)))
        return -1;
    warn(staged, &plan);
    return 0;
}

static int stage(struct mr_staged_table *staged, const struct mr_search_request *request,
                 struct mr_found_volumes *found, const struct mr_table_options *options,
                 struct mr_error *error)
{
    struct mr_site *site = &staged->site;

    if (mr_device_open(request->device_path, options->dry_run ? MR_READ_ONLY : MR_READ_WRITE,
                       &site->device, error) ||
        (request->mapfile && mr_device_load_mapfile(site->device, request->mapfile, error)) ||
        mr_disk_probe(site->device, &site->disk, error))
        return -1;
    if (site->disk.size_bytes != found->disk.size_bytes ||
        strcmp(site->disk.identity.serial, found->disk.identity.serial) != 0 ||
        !mr_table_same_partitions(&site->disk.table, &found->disk.table)) {
        mr_error_set(error, MR_E_REFUSED, "%s has changed since it was searched", site->disk.path);
        return mr_offer(error, MR_DO_SEARCH_TABLE);
    }
    if (options->discard_current)
        mr_found_volumes_drop_image(found);
    return mr_staged_make(staged, found, options, error);
}

int mr_table_stage_found(const struct mr_search_request *request,
                         const struct mr_found_volumes *found,
                         const struct mr_table_options *options, struct mr_staged_table **staged,
                         struct mr_error *error)
{
    /* It borrows all but the list. */
    struct mr_found_volumes copy = *found;

    if (mr_staged_create(options, request->observer, staged, error))
        return -1;
    memset(&copy.volumes, 0, sizeof copy.volumes);
    int result = 0;

    for (size_t i = 0; !result && i < found->volumes.count; i++)
        result = MR_PUSH(&copy.volumes, found->volumes.items[i], error);
    result = result ? -1 : stage(*staged, request, &copy, options, error);
    MR_RELEASE(&copy.volumes);
    return mr_staged_finish(staged, result, error);
}
