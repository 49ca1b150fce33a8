/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/table/table.h"

#include <inttypes.h>
#include <stdio.h>

#include "disk/magic.h"
#include "disk/table/partitions.h"
#include "policy/policy.h"
#include "volume/families.h"
#include "volume/locate.h"

struct mr_staged_table {
    const struct mr_job *job;
    char journal_directory[MR_PATH_BYTES];
    struct mr_site site;
    struct mr_situation situation;
    struct mr_table table; /* the saved one, fitted to this disk */
    struct mr_overlay *overlay;
    bool differs;
};

/* A hybrid ISO has a partition that starts at the table itself; that one does not count. */
static bool overlaps_partition(const struct mr_table *table, uint64_t start, uint64_t length)
{
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        if (partition->role != MR_PARTITION_EXTENDED && partition->offset_bytes &&
            start < partition->offset_bytes + partition->size_bytes &&
            partition->offset_bytes < start + length)
            return true;
    }
    return false;
}

static void warn_of_sector_size(const struct mr_staged_table *staged)
{
    const struct mr_header *header = &staged->job->snapshot->header;
    const struct mr_site *site = &staged->site;

    if (!site->disk.is_image && header->table.sector_bytes != site->disk.identity.sector_bytes)
        mr_notice(staged->job->observer,
                  "The saved table is for %" PRIu32 "-byte sectors, but %s now reports %" PRIu32
                  "-byte ones, as some USB enclosures do. madrescue reads it either way; other "
                  "systems see the partitions only with the disk attached as it was before.",
                  header->table.sector_bytes, site->disk.path, site->disk.identity.sector_bytes);
}

static int refuse_saved(struct mr_error *error)
{
    mr_error_set(error, MR_E_CORRUPT, "the partition table in the snapshot is not valid");
    return mr_advise(error, "Use another snapshot of this disk.");
}

/* A table that goes back byte for byte served its owner as it is; one that we made must be right.
 */
static int review(const struct mr_staged_table *staged, bool rebuilt, struct mr_error *error)
{
    const struct mr_observer *observer = staged->job->observer;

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
static int fit_table(struct mr_staged_table *staged, struct mr_error *error)
{
    const struct mr_table *saved = &staged->job->snapshot->header.table;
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
            overlaps_partition(table, piece.offset_bytes, piece.bytes.length))
            return refuse_saved(error);
    }
    return review(staged, rebuilt, error);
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
        (disk->table.kind != MR_TABLE_GPT && overlaps_partition(&staged->table, at, sizeof header)))
        return 0;
    return mr_overlay_zero(staged->overlay, at, sizeof header, error);
}

static int clear_rivals(struct mr_staged_table *staged, struct mr_error *error)
{
    const struct mr_disk *disk = &staged->site.disk;

    for (uint32_t sector_bytes = 512; sector_bytes <= 4096; sector_bytes *= 8) {
        if (clear_gpt_header(staged, 1, sector_bytes, error) ||
            clear_gpt_header(staged, disk->size_bytes / sector_bytes - 1, sector_bytes, error))
            return -1;
    }
    return 0;
}

static bool lies_in_partition(const struct mr_table *table, struct mr_range range)
{
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        if (partition->role != MR_PARTITION_EXTENDED &&
            range.start < partition->offset_bytes + partition->size_bytes &&
            partition->offset_bytes < range.end)
            return true;
    }
    return false;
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

        if (!lies_in_partition(&staged->table, found))
            result = mr_overlay_zero(staged->overlay, found.start, found.end - found.start, error);
        else
            mr_notice(staged->job->observer,
                      "A signature of what filled the disk stays at byte %" PRIu64
                      ", because it lies "
                      "inside a partition. Other programs may misjudge the disk until that volume "
                      "is rebuilt.",
                      found.start);
    }
    mr_ranges_release(&magic);
    return result;
}

/* A boot loader installed since, on a table that never went away, is newer than the saved one. */
static size_t boot_code_to_keep(const struct mr_staged_table *staged)
{
    const struct mr_disk *disk = &staged->site.disk;
    struct mr_table_piece first;
    size_t at = 0;

    return staged->situation.saved_table == MR_SAVED_TABLE_CURRENT &&
                   mr_table_next_piece(&disk->table, &at, &first) &&
                   !mr_is_zero(first.bytes.data, MR_MBR_ID_AT)
               ? MR_MBR_ID_AT
               : 0;
}

static int find_difference(struct mr_staged_table *staged, struct mr_error *error)
{
    uint8_t now[MR_OVERLAY_BLOCK_BYTES];
    uint8_t then[MR_OVERLAY_BLOCK_BYTES];
    struct mr_ranges changed;
    int result = mr_overlay_changed(staged->overlay, &changed, error);

    for (size_t i = 0; i < changed.count; i++) {
        for (uint64_t at = changed.items[i].start;
             !result && !staged->differs && at < changed.items[i].end; at += sizeof now) {
            const size_t length = (size_t)MR_MIN(sizeof now, changed.items[i].end - at);

            result = mr_io_read(mr_device_io(staged->site.device), at, now, length, error) ||
                     mr_io_read(mr_overlay_io(staged->overlay), at, then, length, error);
            staged->differs = !result && memcmp(now, then, length) != 0;
        }
    }
    mr_ranges_release(&changed);
    return result ? -1 : 0;
}

static int write_table(struct mr_staged_table *staged, struct mr_error *error)
{
    struct mr_table_piece piece;

    if (mr_overlay_create(mr_device_io(staged->site.device), NULL, &staged->overlay, error) ||
        clear_rivals(staged, error) || clear_signatures(staged, error))
        return -1;
    for (size_t at = 0; mr_table_next_piece(&staged->table, &at, &piece);) {
        const size_t kept =
            piece.offset_bytes ? 0 : MR_MIN(boot_code_to_keep(staged), piece.bytes.length);

        if (mr_io_write(mr_overlay_io(staged->overlay), piece.offset_bytes + kept,
                        piece.bytes.data + kept, piece.bytes.length - kept, error))
            return -1;
    }
    return find_difference(staged, error);
}

static int stage(struct mr_staged_table *staged, const struct mr_table_options *options,
                 struct mr_error *error)
{
    const struct mr_job *job = staged->job;
    struct mr_site *site = &staged->site;

    if (mr_site_open(site, job, options->dry_run ? MR_READ_ONLY : MR_READ_WRITE, error))
        return -1;
    const struct mr_range whole = {0, site->disk.size_bytes};

    mr_situation_read_table(&staged->situation, site, &job->snapshot->header);
    staged->situation.failing = mr_device_failed_reads(site->device) > 0;
    if (mr_policy_permit(&staged->situation, MR_REMEDY_TABLE, options->discard_current,
                         job->observer, error) ||
        mr_device_claim(site->device, whole, error) ||
        mr_journal_prepare(staged->journal_directory, site->device, &site->disk, whole,
                           job->observer, error) ||
        fit_table(staged, error))
        return -1;
    warn_of_sector_size(staged);
    return write_table(staged, error);
}

int mr_table_stage(const struct mr_job *job, const struct mr_table_options *options,
                   struct mr_staged_table **staged, struct mr_error *error)
{
    *staged = calloc(1, sizeof **staged);
    if (!*staged)
        return mr_fail_memory(error);
    (*staged)->job = job;
    if (options->journal_directory)
        snprintf((*staged)->journal_directory, MR_PATH_BYTES, "%s", options->journal_directory);
    error->cause = MR_E_NONE;
    if (stage(*staged, options, error) == 0)
        return 0;
    mr_table_close(*staged);
    *staged = NULL;
    return mr_fail_unchanged(error);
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
    const struct mr_observer *observer = staged->job->observer;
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
    mr_site_close(&staged->site);
    free(staged);
}
