/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/mft_grow.h"

#include "base/text.h"
#include "fs/ntfs/read/volume.h"

/* In libntfs-3g 2022.10.3: files get records from 64 on, and extensions of $MFT those below 400. */
#define FIRST_FILE_RECORD 64U
#define LAST_EXTENSION_RECORD 400U
#define FIRST_UNRESERVED_RECORD 24U

#define BATCH_RECORDS 256U
#define RUNS_A_STEP 100U

static uint64_t allocated_records(const ntfs_volume *vol)
{
    return (uint64_t)vol->mft_na->allocated_size / vol->mft_record_size;
}

static uint64_t initialized_records(const ntfs_volume *vol)
{
    return (uint64_t)vol->mft_na->initialized_size / vol->mft_record_size;
}

int mr_ntfs_mark(const struct mr_ntfs_mount *mount, ntfs_attr *bitmap,
                 const struct mr_ranges *ranges, uint64_t unit, bool used, struct mr_error *error)
{
    for (size_t i = 0; i < ranges->count; i++) {
        const struct mr_range range = ranges->items[i];

        if ((used ? ntfs_bitmap_set_run : ntfs_bitmap_clear_run)(
                bitmap, (s64)(range.start / unit), (s64)((range.end - range.start) / unit)))
            return mr_ntfs_fail(mount, "update an allocation map", error);
    }
    return 0;
}

static int mark_clusters(const struct mr_ntfs_mount *mount, const struct mr_ranges *clusters,
                         bool used, struct mr_error *error)
{
    return mr_ntfs_mark(mount, mount->vol->lcnbmp_na, clusters, mount->vol->cluster_size, used,
                        error);
}

/* The numbers in [first, end) whose records are free. */
static int find_free_records(const struct mr_ntfs_mount *mount, uint64_t first, uint64_t end,
                             struct mr_ranges *numbers, struct mr_error *error)
{
    const size_t length = (size_t)(end / 8 + 1);
    uint8_t *bits = calloc(length, 1);
    int status = bits ? 0 : mr_fail_memory(error);

    if (status == 0 && ntfs_attr_pread(mount->vol->mftbmp_na, 0, (s64)length, bits) < 0)
        status = mr_ntfs_fail(mount, "read the MFT's bitmap", error);
    for (uint64_t number = first; status == 0 && number < end; number++) {
        if (!(bits[number / 8] >> (number % 8) & 1))
            status = mr_ranges_add(numbers, number, 1, error);
    }
    free(bits);
    return status;
}

static bool is_named(const struct mr_ntfs_runs *runs, uint64_t start, uint64_t end,
                     const struct mr_ranges *named)
{
    for (size_t i = mr_ntfs_runs_seek(runs, start);
         named && i < runs->count && runs->items[i].logical_bytes < end; i++) {
        const struct mr_run *run = &runs->items[i];
        const uint64_t from = MR_MAX(start, run->logical_bytes);

        if (mr_ranges_overlap(named, run->offset_bytes + (from - run->logical_bytes),
                              MR_MIN(end, run->logical_bytes + run->length_bytes) - from))
            return true;
    }
    return false;
}

static int cover_with_bitmap(const struct mr_ntfs_mount *mount, uint64_t record_count,
                             struct mr_error *error)
{
    ntfs_attr *bitmap = mount->vol->mftbmp_na;
    const s64 start = bitmap->initialized_size;
    const s64 length = (s64)(mr_divide_up(record_count, 64) * 8) - start;

    if (length <= 0)
        return 0;
    uint8_t *zeros = calloc((size_t)length, 1);
    int status = zeros ? 0 : mr_fail_memory(error);

    if (status == 0 && ntfs_attr_pwrite(bitmap, start, length, zeros) != length)
        status = mr_ntfs_fail(mount, "grow the MFT's bitmap", error);
    free(zeros);
    return status;
}

int mr_ntfs_growth_shield(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                          const struct mr_ranges *named, struct mr_error *error)
{
    const uint64_t size = mount->vol->mft_record_size;
    const uint64_t end =
        MR_MIN(initialized_records(mount->vol), (uint64_t)mount->vol->mftbmp_na->data_size * 8);
    struct mr_ranges unused = {0};
    int status = find_free_records(mount, FIRST_UNRESERVED_RECORD, end, &unused, error);

    growth->named = named;
    for (size_t i = 0; status == 0 && i < unused.count; i++) {
        for (uint64_t at = unused.items[i].start; status == 0 && at < unused.items[i].end; at++) {
            if (is_named(&mount->mft.runs, at * size, (at + 1) * size, named))
                status = mr_ranges_add(&growth->shielded_records, at, 1, error);
        }
    }
    mr_ranges_release(&unused);
    if (status)
        return -1;
    return mr_ntfs_mark(mount, mount->vol->mftbmp_na, &growth->shielded_records, 1, true, error);
}

/* Makes growth->runs the clusters of the MFT. */
static int store_runs(struct mr_ntfs_mount *mount, const struct mr_ntfs_growth *growth,
                      struct mr_error *error)
{
    ntfs_attr *table = mount->vol->mft_na;
    const uint64_t unit = mount->vol->cluster_size;
    const size_t count = growth->runs.count;
    /* The library takes every run list to fill whole pages. */
    runlist_element *list = malloc((size_t)mr_round_up((count + 1) * sizeof *list, 4096));
    VCN end = 0;

    if (!list)
        return mr_fail_memory(error);
    for (size_t i = 0; i < count; i++) {
        const struct mr_run *run = &growth->runs.items[i];

        list[i] = (runlist_element){end, (LCN)(run->offset_bytes / unit),
                                    (s64)(run->length_bytes / unit)};
        end += list[i].length;
    }
    list[count] = (runlist_element){end, LCN_ENOENT, 0};
    free(table->rl);
    table->rl = list;
    table->allocated_size = end * (s64)unit;
    NAttrSetFullyMapped(table);
    if (ntfs_attr_update_mapping_pairs(table, 0))
        return mr_ntfs_fail(mount, "grow the MFT", error);
    NInoFileNameClearDirty(table->ni);
    return 0;
}

static int append_run(struct mr_ntfs_growth *growth, struct mr_range range, struct mr_error *error)
{
    struct mr_run *last = &growth->runs.items[growth->runs.count - 1];
    const struct mr_run run = {last->logical_bytes + last->length_bytes, range.start,
                               range.end - range.start, false};

    if (last->offset_bytes + last->length_bytes != range.start)
        return MR_PUSH(&growth->runs, run, error);
    last->length_bytes += run.length_bytes;
    return 0;
}

static int largest_first(const void *a, const void *b)
{
    const struct mr_range *first = a;
    const struct mr_range *second = b;
    const int order = MR_COMPARE(second->end - second->start, first->end - first->start);

    return order ? order : MR_COMPARE(first->start, second->start);
}

/*
 * Marks up to `wanted_bytes` as used, in as few pieces as can be, each of whole records. Of a hole
 * that is larger it takes the middle: files that came after the snapshot lie at the starts of
 * holes.
 */
static int take_clusters(struct mr_ntfs_mount *mount, uint64_t wanted_bytes,
                         struct mr_ranges *taken, struct mr_error *error)
{
    const struct mr_ntfs_geometry *geometry = &mount->mft.geometry;
    const uint64_t unit = MR_MAX(geometry->cluster_bytes, geometry->record_bytes);
    struct mr_ranges used = {0};
    struct mr_ranges holes = {0};
    bool failed =
        mr_ntfs_used_clusters(&mount->mft, &used, error) ||
        mr_ranges_add(&holes, 0, geometry->cluster_count * geometry->cluster_bytes, error) ||
        mr_ranges_subtract(&holes, &used, error);

    MR_SORT(&holes, largest_first);
    wanted_bytes = mr_round_up(wanted_bytes, unit);
    for (size_t i = 0; !failed && wanted_bytes && i < holes.count; i++) {
        const uint64_t size = holes.items[i].end - holes.items[i].start;
        const uint64_t length = MR_MIN(mr_round_down(size, unit), wanted_bytes);
        const uint64_t margin = mr_round_down((size - length) / 2, MR_MAX(unit, MR_MIB));

        failed = length && mr_ranges_add(taken, holes.items[i].start + margin, length, error);
        wanted_bytes -= length;
    }
    mr_ranges_release(&used);
    mr_ranges_release(&holes);
    mr_ranges_tidy(taken);
    return failed ? -1 : mark_clusters(mount, taken, true, error);
}

static int store_sizes(const struct mr_ntfs_mount *mount, struct mr_error *error)
{
    ntfs_attr *table = mount->vol->mft_na;
    ntfs_attr_search_ctx *search = ntfs_attr_get_search_ctx(table->ni, NULL);
    int status = 0;

    if (!search || ntfs_attr_lookup(AT_DATA, AT_UNNAMED, 0, CASE_SENSITIVE, 0, NULL, 0, search)) {
        status = mr_ntfs_fail(mount, "find the MFT's sizes", error);
    } else {
        search->attr->data_size = cpu_to_le64((u64)table->data_size);
        search->attr->initialized_size = cpu_to_le64((u64)table->initialized_size);
        ntfs_inode_mark_dirty(search->ntfs_ino);
    }
    if (search)
        ntfs_attr_put_search_ctx(search);
    return status;
}

/* The library would do this one record at a time, writing $MFT's own record after each. */
static int initialize_to(const struct mr_ntfs_mount *mount, uint64_t end, struct mr_error *error)
{
    ntfs_volume *vol = mount->vol;
    const uint64_t first = initialized_records(vol);
    const size_t size = vol->mft_record_size;

    end = MR_MIN(end, allocated_records(vol));
    if (end <= first)
        return 0;
    uint8_t *records = calloc((size_t)(end - first), size);

    if (!records)
        return mr_fail_memory(error);
    for (uint64_t number = first; number < end; number++)
        ntfs_mft_record_layout(vol, number, (MFT_RECORD *)(records + (number - first) * size));
    vol->mft_na->initialized_size = (s64)(end * size);
    vol->mft_na->data_size = MR_MAX(vol->mft_na->data_size, vol->mft_na->initialized_size);
    const int status = ntfs_mft_records_write(vol, first, (s64)(end - first), (MFT_RECORD *)records)
                           ? mr_ntfs_fail(mount, "write new MFT records", error)
                           : store_sizes(mount, error);

    free(records);
    return status;
}

/* In steps, since the records that take the longer list of runs may lie in an earlier step. */
static int add_clusters(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                        const struct mr_ranges *clusters, struct mr_error *error)
{
    for (size_t i = 0; i < clusters->count; i++) {
        const bool last = i + 1 == clusters->count;

        if (append_run(growth, clusters->items[i], error))
            return -1;
        if (!last && (i + 1) % RUNS_A_STEP != 0)
            continue;
        if (store_runs(mount, growth, error))
            return -1;
        if (!last && (cover_with_bitmap(mount, LAST_EXTENSION_RECORD, error) ||
                      initialize_to(mount, LAST_EXTENSION_RECORD, error)))
            return -1;
    }
    return cover_with_bitmap(mount, allocated_records(mount->vol), error);
}

static int copy_records(struct mr_ntfs_mount *mount, uint64_t logical_bytes, size_t length,
                        uint64_t to_bytes, struct mr_error *error)
{
    uint8_t *records = malloc(length);

    if (!records)
        return mr_fail_memory(error);
    const bool failed =
        mr_ntfs_runs_read(&mount->mft.runs, mount->io, logical_bytes, records, length, error) ||
        mr_io_write(mount->io, to_bytes, records, length, error);

    free(records);
    return failed ? -1 : 0;
}

/* Gives the records in [start, end), which share a cluster with named bytes, a new cluster. */
static int move_last_records(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                             uint64_t start, uint64_t end, struct mr_error *error)
{
    struct mr_ranges cluster = {0};
    int status = take_clusters(mount, mount->vol->cluster_size, &cluster, error);

    if (status == 0 && cluster.count == 0)
        status = mr_fail(error, MR_E_NO_SPACE, "no cluster is free for the end of the MFT");
    if (status == 0 &&
        (copy_records(mount, start, (size_t)(end - start), cluster.items[0].start, error) ||
         append_run(growth, cluster.items[0], error)))
        status = -1;
    mr_ranges_release(&cluster);
    return status;
}

/*
 * The MFT cannot grow past clusters that it has set aside without formatting them. Where they hold
 * named bytes, typically records of the MFT that was there before, it gives them up instead.
 */
static int give_up_named_tail(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                              struct mr_error *error)
{
    const struct mr_ntfs_runs *old = &mount->mft.runs;
    const ntfs_attr *table = mount->vol->mft_na;
    const uint64_t end = (uint64_t)table->initialized_size;
    const uint64_t next = mr_round_up(end, mount->vol->cluster_size);
    const uint64_t kept = next > end && is_named(old, end, next, growth->named)
                              ? next - mount->vol->cluster_size
                              : next;
    struct mr_ntfs_runs tail = {0};

    if (!is_named(old, end, MR_MAX_SIZE_BYTES, growth->named))
        return 0;
    if (kept < MR_NTFS_SYSTEM_FILES * mount->vol->mft_record_size)
        return mr_fail(error, MR_E_REFUSED, "the MFT's first cluster holds files of the snapshot");
    bool failed = mr_ntfs_runs_cut(old, 0, kept, &growth->runs, error) ||
                  mr_ntfs_runs_cut(old, kept, MR_MAX_SIZE_BYTES, &tail, error);

    for (size_t i = 0; !failed && i < tail.count; i++)
        failed = mr_ranges_add(&growth->shielded_clusters, tail.items[i].offset_bytes,
                               tail.items[i].length_bytes, error);
    MR_RELEASE(&tail);
    if (failed || (kept < end && move_last_records(mount, growth, kept, end, error)))
        return -1;
    mount->vol->mft_na->data_size = table->initialized_size;
    return store_runs(mount, growth, error) || store_sizes(mount, error) ? -1 : 0;
}

static uint64_t file_records(const ntfs_volume *vol)
{
    return MR_MAX(allocated_records(vol), FIRST_FILE_RECORD) - FIRST_FILE_RECORD;
}

/* From here on the library keeps free_mft_records up to date. */
static int count_free(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                      struct mr_error *error)
{
    struct mr_ranges unused = {0};
    const bool failed =
        mr_ntfs_runs_cut(&mount->mft.runs, 0, MR_MAX_SIZE_BYTES, &growth->runs, error) ||
        give_up_named_tail(mount, growth, error) ||
        cover_with_bitmap(mount, allocated_records(mount->vol), error) ||
        find_free_records(mount, FIRST_FILE_RECORD, allocated_records(mount->vol), &unused, error);

    mount->vol->free_mft_records = (s64)mr_ranges_total(&unused);
    mr_ranges_release(&unused);
    growth->counted = true;
    return failed ? -1 : 0;
}

static int grow(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth, uint64_t needed,
                uint64_t spare, struct mr_error *error)
{
    ntfs_volume *vol = mount->vol;
    const uint64_t before = file_records(vol);
    const uint64_t needed_bytes =
        (needed + before + FIRST_FILE_RECORD - allocated_records(vol)) * vol->mft_record_size;
    struct mr_ranges clusters = {0};
    int status =
        take_clusters(mount, needed_bytes + spare * vol->mft_record_size, &clusters, error);

    if (status == 0 && mr_ranges_total(&clusters) < needed_bytes)
        status =
            mr_fail(error, MR_E_NO_SPACE,
                    "the records of the restored files need %s, but only %s is free in both "
                    "the old and the new file system",
                    mr_size_text(needed_bytes).text, mr_size_text(mr_ranges_total(&clusters)).text);
    if (status == 0)
        status = add_clusters(mount, growth, &clusters, error);
    vol->free_mft_records += (s64)(file_records(vol) - before);
    mr_ranges_release(&clusters);
    return status;
}

int mr_ntfs_mft_grow(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth, uint64_t needed,
                     uint64_t spare, struct mr_error *error)
{
    ntfs_volume *vol = mount->vol;

    if (!growth->counted && (mr_ntfs_leave(mount, error) || count_free(mount, growth, error)))
        return -1;
    const uint64_t free_count = (uint64_t)MR_MAX(vol->free_mft_records, 0);

    if (free_count < needed &&
        (mr_ntfs_leave(mount, error) || grow(mount, growth, needed - free_count, spare, error)))
        return -1;
    const uint64_t next = MR_MAX((uint64_t)vol->mft_data_pos, FIRST_FILE_RECORD);

    return next < initialized_records(vol) ? 0 : initialize_to(mount, next + BATCH_RECORDS, error);
}

int mr_ntfs_growth_finish(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                          struct mr_error *error)
{
    ntfs_volume *vol = mount->vol;

    if (mr_ntfs_leave(mount, error) ||
        mr_ntfs_mark(mount, vol->mftbmp_na, &growth->shielded_records, 1, false, error) ||
        mark_clusters(mount, &growth->shielded_clusters, false, error))
        return -1;
    if (!NInoDirty(vol->mft_ni) && initialized_records(vol) == mount->mft.record_count)
        return 0;
    vol->mft_ni->data_size = vol->mft_na->data_size;
    vol->mft_ni->allocated_size = vol->mft_na->allocated_size;
    NInoFileNameSetDirty(vol->mft_ni);
    return ntfs_inode_sync(vol->mft_ni) ? mr_ntfs_fail(mount, "write the MFT's record", error) : 0;
}

void mr_ntfs_growth_release(struct mr_ntfs_growth *growth)
{
    MR_RELEASE(&growth->runs);
    mr_ranges_release(&growth->shielded_records);
    mr_ranges_release(&growth->shielded_clusters);
}
