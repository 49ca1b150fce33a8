/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing the kind of table and its sector size, and what it is made from. */
#include "restore/table/plan.h"

#include <inttypes.h>

#include "disk/foreign_size.h"
#include "disk/table/partitions.h"

/* What becomes of the present table's partitions, and what kind the volumes call for. */
struct census {
    size_t entries;
    size_t listed;
    size_t live; /* listed, and not blank */
    bool changes;
    bool has_logical;
    bool has_efi;
};

static struct census take_census(const struct mr_found_volumes *found)
{
    struct census census = {0};

    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_found_volume *volume = &found->volumes.items[i];

        census.changes |= volume->is_listed != mr_gets_entry(volume);
        if (!mr_gets_entry(volume))
            continue;
        census.entries++;
        census.listed += volume->is_listed;
        census.live += volume->is_listed && volume->state != MR_VOLUME_BLANK;
        census.changes |= volume->slot.size_bytes != volume->entry.partition.size_bytes;
        census.has_logical |= volume->entry.partition.role == MR_PARTITION_LOGICAL;
        census.has_efi |= mr_is_efi_partition(found, volume);
    }
    return census;
}

/* NTFS, FAT and exFAT are made for one size of sector, where ext is only made for blocks. */
static bool has_own_sectors(const struct mr_found_volume *volume)
{
    return mr_gets_entry(volume) && volume->sector_bytes &&
           strncmp(volume->slot.type, "ext", 3) != 0;
}

/* A file has no sectors, so what is in it must tell. */
static uint32_t choose_sector_bytes(const struct mr_found_volumes *found)
{
    uint32_t least = 0;

    if (!found->disk.is_image || take_census(found).live)
        return found->disk.identity.sector_bytes;
    if (found->remains.sector_bytes)
        return found->remains.sector_bytes;
    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_found_volume *volume = &found->volumes.items[i];

        if (has_own_sectors(volume) && (!least || volume->sector_bytes < least))
            least = volume->sector_bytes;
    }
    return least == 4096 ? least : MR_MBR_BYTES;
}

/* An older format has lost its claim to its bytes; one under an install image is to be salvaged. */
static bool is_superseded(const struct mr_found_volumes *found,
                          const struct mr_found_volume *volume)
{
    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_found_volume *other = &found->volumes.items[i];

        if (mr_gets_entry(other) && !other->is_listed && mr_found_volumes_overlap(other, volume))
            return true;
    }
    return false;
}

static int spare(struct mr_table_plan *plan, const struct mr_found_volume *volume,
                 struct mr_error *error)
{
    struct mr_range extent = mr_found_volume_extent(volume);

    if (volume->left_out &&
        (volume->state == MR_VOLUME_BLANK || !extent.start || is_superseded(plan->found, volume)))
        return 0;
    if (volume->left_out && volume->size_is_guessed)
        extent.end = extent.start + volume->slot.size_bytes;
    if (!extent.start && mr_slot_is_disc(&volume->slot))
        extent.start = MR_MIN(MR_DISC_SYSTEM_AREA_BYTES, extent.end);
    return mr_ranges_add(&plan->spared, extent.start, extent.end - extent.start, error);
}

int mr_table_plan_prepare(struct mr_table_plan *plan, struct mr_error *error)
{
    if (!plan->sector_bytes)
        plan->sector_bytes = choose_sector_bytes(plan->found);
    for (size_t i = 0; i < plan->found->volumes.count; i++) {
        if (spare(plan, &plan->found->volumes.items[i], error))
            return -1;
    }
    mr_ranges_tidy(&plan->spared);
    return 0;
}

const struct mr_found_volume *mr_table_plan_doubt(const struct mr_table_plan *plan)
{
    for (size_t i = 0; i < plan->found->volumes.count; i++) {
        const struct mr_found_volume *volume = &plan->found->volumes.items[i];

        if (has_own_sectors(volume) && volume->sector_bytes > plan->sector_bytes)
            return volume;
    }
    return NULL;
}

static int check_sectors(const struct mr_table_plan *plan, const struct mr_found_volume *volume,
                         struct mr_error *error)
{
    const struct mr_slot *slot = &volume->slot;

    if (slot->offset_bytes % plan->sector_bytes)
        mr_error_set(error, MR_E_REFUSED,
                     "the %s at byte %" PRIu64 " does not start on a sector of %" PRIu32 " bytes",
                     slot->description, slot->offset_bytes, plan->sector_bytes);
    else if (volume->sector_bytes && volume->sector_bytes < plan->sector_bytes)
        mr_error_set(error, MR_E_REFUSED,
                     "the %s at byte %" PRIu64 " works in units of %" PRIu32
                     " bytes, and would not mount on sectors of %" PRIu32,
                     slot->description, slot->offset_bytes, volume->sector_bytes,
                     plan->sector_bytes);
    else
        return 0;
    mr_error_advise(error,
                    "No table can mend that. Attach the disk so that it has 512-byte sectors, as "
                    "it has without the USB enclosure, or leave that volume out. madrescue itself "
                    "reads the volume either way.");
    return mr_offer(error, MR_DO_SALVAGE);
}

static int check_volumes(const struct mr_table_plan *plan, struct mr_error *error)
{
    const struct mr_found_volumes *found = plan->found;

    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_found_volume *volume = &found->volumes.items[i];

        if (mr_gets_entry(volume) && check_sectors(plan, volume, error))
            return -1;
        for (size_t j = 0; j < i && !volume->left_out; j++) {
            const struct mr_found_volume *other = &found->volumes.items[j];

            if (other->left_out || (other->is_listed && volume->is_listed) ||
                !mr_found_volumes_overlap(other, volume))
                continue;
            mr_error_set(error, MR_E_REFUSED,
                         "the %s at byte %" PRIu64 " overlaps the %s at byte %" PRIu64,
                         other->slot.description, other->slot.offset_bytes,
                         volume->slot.description, volume->slot.offset_bytes);
            return mr_advise(error, "Leave one of them out.");
        }
    }
    return 0;
}

/* The table whose identity the new one takes. The one that an install image brought has none to
 * give. */
static const struct mr_table *forerunner(const struct mr_found_volumes *found, struct census census)
{
    const struct mr_table *present = &found->disk.table;

    if (census.live)
        return present;
    if (found->remains.kind != MR_TABLE_NONE)
        return &found->remains;
    return present->kind == MR_TABLE_NONE || mr_found_volumes_image(found) ? NULL : present;
}

static enum mr_table_kind choose_kind(const struct mr_table_plan *plan, struct census census)
{
    const struct mr_table *former = forerunner(plan->found, census);

    if (plan->kind != MR_TABLE_NONE)
        return plan->kind;
    if (former && (census.live || former == &plan->found->remains))
        return former->kind;
    if (census.has_logical)
        return MR_TABLE_MBR;
    if (census.has_efi || census.entries > MR_MBR_PRIMARIES ||
        plan->found->disk.size_bytes / plan->sector_bytes > UINT32_MAX)
        return MR_TABLE_GPT;
    return former ? former->kind : MR_TABLE_MBR;
}

/* libparted rejects the table of an install image, and so would any that is made from it. */
static int make_reviewed(const struct mr_layout *layout, const struct mr_table *base,
                         const struct mr_table_plan *plan, struct mr_table *table,
                         struct mr_error *error)
{
    const uint64_t disk_bytes = plan->found->disk.size_bytes;
    struct mr_table_piece piece;
    struct mr_error ignored;

    mr_table_release(table);
    if (mr_layout_make(layout, base, disk_bytes, table, error))
        return -1;
    for (size_t at = 0; mr_table_next_piece(table, &at, &piece);) {
        if (piece.offset_bytes &&
            mr_ranges_overlap(&plan->spared, piece.offset_bytes, piece.bytes.length))
            return mr_fail(error, MR_E_REFUSED,
                           "the table's sectors would lie in a volume, at byte %" PRIu64,
                           piece.offset_bytes);
    }
    if (!mr_table_review(table, disk_bytes, error) || error->cause != MR_E_CORRUPT ||
        (base == &plan->found->disk.table && mr_table_review(base, disk_bytes, &ignored)))
        return 0;
    mr_error_prefix(error, "libparted objects to the new table");
    return -1;
}

/* Changing a table that exists keeps all that a layout does not hold, such as a hybrid MBR. */
static int make_as(const struct mr_table_plan *plan, enum mr_table_kind kind,
                   struct mr_table *table, bool *amends, struct mr_error *error)
{
    const struct census census = take_census(plan->found);
    const struct mr_table *former = forerunner(plan->found, census);
    struct mr_layout layout = {.kind = kind, .sector_bytes = plan->sector_bytes};

    if (former && former->kind == kind)
        memcpy(layout.id, former->id, sizeof layout.id);
    const bool has_base = former && former->kind == kind && former->partitions.count &&
                          former->sector_bytes == plan->sector_bytes;
    int result = mr_layout_arrange(plan, &layout, error);
    const bool is_made = !result && has_base && !make_reviewed(&layout, former, plan, table, error);

    *amends = is_made && census.live;
    if (!result && !is_made)
        result = make_reviewed(&layout, NULL, plan, table, error);
    MR_RELEASE(&layout.entries);
    return result;
}

/* A GPT that has lost one of its copies is mended. */
static int keep_present(const struct mr_found_volumes *found, struct mr_table *table,
                        struct mr_error *error)
{
    struct mr_error ignored;
    bool rebuilt = false;

    if (mr_table_copy(table, &found->disk.table, error))
        return -1;
    if (table->kind == MR_TABLE_GPT && !mr_found_volumes_image(found) &&
        mr_table_fit(table, found->disk.size_bytes, &rebuilt, &ignored))
        return mr_fail_if_fatal(&ignored, error);
    return 0;
}

int mr_table_plan_make(const struct mr_table_plan *plan, struct mr_table *table, bool *amends,
                       struct mr_error *error)
{
    const struct mr_table *present = &plan->found->disk.table;
    const struct census census = take_census(plan->found);
    const enum mr_table_kind kind = choose_kind(plan, census);
    struct mr_error other;

    *amends = !census.changes && present->sector_bytes == plan->sector_bytes &&
              (plan->kind == MR_TABLE_NONE || plan->kind == present->kind);
    if (*amends)
        return keep_present(plan->found, table, error);
    if (check_volumes(plan, error))
        return -1;
    /* Another kind of table would keep the system on a live disk from starting. */
    if (!make_as(plan, kind, table, amends, error) ||
        (plan->kind == MR_TABLE_NONE && !census.live &&
         !make_as(plan, kind == MR_TABLE_GPT ? MR_TABLE_MBR : MR_TABLE_GPT, table, amends, &other)))
        return 0;
    if (error->cause == MR_E_REFUSED)
        mr_error_advise(error, "Leave a volume out, or ask for the other kind of table.");
    return -1;
}
