/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What is left of the old table: a copy of a GPT, an MBR without its mark, logical partitions. */
#include <inttypes.h>
#include <stdio.h>

#include "disk/foreign_size.h"
#include "disk/identity.h"
#include "disk/overlay.h"
#include "disk/table/partitions.h"
#include "restore/table/search/state.h"

static int mention(struct mr_seeker *seeker, const struct mr_layout_entry *entry,
                   enum mr_witness witness, struct mr_error *error)
{
    const struct mr_mention added = {.entry = *entry, .witness = witness};

    for (size_t i = 0; i < seeker->mentions.count; i++) {
        const struct mr_mention *known = &seeker->mentions.items[i];

        if (known->witness == witness &&
            known->entry.partition.offset_bytes == entry->partition.offset_bytes)
            return 0;
    }
    if (entry->partition.role == MR_PARTITION_EXTENDED ||
        entry->partition.offset_bytes >= seeker->io->size_bytes ||
        (witness > MR_BY_OLD_TABLE && seeker->mentions.count >= MR_MAX_FOUND_VOLUMES))
        return 0;
    return MR_PUSH(&seeker->mentions, added, error);
}

/* There is one old table, and a likelier one takes its place. */
static void forget_old_table(struct mr_seeker *seeker)
{
    size_t kept = 0;

    for (size_t i = 0; i < seeker->mentions.count; i++) {
        if (seeker->mentions.items[i].witness != MR_BY_OLD_TABLE)
            seeker->mentions.items[kept++] = seeker->mentions.items[i];
    }
    seeker->mentions.count = kept;
}

int mr_seeker_add_table(struct mr_seeker *seeker, const struct mr_table *table,
                        enum mr_witness witness, struct mr_error *error)
{
    struct mr_layout layout;
    int result = mr_layout_read(table, &layout, error);

    for (size_t i = 0; !result && i < MR_MIN(layout.entries.count, MR_MAX_FOUND_VOLUMES); i++)
        result = mention(seeker, &layout.entries.items[i], witness, error);
    MR_RELEASE(&layout.entries);
    return result;
}

/* A first header that is not at the disk's start is that of an image in a file. */
static int read_image_gpt(struct mr_seeker *seeker, uint64_t start_bytes, struct mr_error *error)
{
    struct mr_window window;
    struct mr_table table;
    struct mr_error why = {0};
    int result = mr_table_gather_gpt(mr_window_init(&window, seeker->io, (int64_t)start_bytes,
                                                    seeker->io->size_bytes - start_bytes),
                                     MR_SEARCH_SECTOR_BYTES, 1, &table, error);

    if (!result && table.kind == MR_TABLE_GPT && mr_table_parse(&table, &why))
        result = mr_fail_if_fatal(&why, error);
    for (size_t i = 0; !result && i < table.partitions.count; i++) {
        struct mr_layout_entry entry = {.partition = table.partitions.items[i]};

        entry.partition.offset_bytes += start_bytes;
        result = mention(seeker, &entry, MR_BY_IMAGE_TABLE, error);
    }
    mr_table_release(&table);
    return result;
}

/* wipefs takes away only the signature. The version and the size come after it. */
static bool is_gpt_header(const uint8_t *sector)
{
    static const uint8_t wiped[] = {[10] = 1, [MR_GPT_HEADER_BYTES] = MR_GPT_MIN_HEADER_BYTES};

    return !memcmp(sector, MR_GPT_SIGNATURE, 8) || !memcmp(sector, wiped, sizeof wiped);
}

static int gather_signed(const struct mr_seeker *seeker, uint32_t sector_bytes, uint64_t lba,
                         struct mr_table *table, struct mr_error *error)
{
    struct mr_overlay *view = NULL;
    const bool failed =
        mr_overlay_create(seeker->io, NULL, &view, error) ||
        mr_io_write(mr_overlay_io(view), lba * sector_bytes, MR_GPT_SIGNATURE, 8, error) ||
        mr_table_gather_gpt(mr_overlay_io(view), sector_bytes, lba, table, error);

    mr_overlay_free(view);
    return failed ? -1 : 0;
}

/* An install image brings a GPT that ends with it. */
static bool ends_with_disc(const struct mr_seeker *seeker, uint64_t end_bytes)
{
    for (size_t i = 0; i < seeker->sightings.count; i++) {
        const struct mr_found_volume *volume = &seeker->sightings.items[i].volume;

        if (!volume->slot.offset_bytes && mr_slot_is_disc(&volume->slot))
            return end_bytes <= volume->own_bytes + MR_MIB;
    }
    return false;
}

/* A header that names its own place is not inside a file. Of several, that of the largest disk
 * counts. */
static int read_gpt(struct mr_seeker *seeker, uint64_t offset_bytes, const uint8_t *header,
                    struct mr_error *error)
{
    const struct mr_table *present = &seeker->found->disk.table;
    const uint64_t lba = mr_le64(header + MR_GPT_OWN_LBA);
    const uint64_t last_lba = MR_MAX(lba, mr_le64(header + MR_GPT_OTHER_LBA));
    const uint64_t sector_bytes = lba && offset_bytes % lba == 0 ? offset_bytes / lba : 0;
    struct mr_table *remains = &seeker->found->remains;
    struct mr_table table;
    struct mr_error why = {0};

    if (lba == 1 && offset_bytes > MR_SEARCH_LARGE_SECTOR_BYTES)
        return read_image_gpt(seeker, offset_bytes - MR_SEARCH_SECTOR_BYTES, error);
    if ((sector_bytes != MR_SEARCH_SECTOR_BYTES && sector_bytes != MR_SEARCH_LARGE_SECTOR_BYTES) ||
        last_lba > INT64_MAX / sector_bytes || last_lba * sector_bytes <= seeker->old_end_bytes ||
        ends_with_disc(seeker, last_lba * sector_bytes))
        return 0;
    if (gather_signed(seeker, (uint32_t)sector_bytes, lba, &table, &why))
        return mr_fail_if_fatal(&why, error);
    if (table.kind != MR_TABLE_GPT || !strcmp(table.id, present->id) ||
        mr_table_parse(&table, &why) || !table.partitions.count) {
        mr_table_release(&table);
        return mr_fail_if_fatal(&why, error);
    }
    forget_old_table(seeker);
    mr_table_release(remains);
    *remains = table;
    seeker->old_end_bytes = last_lba * sector_bytes;
    return mr_seeker_add_table(seeker, remains, MR_BY_OLD_TABLE, error);
}

static struct mr_layout_entry entry_at(uint64_t record_bytes, struct mr_mbr_entry entry,
                                       uint32_t sector_bytes)
{
    return (struct mr_layout_entry){
        .partition = {.offset_bytes = record_bytes + (uint64_t)entry.start * sector_bytes,
                      .size_bytes = (uint64_t)entry.count * sector_bytes},
        .code = entry.type,
        .is_active = entry.boot_flag};
}

/* How many entries it has; 0 if any of them is nonsense. */
static unsigned count_entries(const struct mr_seeker *seeker, uint64_t offset_bytes,
                              const uint8_t *sector)
{
    unsigned count = 0;

    for (unsigned i = 0; i < MR_MBR_PRIMARIES; i++) {
        const struct mr_mbr_entry entry = mr_mbr_entry_of(sector, i);
        const struct mr_partition partition =
            entry_at(mr_mbr_is_extended(entry.type) ? 0 : offset_bytes, entry,
                     MR_SEARCH_SECTOR_BYTES)
                .partition;

        if (!entry.boot_flag && !entry.type && !entry.start && !entry.count)
            continue;
        if (entry.boot_flag & ~MR_MBR_ACTIVE || !entry.type || entry.type == MR_MBR_TYPE_GPT ||
            !entry.start || !entry.count ||
            !mr_fits(partition.offset_bytes, partition.size_bytes, seeker->io->size_bytes))
            return 0;
        count++;
    }
    return count;
}

static bool has_signature(const struct mr_seeker *seeker, struct mr_partition partition)
{
    struct mr_slot slot = {.offset_bytes = partition.offset_bytes,
                           .size_bytes = partition.size_bytes};

    if (!mr_fits(slot.offset_bytes, slot.size_bytes, seeker->io->size_bytes))
        return false;
    mr_identify_slot(seeker->device, &slot);
    return slot.holding != MR_HOLDS_NOTHING;
}

/* An entry does not say what it counts in; what lies at its start does. */
static uint32_t sector_bytes_of(const struct mr_seeker *seeker, uint64_t offset_bytes,
                                struct mr_mbr_entry entry)
{
    const uint32_t usual = seeker->record_sector_bytes ? seeker->record_sector_bytes
                                                       : seeker->found->disk.identity.sector_bytes;
    const uint32_t other =
        usual == MR_SEARCH_SECTOR_BYTES ? MR_SEARCH_LARGE_SECTOR_BYTES : MR_SEARCH_SECTOR_BYTES;

    if (offset_bytes % MR_SEARCH_LARGE_SECTOR_BYTES)
        return MR_SEARCH_SECTOR_BYTES;
    return !has_signature(seeker, entry_at(offset_bytes, entry, usual).partition) &&
                   has_signature(seeker, entry_at(offset_bytes, entry, other).partition)
               ? other
               : usual;
}

/* It has no boot code and no disk signature: one partition, and perhaps a link. */
static bool is_logical_record(const struct mr_seeker *seeker, uint64_t offset_bytes,
                              const uint8_t *sector)
{
    const struct mr_mbr_entry own = mr_mbr_entry_of(sector, 0);

    return mr_is_boot_record(sector) && mr_is_zero(sector + MR_MBR_ID_AT, 4) && own.count &&
           !mr_mbr_is_extended(own.type) &&
           count_entries(seeker, offset_bytes, sector) == (mr_mbr_extended_start(sector) ? 2U : 1U);
}

/* Links count from the first record. From any other they lead nowhere, and the chain just ends. */
static int follow_records(struct mr_seeker *seeker, uint64_t first_bytes, const uint8_t *first,
                          struct mr_error *error)
{
    const uint32_t sector_bytes = sector_bytes_of(seeker, first_bytes, mr_mbr_entry_of(first, 0));
    uint8_t record[MR_MBR_BYTES];
    uint64_t at = first_bytes;
    struct mr_error ignored;

    seeker->record_sector_bytes = sector_bytes;
    memcpy(record, first, sizeof record);
    for (unsigned count = 0; count < MR_MAX_LOGICAL_PARTITIONS; count++) {
        struct mr_layout_entry entry = entry_at(at, mr_mbr_entry_of(record, 0), sector_bytes);

        entry.partition.role = MR_PARTITION_LOGICAL;
        entry.record_bytes = at;
        if (mention(seeker, &entry, MR_BY_BOOT_RECORD, error))
            return -1;
        const uint64_t next = first_bytes + (uint64_t)mr_mbr_extended_start(record) * sector_bytes;

        if (next == first_bytes || mr_io_read(seeker->io, next, record, sizeof record, &ignored) ||
            !is_logical_record(seeker, next, record))
            break;
        at = next;
    }
    return 0;
}

static int read_primaries(struct mr_seeker *seeker, uint64_t offset_bytes, const uint8_t *sector,
                          enum mr_witness witness, struct mr_error *error)
{
    for (unsigned i = 0; i < MR_MBR_PRIMARIES; i++) {
        const struct mr_mbr_entry raw = mr_mbr_entry_of(sector, i);

        if (!raw.count || mr_mbr_is_extended(raw.type))
            continue;
        struct mr_layout_entry entry =
            entry_at(offset_bytes, raw, sector_bytes_of(seeker, offset_bytes, raw));

        entry.partition.number = i + 1;
        if (mention(seeker, &entry, witness, error))
            return -1;
    }
    return 0;
}

/* wipefs takes away only the mark, and some tools only the entries. */
static int read_first_sector(struct mr_seeker *seeker, const uint8_t *sector,
                             struct mr_error *error)
{
    struct mr_table *remains = &seeker->found->remains;
    const bool is_protective = mr_mbr_entry_of(sector, 0).type == MR_MBR_TYPE_GPT;
    const bool has_entries = count_entries(seeker, 0, sector);

    if (seeker->found->disk.table.kind != MR_TABLE_NONE ||
        seeker->found->disk.slots.items[0].holding != MR_HOLDS_NOTHING)
        return 0;
    seeker->found->has_boot_code =
        has_entries || is_protective ||
        mr_is_zero(sector + MR_MBR_ENTRIES_AT, MR_MBR_PRIMARIES * MR_MBR_ENTRY_BYTES);
    if (!seeker->found->has_boot_code || remains->kind != MR_TABLE_NONE ||
        (!has_entries && !is_protective && !mr_le32(sector + MR_MBR_ID_AT)))
        return 0;
    remains->kind = is_protective ? MR_TABLE_GPT : MR_TABLE_MBR;
    if (!is_protective && mr_le32(sector + MR_MBR_ID_AT))
        snprintf(remains->id, sizeof remains->id, "%08" PRIx32, mr_le32(sector + MR_MBR_ID_AT));
    return has_entries ? read_primaries(seeker, 0, sector, MR_BY_OLD_TABLE, error) : 0;
}

int mr_seeker_read_remains(struct mr_seeker *seeker, uint64_t offset_bytes, const uint8_t *sector,
                           struct mr_error *error)
{
    if (!offset_bytes)
        return read_first_sector(seeker, sector, error);
    if (is_gpt_header(sector))
        return read_gpt(seeker, offset_bytes, sector, error);
    if (mr_le16(sector + MR_MBR_MARK_AT) != MR_MBR_MARK ||
        !count_entries(seeker, offset_bytes, sector))
        return 0;
    return is_logical_record(seeker, offset_bytes, sector)
               ? follow_records(seeker, offset_bytes, sector, error)
               : read_primaries(seeker, offset_bytes, sector, MR_BY_IMAGE_TABLE, error);
}
