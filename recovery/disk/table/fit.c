/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A GPT says where its disk ends, so on a copy of another size its second half has to move. */
#include <inttypes.h>

#include "base/text.h"
#include "disk/table/gpt.h"
#include "disk/table/partitions.h"

#define MBR_LENGTH_AT (MR_MBR_ENTRIES_AT + 12)

/* Returns how many copies are whole, and gives the first of them. */
static unsigned find_whole(const struct mr_table *table, struct mr_gpt *first)
{
    struct mr_table_piece mbr;
    unsigned count = 0;
    struct mr_gpt gpt;
    size_t at = 0;

    if (!mr_table_next_piece(table, &at, &mbr) || mbr.bytes.length != MR_MBR_BYTES)
        return 0;
    gpt.mbr = mbr.bytes;
    while (mr_table_next_piece(table, &at, &gpt.header) &&
           mr_table_next_piece(table, &at, &gpt.entries)) {
        if (mr_gpt_is_whole(&gpt, table->sector_bytes) && count++ == 0)
            *first = gpt;
    }
    return count;
}

static int add_copy(struct mr_table *to, const struct mr_gpt *gpt, uint64_t own_lba,
                    uint64_t other_lba, uint64_t entries_lba, struct mr_error *error)
{
    const uint64_t entry_sectors = gpt->entries.bytes.length / to->sector_bytes;
    uint8_t header[MR_GPT_MAX_SECTOR_BYTES];

    memcpy(header, gpt->header.bytes.data, to->sector_bytes);
    mr_put_le64(header + MR_GPT_OWN_LBA, own_lba);
    mr_put_le64(header + MR_GPT_OTHER_LBA, other_lba);
    mr_put_le64(header + MR_GPT_ENTRIES_LBA, entries_lba);
    mr_put_le64(header + MR_GPT_LAST_USABLE_LBA, MR_MAX(own_lba, other_lba) - entry_sectors - 1);
    mr_gpt_seal(header);
    if (mr_table_add_piece(to, own_lba, (struct mr_bytes){header, to->sector_bytes}, error))
        return -1;
    return mr_table_add_piece(to, entries_lba, gpt->entries.bytes, error);
}

static int rebuild_gpt(struct mr_table *table, const struct mr_gpt *gpt, uint64_t last_lba,
                       struct mr_error *error)
{
    const bool is_primary = gpt->header.offset_bytes == table->sector_bytes;
    const uint64_t entry_sectors = gpt->entries.bytes.length / table->sector_bytes;
    struct mr_table fitted = {.sector_bytes = table->sector_bytes};
    uint8_t mbr[MR_MBR_BYTES];

    memcpy(mbr, gpt->mbr.data, sizeof mbr);
    /* A protective MBR covers the disk; a hybrid one has further entries, and stays as it is. */
    if (mr_is_zero(mbr + MR_MBR_ENTRIES_AT + 16, 48))
        mr_put_le32(mbr + MBR_LENGTH_AT, (uint32_t)MR_MIN(last_lba, UINT32_MAX));
    if (mr_table_add_piece(&fitted, 0, (struct mr_bytes){mbr, sizeof mbr}, error) ||
        add_copy(&fitted, gpt, 1, last_lba,
                 is_primary ? gpt->entries.offset_bytes / table->sector_bytes : 2, error) ||
        add_copy(&fitted, gpt, last_lba, 1, last_lba - entry_sectors, error)) {
        MR_RELEASE(&fitted.sectors);
        return -1;
    }
    MR_RELEASE(&table->sectors);
    memcpy(&table->sectors, &fitted.sectors, sizeof table->sectors);
    return 0;
}

int mr_table_fit(struct mr_table *table, uint64_t disk_bytes, bool *rebuilt, struct mr_error *error)
{
    uint64_t needed_bytes = table->sector_bytes;
    unsigned whole_count = 0;
    struct mr_gpt gpt = {0};

    for (size_t i = 0; i < table->partitions.count; i++)
        needed_bytes = MR_MAX(needed_bytes, table->partitions.items[i].offset_bytes +
                                                table->partitions.items[i].size_bytes);
    if (table->kind == MR_TABLE_GPT) {
        whole_count = find_whole(table, &gpt);
        if (!whole_count)
            return mr_fail(error, MR_E_CORRUPT, "neither copy of the saved GPT is whole");
        needed_bytes += gpt.entries.bytes.length + table->sector_bytes;
    }
    if (needed_bytes > disk_bytes)
        return mr_fail(error, MR_E_REFUSED,
                       "the saved table needs a disk of %" PRIu64 " bytes (%s), and this one has "
                       "only %" PRIu64,
                       needed_bytes, mr_size_text(needed_bytes).text, disk_bytes);
    const uint64_t last_lba = disk_bytes / table->sector_bytes - 1;
    *rebuilt = table->kind == MR_TABLE_GPT &&
               (whole_count != 2 || mr_le64(gpt.header.bytes.data + MR_GPT_OTHER_LBA) != last_lba);
    return *rebuilt ? rebuild_gpt(table, &gpt, last_lba, error) : 0;
}
