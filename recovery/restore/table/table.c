/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/table/table.h"

#include <inttypes.h>
#include <stdio.h>

#include "disk/magic.h"
#include "disk/table/partitions.h"
#include "restore/table/staged.h"
#include "volume/families.h"

int mr_staged_create(const struct mr_table_options *options, const struct mr_observer *observer,
                     struct mr_staged_table **staged, struct mr_error *error)
{
    *staged = calloc(1, sizeof **staged);
    if (!*staged)
        return mr_fail_memory(error);
    (*staged)->observer = observer;
    if (options->journal_directory)
        snprintf((*staged)->journal_directory, MR_PATH_BYTES, "%s", options->journal_directory);
    error->cause = MR_E_NONE;
    return 0;
}

int mr_staged_finish(struct mr_staged_table **staged, int result, struct mr_error *error)
{
    if (!result)
        return 0;
    mr_table_close(*staged);
    *staged = NULL;
    return mr_fail_unchanged(error);
}

int mr_staged_claim(struct mr_staged_table *staged, bool discard_current, struct mr_error *error)
{
    struct mr_site *site = &staged->site;
    const struct mr_range whole = {0, site->disk.size_bytes};

    staged->situation.failing |= mr_device_failed_reads(site->device) > 0;
    if (mr_policy_permit(&staged->situation, MR_REMEDY_TABLE, discard_current, staged->observer,
                         error) ||
        mr_device_claim(site->device, whole, error))
        return -1;
    return mr_journal_prepare(staged->journal_directory, site->device, &site->disk, whole,
                              staged->observer, error);
}

/* A hybrid ISO has a partition that starts at the table itself; that one does not count. */
bool mr_table_covers(const struct mr_table *table, struct mr_range range)
{
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        if (partition->role != MR_PARTITION_EXTENDED && partition->offset_bytes &&
            range.start < partition->offset_bytes + partition->size_bytes &&
            partition->offset_bytes < range.end)
            return true;
    }
    return false;
}

/* Other tools would prefer a later GPT's header to the table that we write, or offer to "mend" it.
 */
static int clear_gpt_header(struct mr_staged_table *staged, uint64_t lba, uint32_t sector_bytes,
                            struct mr_error *error)
{
    const struct mr_disk *disk = &staged->site.disk;
    const uint64_t at = lba * sector_bytes;
    uint8_t header[MR_GPT_MIN_HEADER_BYTES];
    struct mr_error ignored;

    if (mr_io_read(mr_device_io(staged->site.device), at, header, sizeof header, &ignored) ||
        memcmp(header, MR_GPT_SIGNATURE, 8) != 0 || mr_le64(header + MR_GPT_OWN_LBA) != lba ||
        (disk->table.kind != MR_TABLE_GPT &&
         mr_table_covers(&staged->table, (struct mr_range){at, at + sizeof header})) ||
        mr_ranges_overlap(&staged->spared, at, sizeof header))
        return 0;
    return mr_overlay_zero(staged->overlay, at, sizeof header, error);
}

static int clear_rivals(struct mr_staged_table *staged, struct mr_error *error)
{
    const struct mr_disk *disk = &staged->site.disk;

    for (uint32_t sector_bytes = 512; !staged->amends && sector_bytes <= 4096; sector_bytes *= 8) {
        if (clear_gpt_header(staged, 1, sector_bytes, error) ||
            clear_gpt_header(staged, disk->size_bytes / sector_bytes - 1, sector_bytes, error))
            return -1;
    }
    return 0;
}

static bool is_in_use(const struct mr_staged_table *staged, struct mr_range range)
{
    const struct mr_table *table = &staged->table;

    return mr_table_covers(table, range) ||
           mr_ranges_overlap(&staged->spared, range.start, range.end - range.start) ||
           (table->partitions.count && !table->partitions.items[0].offset_bytes &&
            range.start < table->partitions.items[0].size_bytes);
}

/* What filled the whole disk, such as an ISO image, would still be taken for the disk's content. */
static int clear_signatures(struct mr_staged_table *staged, struct mr_error *error)
{
    const struct mr_disk *disk = &staged->site.disk;
    struct mr_ranges magic = {0};

    /* Otherwise the user has accepted no loss, and the signature may be of something in use. */
    if (disk->table.kind != MR_TABLE_NONE && !staged->situation.table_cuts)
        return 0;
    int result = mr_magic_find(staged->site.device, (struct mr_range){0, disk->size_bytes}, false,
                               &magic, error);

    for (size_t i = 0; i < magic.count && !result; i++) {
        const struct mr_range found = magic.items[i];

        if (!is_in_use(staged, found))
            result = mr_overlay_zero(staged->overlay, found.start, found.end - found.start, error);
        else if (!staged->amends && mr_table_covers(&staged->table, found))
            mr_notice(staged->observer,
                      "A signature of what filled the disk stays at byte %" PRIu64
                      ", because it lies "
                      "inside a partition. Other programs may misjudge the disk until that volume "
                      "is rebuilt.",
                      found.start);
    }
    mr_ranges_release(&magic);
    return result;
}

/* This is the last guard of the volumes: whatever has made the table, it cannot pass here. */
static int compare_block(struct mr_staged_table *staged, uint64_t at, size_t length,
                         struct mr_error *error)
{
    uint8_t now[MR_OVERLAY_BLOCK_BYTES];
    uint8_t then[MR_OVERLAY_BLOCK_BYTES];

    if (mr_io_read(mr_device_io(staged->site.device), at, now, length, error) ||
        mr_io_read(mr_overlay_io(staged->overlay), at, then, length, error))
        return -1;
    for (size_t i = 0; i < length; i++) {
        if (now[i] == then[i])
            continue;
        staged->differs = true;
        if (mr_ranges_overlap(&staged->spared, at + i, 1)) {
            mr_error_set(error, MR_E_REFUSED,
                         "the table would change byte %" PRIu64 " of %s, which belongs to a volume",
                         at + i, staged->site.disk.path);
            return mr_offer(error, MR_DO_SALVAGE);
        }
    }
    return 0;
}

static int find_difference(struct mr_staged_table *staged, struct mr_error *error)
{
    struct mr_ranges changed;
    int result = mr_overlay_changed(staged->overlay, &changed, error);

    for (size_t i = 0; i < changed.count; i++) {
        const struct mr_range run = changed.items[i];

        for (uint64_t at = run.start; !result && at < run.end; at += MR_OVERLAY_BLOCK_BYTES)
            result = compare_block(staged, at, (size_t)MR_MIN(MR_OVERLAY_BLOCK_BYTES, run.end - at),
                                   error);
    }
    mr_ranges_release(&changed);
    return result;
}

int mr_staged_write(struct mr_staged_table *staged, struct mr_error *error)
{
    struct mr_table_piece piece;

    if (mr_overlay_create(mr_window_init(&staged->sectors, mr_device_io(staged->site.device), 0,
                                         staged->site.disk.size_bytes),
                          NULL, &staged->overlay, error) ||
        clear_rivals(staged, error) || clear_signatures(staged, error))
        return -1;
    for (size_t at = 0; mr_table_next_piece(&staged->table, &at, &piece);) {
        const size_t kept = !piece.offset_bytes && staged->keeps_boot_code
                                ? MR_MIN(MR_MBR_ID_AT, piece.bytes.length)
                                : 0;

        if (mr_io_write(mr_overlay_io(staged->overlay), piece.offset_bytes + kept,
                        piece.bytes.data + kept, piece.bytes.length - kept, error))
            return -1;
    }
    return find_difference(staged, error);
}

const struct mr_table *mr_table_planned(const struct mr_staged_table *staged)
{
    return &staged->table;
}

bool mr_table_is_saved(const struct mr_staged_table *staged)
{
    return staged->situation.saved_table == MR_SAVED_TABLE_CURRENT ||
           staged->situation.saved_table == MR_SAVED_TABLE_DIFFERENT;
}

const struct mr_disk *mr_table_disk(const struct mr_staged_table *staged)
{
    return &staged->site.disk;
}

bool mr_table_differs(const struct mr_staged_table *staged)
{
    return staged->differs;
}

/* Whatever cannot be read as a file system has no witness, and needs none. */
static int add_witness(struct mr_io *disk, uint64_t offset_bytes, uint64_t size_bytes,
                       struct mr_ranges *witness, struct mr_error *error)
{
    struct mr_usage usage = {0};
    struct mr_window window;
    int result = 0;

    if (!mr_fs_usage(mr_window_init(&window, disk, (int64_t)offset_bytes, size_bytes), &usage,
                     error)) {
        mr_ranges_shift(&usage.witness, (int64_t)offset_bytes, disk->size_bytes);
        result = mr_ranges_unite(witness, &usage.witness, error);
    }
    mr_usage_release(&usage);
    return result;
}

/* Once a volume of either table has been used, going to the other table would lose that work. */
static int gather_witness(const struct mr_staged_table *staged, struct mr_ranges *witness,
                          struct mr_error *error)
{
    const struct mr_disk *disk = &staged->site.disk;

    for (size_t i = 0; i < disk->slots.count; i++) {
        if (add_witness(mr_device_io(staged->site.device), disk->slots.items[i].offset_bytes,
                        disk->slots.items[i].size_bytes, witness, error))
            return -1;
    }
    for (size_t i = 0; i < staged->table.partitions.count; i++) {
        const struct mr_partition *partition = &staged->table.partitions.items[i];

        if (add_witness(mr_overlay_io(staged->overlay), partition->offset_bytes,
                        partition->size_bytes, witness, error))
            return -1;
    }
    return 0;
}

int mr_table_commit(struct mr_staged_table *staged, char journal[MR_PATH_BYTES],
                    struct mr_error *error)
{
    const struct mr_observer *observer = staged->observer;
    /* The first sector goes last: it makes the others count. */
    struct mr_range first_sector = {0, MR_MBR_BYTES};
    struct mr_ranges witness = {0};
    const struct mr_commit commit = {.device = staged->site.device,
                                     .disk = &staged->site.disk,
                                     .range = {0, staged->site.disk.size_bytes},
                                     .overlay = staged->overlay,
                                     .live = &(struct mr_ranges){&first_sector, 1, 1},
                                     .witness = &witness,
                                     .purpose = "table",
                                     .directory = staged->journal_directory};

    journal[0] = '\0';
    if (!staged->differs)
        return 0;
    const int result = gather_witness(staged, &witness, error)
                           ? mr_fail_unchanged(error)
                           : mr_journal_commit(&commit, observer, journal, error);
    mr_ranges_release(&witness);
    if (result)
        return -1;
    mr_device_reread_table(staged->site.device, observer);
    return 0;
}

void mr_table_close(struct mr_staged_table *staged)
{
    if (!staged)
        return;
    mr_overlay_free(staged->overlay);
    mr_table_release(&staged->table);
    mr_ranges_release(&staged->spared);
    mr_site_close(&staged->site);
    free(staged);
}
