/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Fitting volumes that cannot move to the rules of an MBR or a GPT. */
#include <inttypes.h>

#include "disk/table/partitions.h"
#include "restore/table/plan.h"

#define CODE_EXTENDED 0x05U
#define CODE_EXTENDED_LBA 0x0fU
/* Beyond this, old systems need the second of those codes. */
#define CHS_LIMIT_BYTES (UINT64_C(1024) * 255 * 63 * 512)

/* Entries of the layout, by their indexes. */
struct run {
    size_t first;
    size_t end;
};

struct arranging {
    const struct mr_table_plan *plan;
    struct mr_layout *layout;
    const struct mr_found_volume *volumes[MR_MAX_FOUND_VOLUMES]; /* one for each entry */
};

static uint64_t end_of(const struct mr_layout_entry *entry)
{
    return entry->partition.offset_bytes + entry->partition.size_bytes;
}

static int refuse(const struct mr_found_volume *volume, const char *why, struct mr_error *error)
{
    return mr_fail(error, MR_E_REFUSED, "the %s at byte %" PRIu64 " %s", volume->slot.description,
                   volume->slot.offset_bytes, why);
}

static bool is_unused(struct mr_io *disk, uint64_t start_bytes, uint64_t end_bytes)
{
    uint8_t sector[MR_MBR_BYTES];
    struct mr_error ignored;

    for (uint64_t at = start_bytes; at < end_bytes; at += sizeof sector) {
        if (mr_io_read(disk, at, sector, sizeof sector, &ignored) ||
            !mr_is_zero(sector, sizeof sector))
            return false;
    }
    return true;
}

/* An entry can give up what lies behind its volume; if that has no size, only what is zeros. */
static bool can_end_by(const struct arranging *work, size_t index, uint64_t end_bytes)
{
    const struct mr_found_volume *volume = work->volumes[index];
    const struct mr_layout_entry *entry = &work->layout->entries.items[index];

    return end_of(entry) <= end_bytes ||
           (mr_found_volume_extent(volume).end <= end_bytes &&
            (!volume->size_is_guessed || is_unused(work->plan->disk, end_bytes, end_of(entry))));
}

static void end_by(struct mr_layout_entry *entry, uint64_t end_bytes)
{
    entry->partition.size_bytes = MR_MIN(end_of(entry), end_bytes) - entry->partition.offset_bytes;
}

static int add_entry(struct arranging *work, const struct mr_found_volume *volume,
                     struct mr_error *error)
{
    const uint32_t sector_bytes = work->layout->sector_bytes;
    const size_t index = work->layout->entries.count;
    struct mr_layout_entry entry = volume->entry;

    if (index == MR_COUNT(work->volumes))
        return refuse(volume, "is one too many for any table", error);
    entry.partition.offset_bytes = volume->slot.offset_bytes;
    entry.partition.size_bytes = volume->slot.size_bytes;
    mr_entry_choose_types(work->plan->found, volume, &entry);
    work->volumes[index] = volume;
    work->layout->entries.items[work->layout->entries.count++] = entry;
    work->layout->entries.items[index].partition.size_bytes =
        can_end_by(work, index, mr_round_down(end_of(&entry), sector_bytes))
            ? mr_round_down(entry.partition.size_bytes, sector_bytes)
            : mr_round_up(entry.partition.size_bytes, sector_bytes);
    return 0;
}

static bool is_numbered(const struct mr_layout *layout, uint32_t number)
{
    for (size_t i = 0; i < layout->entries.count; i++) {
        if (layout->entries.items[i].partition.number == number)
            return true;
    }
    return false;
}

/* A partition that is there now keeps its number, and then one of the old table, if it can. */
static void keep_numbers(const struct arranging *work, uint32_t max_number)
{
    struct mr_layout *layout = work->layout;

    for (size_t i = 0; i < layout->entries.count; i++)
        layout->entries.items[i].partition.number = 0;
    for (unsigned pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < layout->entries.count; i++) {
            struct mr_partition *partition = &layout->entries.items[i].partition;
            const uint32_t number = work->volumes[i]->entry.partition.number;
            const bool was_in_gpt = work->volumes[i]->entry.uuid[0];

            if (work->volumes[i]->is_listed == !pass &&
                (!pass || was_in_gpt == (layout->kind == MR_TABLE_GPT)) &&
                partition->role == MR_PARTITION_PRIMARY && number <= max_number &&
                !is_numbered(layout, number))
                partition->number = number;
        }
    }
}

static void number_the_rest(struct mr_layout *layout)
{
    for (size_t i = 0; i < layout->entries.count; i++) {
        struct mr_partition *partition = &layout->entries.items[i].partition;
        uint32_t number = partition->role == MR_PARTITION_LOGICAL ? MR_MBR_PRIMARIES + 1 : 1;

        while (!partition->number && is_numbered(layout, number))
            number++;
        partition->number = partition->number ? partition->number : number;
    }
}

static int arrange_gpt(const struct arranging *work, struct mr_error *error)
{
    struct mr_layout *layout = work->layout;
    const uint64_t copy_bytes = layout->sector_bytes + MR_GPT_ARRAY_BYTES;
    const uint64_t disk_bytes =
        mr_round_down(work->plan->found->disk.size_bytes, layout->sector_bytes);
    const uint64_t end_bytes = disk_bytes - MR_MIN(disk_bytes, copy_bytes);

    for (size_t i = 0; i < layout->entries.count; i++) {
        struct mr_layout_entry *entry = &layout->entries.items[i];

        if (entry->partition.offset_bytes < layout->sector_bytes + copy_bytes)
            return refuse(work->volumes[i], "starts where a GPT would lie", error);
        if (!can_end_by(work, i, end_bytes))
            return refuse(work->volumes[i], "ends where the backup of a GPT would lie", error);
        end_by(entry, end_bytes);
        entry->partition.role = MR_PARTITION_PRIMARY;
    }
    keep_numbers(work, UINT32_MAX);
    number_the_rest(layout);
    return 0;
}

static bool can_hold_record(const struct arranging *work, size_t index, uint64_t at)
{
    const uint32_t sector_bytes = work->layout->sector_bytes;

    return at && at % sector_bytes == 0 && at < work->volumes[index]->slot.offset_bytes &&
           !mr_ranges_overlap(&work->plan->spared, at, sector_bytes) &&
           (!index || can_end_by(work, index - 1, at));
}

/* Where its boot record would go if it were logical: the old place, or just before it. 0 if
 * nowhere. */
static uint64_t record_place(const struct arranging *work, size_t index)
{
    const struct mr_found_volume *volume = work->volumes[index];
    const uint64_t start_bytes = volume->slot.offset_bytes;
    const uint64_t places[] = {volume->entry.record_bytes,
                               start_bytes - work->layout->sector_bytes};

    if (volume->is_listed && volume->entry.partition.role == MR_PARTITION_PRIMARY &&
        work->plan->found->disk.table.kind == MR_TABLE_MBR)
        return 0;
    for (size_t i = 0; i < MR_COUNT(places); i++) {
        if (can_hold_record(work, index, places[i]))
            return places[i];
    }
    return 0;
}

/* What speaks for a run: that it has those that were logical, and few others. */
static int64_t merit_of(const struct arranging *work, struct run run)
{
    int64_t merit = 0;

    for (size_t i = run.first; i < run.end; i++)
        merit += work->volumes[i]->entry.partition.role == MR_PARTITION_LOGICAL ? 1000
                 : work->volumes[i]->holds_loader                               ? -10
                                                                                : -1;
    return merit;
}

/* The neighbours that become logical. False if there are too many volumes for any choice. */
static bool choose_run(const struct arranging *work, struct run *best)
{
    const size_t count = work->layout->entries.count;
    bool has_best = count <= MR_MBR_PRIMARIES;

    *best = (struct run){0};
    for (size_t first = 0; first < MR_MIN(count, MR_MBR_PRIMARIES); first++) {
        for (struct run run = {first, first + 1};
             run.end <= count && record_place(work, run.end - 1); run.end++) {
            if (count - (run.end - run.first) < MR_MBR_PRIMARIES &&
                (!has_best || merit_of(work, run) >= merit_of(work, *best))) {
                *best = run;
                has_best = true;
            }
        }
    }
    return has_best;
}

/* The present one stays as it is, if it starts there and has no primary partition in it. */
static struct mr_layout_entry extended_around(const struct arranging *work, struct run run)
{
    const struct mr_table *present = &work->plan->found->disk.table;
    const struct mr_layout *layout = work->layout;
    const uint64_t start_bytes = layout->entries.items[run.first].record_bytes;
    const uint64_t limit_bytes = run.end < layout->entries.count
                                     ? layout->entries.items[run.end].partition.offset_bytes
                                     : work->plan->found->disk.size_bytes;
    struct mr_partition extended = {.role = MR_PARTITION_EXTENDED,
                                    .offset_bytes = start_bytes,
                                    .size_bytes =
                                        end_of(&layout->entries.items[run.end - 1]) - start_bytes};

    for (size_t i = 0; i < present->partitions.count; i++) {
        const struct mr_partition *old = &present->partitions.items[i];

        if (old->role == MR_PARTITION_EXTENDED && old->offset_bytes == start_bytes &&
            old->size_bytes >= extended.size_bytes &&
            start_bytes + old->size_bytes <= limit_bytes &&
            old->size_bytes % layout->sector_bytes == 0 && !is_numbered(layout, old->number))
            extended = *old;
    }
    return (struct mr_layout_entry){.partition = extended,
                                    .code = start_bytes + extended.size_bytes > CHS_LIMIT_BYTES
                                                ? CODE_EXTENDED_LBA
                                                : CODE_EXTENDED};
}

/* A table that is known has said which partition starts the system, even if that is none. */
static void choose_active(const struct arranging *work)
{
    struct mr_layout_entry *chosen = NULL;

    for (size_t i = work->layout->entries.count; i-- > 0;) {
        struct mr_layout_entry *entry = &work->layout->entries.items[i];

        if (entry->is_active)
            return;
        if (work->volumes[i]->holds_loader && !work->volumes[i]->entry.code &&
            entry->partition.role == MR_PARTITION_PRIMARY)
            chosen = entry;
    }
    if (chosen)
        chosen->is_active = true;
}

static int compare_offsets(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_layout_entry *)left)->partition.offset_bytes,
                      ((const struct mr_layout_entry *)right)->partition.offset_bytes);
}

static int arrange_mbr(const struct arranging *work, struct mr_error *error)
{
    struct mr_layout *layout = work->layout;
    struct run run;

    for (size_t i = 0; i < layout->entries.count; i++) {
        if (end_of(&layout->entries.items[i]) / layout->sector_bytes > UINT32_MAX)
            return refuse(work->volumes[i], "reaches further than an MBR can count", error);
    }
    if (!choose_run(work, &run))
        return mr_fail(error, MR_E_REFUSED,
                       "an MBR has four entries, and these %zu volumes leave no room for the boot "
                       "records of logical partitions",
                       layout->entries.count);
    for (size_t i = 0; i < layout->entries.count; i++) {
        struct mr_layout_entry *entry = &layout->entries.items[i];
        const bool is_logical = i >= run.first && i < run.end;

        entry->partition.role = is_logical ? MR_PARTITION_LOGICAL : MR_PARTITION_PRIMARY;
        entry->record_bytes = is_logical ? record_place(work, i) : 0;
        if (is_logical && i)
            end_by(entry - 1, entry->record_bytes);
    }
    choose_active(work);
    keep_numbers(work, MR_MBR_PRIMARIES);
    if (run.end) {
        const struct mr_layout_entry extended = extended_around(work, run);

        if (MR_PUSH(&layout->entries, extended, error))
            return -1;
    }
    MR_SORT(&layout->entries, compare_offsets);
    number_the_rest(layout);
    return 0;
}

int mr_layout_arrange(const struct mr_table_plan *plan, struct mr_layout *layout,
                      struct mr_error *error)
{
    struct arranging work = {.plan = plan, .layout = layout};

    if (MR_RESERVE(&layout->entries, plan->found->volumes.count + 1, error))
        return -1;
    layout->entries.count = 0;
    for (size_t i = 0; i < plan->found->volumes.count; i++) {
        const struct mr_found_volume *volume = &plan->found->volumes.items[i];

        if (mr_gets_entry(volume) && add_entry(&work, volume, error))
            return -1;
    }
    return layout->kind == MR_TABLE_GPT ? arrange_gpt(&work, error) : arrange_mbr(&work, error);
}
