/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Staging a snapshot's table, or an entry for the volume of a snapshot that has none. */
#include <inttypes.h>
#include <stdio.h>

#include "disk/table/partitions.h"
#include "restore/table/plan.h"
#include "restore/table/staged.h"
#include "volume/families.h"

static int refuse_saved(struct mr_error *error)
{
    mr_error_set(error, MR_E_CORRUPT, "the partition table in the snapshot is not valid");
    return mr_advise(error, "Use another snapshot of this disk.");
}

/* A table that goes back byte for byte served its owner as it is; one that we made must be right.
 */
static int review(const struct mr_staged_table *staged, bool rebuilt, struct mr_error *error)
{
    const struct mr_observer *observer = staged->observer;

    if (mr_table_review(&staged->table, staged->site.disk.size_bytes, error) == 0)
        return 0;
    if (error->cause != MR_E_CORRUPT) {
        mr_notice(observer, "The table could not be checked with libparted: %s.", error->what);
    } else if (!rebuilt) {
        mr_notice(observer, "The table goes back as it was, though libparted objects to it: %s",
                  error->what);
    } else {
        mr_error_prefix(error, "libparted objects to the saved GPT as fitted to this disk");
        return mr_offer(error, MR_DO_COPY_OUT);
    }
    return 0;
}

/* A snapshot is untrusted: its sectors must be the table that it lists, and lie outside the data.
 */
static int fit_table(struct mr_staged_table *staged, const struct mr_table *saved,
                     struct mr_error *error)
{
    const struct mr_disk *disk = &staged->site.disk;
    struct mr_table *table = &staged->table;
    struct mr_table_piece piece;
    bool rebuilt = false;

    if (mr_table_copy(table, saved, error))
        return -1;
    if (mr_table_parse(table, error) || !mr_table_same_partitions(table, saved))
        return error->cause == MR_E_NO_MEMORY ? -1 : refuse_saved(error);
    if (mr_table_fit(table, disk->size_bytes, &rebuilt, error)) {
        mr_error_prefix(error, "%s", disk->path);
        return mr_offer(error, MR_DO_COPY_OUT);
    }
    for (size_t at = 0; mr_table_next_piece(table, &at, &piece);) {
        if (!mr_fits(piece.offset_bytes, piece.bytes.length, disk->size_bytes) ||
            mr_table_covers(table, (struct mr_range){piece.offset_bytes,
                                                     piece.offset_bytes + piece.bytes.length}))
            return refuse_saved(error);
    }
    return review(staged, rebuilt, error);
}

/* A boot loader installed since, on a table that never went away, is newer than the saved one. */
static bool has_newer_boot_code(const struct mr_staged_table *staged)
{
    struct mr_table_piece first;
    size_t at = 0;

    return staged->situation.saved_table == MR_SAVED_TABLE_CURRENT &&
           mr_table_next_piece(&staged->site.disk.table, &at, &first) &&
           !mr_is_zero(first.bytes.data, MR_MBR_ID_AT);
}

static int search(const struct mr_staged_table *staged, enum mr_search_depth depth,
                  uint64_t place_bytes, struct mr_found_volumes *found, struct mr_error *error)
{
    const struct mr_search_request request = {
        .depth = depth, .places = &place_bytes, .place_count = 1, .observer = staged->observer};

    return mr_table_search_device(staged->site.device, &request, found, error);
}

static int compare_offsets(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_found_volume *)left)->slot.offset_bytes,
                      ((const struct mr_found_volume *)right)->slot.offset_bytes);
}

/* Takes the volume that the search has found at an entry's start, or else a blank one. */
static int take_entry(struct mr_found_volumes *found, const struct mr_layout_entry *entry,
                      struct mr_error *error)
{
    const struct mr_found_volume blank = {
        .slot = {.offset_bytes = entry->partition.offset_bytes, .description = "old volume"},
        .state = MR_VOLUME_BLANK};
    size_t at = 0;

    while (at < found->volumes.count && compare_offsets(&found->volumes.items[at], &blank) < 0)
        at++;
    if ((at == found->volumes.count || compare_offsets(&found->volumes.items[at], &blank)) &&
        MR_PUSH(&found->volumes, blank, error))
        return -1;
    MR_SORT(&found->volumes, compare_offsets);
    struct mr_found_volume *volume = &found->volumes.items[at];

    if (!volume->has_entry || entry->partition.number)
        volume->entry = *entry;
    volume->has_entry = true;
    volume->size_is_guessed = false;
    mr_found_volumes_take(found, at);
    return 0;
}

/* Makes the list that of the saved table alone. */
static int adopt_saved(struct mr_found_volumes *found, const struct mr_table *saved,
                       struct mr_error *error)
{
    struct mr_layout layout;
    int result = mr_layout_read(saved, &layout, error);

    for (size_t i = 0; i < found->volumes.count; i++) {
        found->volumes.items[i].left_out = true;
        found->volumes.items[i].is_listed = false;
    }
    for (size_t i = 0; !result && i < layout.entries.count; i++) {
        if (layout.entries.items[i].partition.role != MR_PARTITION_EXTENDED)
            result = take_entry(found, &layout.entries.items[i], error);
    }
    MR_RELEASE(&layout.entries);
    mr_table_release(&found->remains);
    return result ? -1 : mr_table_copy(&found->remains, saved, error);
}

static int make_converted(const struct mr_staged_table *staged, uint32_t sector_bytes,
                          struct mr_table *converted, struct mr_error *error)
{
    struct mr_found_volumes found = {0};
    struct mr_table_plan plan = {.found = &found,
                                 .disk = mr_device_io(staged->site.device),
                                 .kind = staged->table.kind,
                                 .sector_bytes = sector_bytes};
    bool amends = false;
    const bool failed =
        search(staged, MR_SEARCH_GLANCE, 0, &found, error) ||
        adopt_saved(&found, &staged->table, error) || mr_table_plan_prepare(&plan, error) ||
        (mr_table_plan_doubt(&plan) &&
         mr_fail(error, MR_E_REFUSED, "Windows needs the larger sectors for its volumes")) ||
        mr_table_plan_make(&plan, converted, &amends, error);

    mr_ranges_release(&plan.spared);
    mr_found_volumes_release(&found);
    return failed ? -1 : 0;
}

/* A table that cannot be converted is still right for the disk as it was attached before. */
static int convert(struct mr_staged_table *staged, struct mr_error *error)
{
    const struct mr_disk *disk = &staged->site.disk;
    const uint32_t saved_bytes = staged->table.sector_bytes;
    struct mr_table converted = {0};
    struct mr_error why;

    if (disk->is_image || saved_bytes == disk->identity.sector_bytes)
        return 0;
    const bool failed = make_converted(staged, disk->identity.sector_bytes, &converted, &why);

    if (!failed) {
        mr_table_copy_boot_code(&converted, &staged->table);
        mr_table_release(&staged->table);
        staged->table = converted;
    } else {
        mr_table_release(&converted);
        if (mr_fail_if_fatal(&why, error))
            return -1;
    }
    mr_notice(staged->observer,
              "The saved table is for %" PRIu32 "-byte sectors, but %s now reports %" PRIu32
              "-byte ones, as some USB enclosures do. %s%s%s",
              saved_bytes, disk->path, disk->identity.sector_bytes,
              failed ? "It is not converted, because " : "It is converted.", failed ? why.what : "",
              failed
                  ? ". madrescue reads it either way; other systems see the partitions only with "
                    "the disk attached as it was before."
                  : "");
    return 0;
}

/*
 * The other volumes get no entry, and the table keeps clear of them. Those of a surviving GPT do,
 * since the new table takes its place.
 */
static int choose_entry(const struct mr_staged_table *staged, const struct mr_volume *old,
                        struct mr_found_volumes *found, struct mr_error *error)
{
    const struct mr_range place = staged->site.old_range;
    const uint64_t bytes = mr_round_up(mr_fs_extent_bytes(old), MR_MBR_BYTES);
    struct mr_layout_entry entry = {
        .partition = {.offset_bytes = place.start, .size_bytes = bytes}};
    size_t others = 0;

    if (search(staged, MR_SEARCH_QUICK, place.start, found, error))
        return -1;
    for (size_t i = 0; i < found->volumes.count; i++) {
        struct mr_found_volume *volume = &found->volumes.items[i];
        const bool is_other = mr_gets_entry(volume) && !volume->is_listed &&
                              volume->slot.offset_bytes != place.start &&
                              !(volume->entry.uuid[0] && found->remains.kind == MR_TABLE_GPT);

        others += is_other && volume->state != MR_VOLUME_BLANK;
        volume->left_out |= is_other;
        if (volume->slot.offset_bytes == place.start && !volume->left_out)
            entry.partition.size_bytes = MR_MAX(bytes, volume->slot.size_bytes);
    }
    for (size_t i = 0; i < found->volumes.count; i++) {
        if (found->volumes.items[i].is_listed)
            mr_found_volumes_take(found, i);
    }
    if (others)
        mr_notice(staged->observer,
                  "The disk holds %zu more volume%s that no table lists. A search for lost "
                  "partitions gives entries to all.",
                  others, others == 1 ? "" : "s");
    if (take_entry(found, &entry, error))
        return -1;
    for (size_t i = 0; i < found->volumes.count; i++) {
        struct mr_found_volume *volume = &found->volumes.items[i];

        if (volume->slot.offset_bytes == place.start && !volume->slot.type[0])
            snprintf(volume->slot.type, sizeof volume->slot.type, "%s", old->type);
    }
    return 0;
}

static int stage_entry(struct mr_staged_table *staged, const struct mr_volume *old,
                       const struct mr_table_options *options, struct mr_error *error)
{
    struct mr_found_volumes found = {0};
    const bool failed =
        choose_entry(staged, old, &found, error) || mr_staged_make(staged, &found, options, error);

    mr_found_volumes_release(&found);
    return failed ? -1 : 0;
}

static int stage(struct mr_staged_table *staged, const struct mr_job *job,
                 const struct mr_table_options *options, struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;
    struct mr_site *site = &staged->site;

    if (mr_site_open(site, job, options->dry_run ? MR_READ_ONLY : MR_READ_WRITE, error))
        return -1;
    mr_situation_read_table(&staged->situation, site, header);
    if (!staged->situation.is_in_halves &&
        (staged->situation.saved_table == MR_SAVED_TABLE_ENTRY ||
         staged->situation.saved_table == MR_SAVED_TABLE_HAS_ENTRY))
        return stage_entry(staged, &header->volume, options, error);
    staged->keeps_boot_code = has_newer_boot_code(staged);
    if (mr_staged_claim(staged, options->discard_current, error) ||
        fit_table(staged, &header->table, error) || convert(staged, error))
        return -1;
    return mr_staged_write(staged, error);
}

int mr_table_stage(const struct mr_job *job, const struct mr_table_options *options,
                   struct mr_staged_table **staged, struct mr_error *error)
{
    if (mr_staged_create(options, job->observer, staged, error))
        return -1;
    return mr_staged_finish(staged, stage(*staged, job, options, error), error);
}
