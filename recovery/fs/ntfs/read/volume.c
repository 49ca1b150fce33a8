/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/volume.h"

#include "base/text.h"
#include "fs/ntfs/read/index.h"
#include "fs/ntfs/read/shadow_copies.h"

#define VOLUME_IS_DIRTY 0x0001U
#define LOG_PAGE_BYTES 4096U
#define LOG_NO_CLIENT 0xffffU
#define LOG_IS_CLEAN 0x0002U
#define BITMAP_BATCH_BYTES (256U << 10)

/* The content of one of the volume's own files. */
struct content {
    struct mr_ntfs_loader loader;
    struct mr_ntfs_attribute first;
    struct mr_ntfs_runs runs;
};

static int content_open(const struct mr_ntfs_mft *mft, uint64_t number, struct content *content,
                        struct mr_error *error)
{
    bool whole = true;

    if (mr_ntfs_load(mft, number, &content->loader, error) == 0 &&
        mr_ntfs_file_find(&content->loader.file, MR_NTFS_AT_DATA, "", &content->first)) {
        if (!content->first.resident &&
            mr_ntfs_file_runs(&content->loader.file, &content->first, &mft->geometry,
                              &content->runs, &whole, error))
            return -1;
        if (whole)
            return 0;
    }
    return mr_fail(error, MR_E_CORRUPT, "%s: system file %u of the NTFS volume is unreadable",
                   mft->volume->name, (unsigned)number);
}

/* What lies past the valid length reads as zeros. */
static int content_read(const struct mr_ntfs_mft *mft, const struct content *content,
                        uint64_t offset_bytes, uint8_t *buffer, size_t length,
                        struct mr_error *error)
{
    const uint64_t valid = content->first.valid_bytes;
    const size_t stored = offset_bytes < valid ? (size_t)MR_MIN(valid - offset_bytes, length) : 0;

    memset(buffer + stored, 0, length - stored);
    if (stored && content->first.resident)
        memcpy(buffer, content->first.value.data + offset_bytes, stored);
    else if (stored)
        return mr_ntfs_runs_read(&content->runs, mft->volume, offset_bytes, buffer, stored, error);
    return 0;
}

static void content_close(struct content *content)
{
    mr_ntfs_loader_release(&content->loader);
    MR_RELEASE(&content->runs);
}

static bool read_start(const struct mr_ntfs_mft *mft, uint64_t number, uint8_t *buffer,
                       size_t length)
{
    struct content content = {0};
    struct mr_error ignored;
    const bool done = content_open(mft, number, &content, &ignored) == 0 &&
                      content_read(mft, &content, 0, buffer, length, &ignored) == 0;

    content_close(&content);
    return done;
}

/* Returns the page's log sequence number plus one, or 0 if it is no restart page. */
static uint64_t judge_restart_page(uint8_t *page, enum mr_condition *condition)
{
    const size_t area = mr_le16(page + 0x18);

    if ((memcmp(page, "RSTR", 4) != 0 && memcmp(page, "CHKD", 4) != 0) ||
        !mr_fits(area, 0x10, 510) || (mr_le16(page + 6) && !mr_ntfs_fix_up(page, LOG_PAGE_BYTES)))
        return 0;
    /* Windows 8 and later use version 2 while mounted, and go back to 1.1 when they let go. */
    if (mr_le16(page + 0x1c) >= 2)
        *condition = MR_CONDITION_HIBERNATED;
    else if (mr_le16(page + area + 0x0c) == LOG_NO_CLIENT ||
             (mr_le16(page + area + 0x0e) & LOG_IS_CLEAN))
        *condition = MR_CONDITION_CLEAN;
    else
        *condition = MR_CONDITION_DIRTY;
    return mr_le64(page + area) + 1;
}

/* The newer of the two restart pages counts. A log that was reset is all 0xff. */
static enum mr_condition log_condition(const struct mr_ntfs_mft *mft)
{
    uint8_t pages[2 * LOG_PAGE_BYTES];
    enum mr_condition first = MR_CONDITION_DIRTY;
    enum mr_condition second = MR_CONDITION_DIRTY;

    if (!read_start(mft, MR_NTFS_LOG, pages, sizeof pages))
        return MR_CONDITION_DIRTY;
    if (mr_le32(pages) == UINT32_MAX && mr_le32(pages + LOG_PAGE_BYTES) == UINT32_MAX)
        return MR_CONDITION_CLEAN;
    const uint64_t first_age = judge_restart_page(pages, &first);

    return judge_restart_page(pages + LOG_PAGE_BYTES, &second) > first_age ? second : first;
}

static int find_hibernation_file(void *context, uint64_t reference,
                                 const struct mr_ntfs_file_name *name)
{
    const uint16_t initial = mr_le16(name->text.data);
    const int upper = initial >= 'a' && initial <= 'z' ? initial - 'a' + 'A' : initial;

    if (mr_ntfs_name_folds_to(name->text, "HIBERFIL.SYS"))
        *(uint64_t *)context = mr_ntfs_reference_number(reference);
    return MR_COMPARE('H', upper);
}

static bool holds_hibernation_image(const struct mr_ntfs_mft *mft)
{
    struct mr_error ignored;
    uint64_t number = 0;
    uint8_t magic[4];

    /* What a corrupt index hides here, the check before a restore finds. */
    (void)mr_ntfs_directory_walk(mft, MR_NTFS_ROOT, find_hibernation_file, &number, &ignored);
    return number && read_start(mft, number, magic, sizeof magic) &&
           (memcmp(magic, "hibr", 4) == 0 || memcmp(magic, "HIBR", 4) == 0);
}

static enum mr_condition read_volume_file(const struct mr_ntfs_mft *mft, struct mr_volume *info)
{
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_record record;
    struct mr_ntfs_attribute found;
    struct mr_error ignored;

    if (mr_ntfs_mft_read(mft, MR_NTFS_VOLUME, block, &record, &ignored))
        return MR_CONDITION_DIRTY;
    if (mr_ntfs_attribute_find(&record, MR_NTFS_AT_LABEL, "", &found) && found.resident) {
        const size_t units = MR_MIN(found.value.length / 2, (sizeof info->label - 1) / 3);

        info->label[mr_utf16le_to_wtf8(found.value.data, units, (uint8_t *)info->label)] = '\0';
    }
    if (!mr_ntfs_attribute_find(&record, MR_NTFS_AT_VOLUME, "", &found) || !found.resident ||
        found.value.length < 12 || (mr_le16(found.value.data + 10) & VOLUME_IS_DIRTY))
        return MR_CONDITION_DIRTY;
    /* Before version 3 there is no $Secure to keep descriptors in. */
    return found.value.data[8] == 3 ? MR_CONDITION_CLEAN : MR_CONDITION_UNSUPPORTED;
}

static enum mr_condition examine(const struct mr_ntfs_mft *mft, struct mr_volume *info)
{
    const enum mr_condition marked = read_volume_file(mft, info);
    const enum mr_condition log = log_condition(mft);

    if (log == MR_CONDITION_HIBERNATED || holds_hibernation_image(mft))
        return MR_CONDITION_HIBERNATED;
    if (log != MR_CONDITION_CLEAN || mft->damaged || info->formatted_bytes > info->size_bytes)
        return MR_CONDITION_DIRTY;
    return marked;
}

int mr_ntfs_describe(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                     struct mr_error *error)
{
    struct mr_ntfs_mft mft;
    int status = mr_ntfs_mft_open(&mft, volume, error);

    if (status == 0) {
        mr_ntfs_geometry_describe(&mft.geometry, info);
        info->size_bytes = volume->size_bytes;
        *condition = examine(&mft, info);
        info->formatted_bytes =
            MR_MIN(info->formatted_bytes, mr_round_down(info->size_bytes, info->cluster_bytes));
        status =
            mr_io_read(volume, 0, info->boot, MR_MIN(sizeof info->boot, info->size_bytes), error);
    }
    mr_ntfs_mft_release(&mft);
    return status;
}

/* A log that is damaged has nothing for Windows to replay; one with a restart page may have. */
static bool log_has_more(const struct mr_ntfs_mft *mft)
{
    uint8_t pages[2 * LOG_PAGE_BYTES];
    enum mr_condition ignored;

    return log_condition(mft) != MR_CONDITION_CLEAN &&
           read_start(mft, MR_NTFS_LOG, pages, sizeof pages) &&
           (judge_restart_page(pages, &ignored) ||
            judge_restart_page(pages + LOG_PAGE_BYTES, &ignored));
}

void mr_ntfs_find_hazards(struct mr_io *volume, struct mr_hazards *hazards)
{
    struct mr_ntfs_mft mft;
    struct mr_error ignored;

    hazards->log_has_more = !mr_ntfs_mft_open(&mft, volume, &ignored) && log_has_more(&mft);
    hazards->has_shadow_copies = mr_ntfs_has_shadow_copies(volume);
    mr_ntfs_mft_release(&mft);
}

/* `bits` is padded with zeros to whole words. */
static int add_set_bits(const uint8_t *bits, uint64_t first_cluster, uint64_t count, uint64_t unit,
                        struct mr_ranges *used, struct mr_error *error)
{
    for (uint64_t at = 0; at < count; at += 64) {
        uint64_t word = mr_le64(bits + at / 8);

        if (count - at < 64)
            word &= (UINT64_C(1) << (count - at)) - 1;
        while (word) {
            const uint64_t beyond = word + (word & -word); /* clears the lowest run of ones */
            const unsigned start = (unsigned)__builtin_ctzll(word);
            const unsigned end = beyond ? (unsigned)__builtin_ctzll(beyond) : 64;

            if (mr_ranges_add(used, (first_cluster + at + start) * unit, (end - start) * unit,
                              error))
                return -1;
            word &= beyond;
        }
    }
    return 0;
}

static int add_bitmap(const struct mr_ntfs_mft *mft, const struct content *bitmap,
                      struct mr_ranges *used, struct mr_error *error)
{
    const uint64_t unit = mft->geometry.cluster_bytes;
    const uint64_t total = MR_MIN(mft->geometry.cluster_count, mft->volume->size_bytes / unit);

    if (bitmap->first.size_bytes < mr_divide_up(total, 8))
        return mr_fail(error, MR_E_CORRUPT, "%s: the map of used clusters is too short",
                       mft->volume->name);
    uint8_t *bits = malloc(BITMAP_BATCH_BYTES);
    int status = bits ? 0 : mr_fail_memory(error);

    for (uint64_t first = 0; status == 0 && first < total; first += 8 * BITMAP_BATCH_BYTES) {
        const uint64_t count = MR_MIN(total - first, 8 * BITMAP_BATCH_BYTES);
        const size_t length = (size_t)mr_divide_up(count, 64) * 8;

        status = content_read(mft, bitmap, first / 8, bits, length, error);
        if (status == 0 && !mr_is_zero(bits, length))
            status = add_set_bits(bits, first, count, unit, used, error);
    }
    free(bits);
    return status;
}

int mr_ntfs_used_clusters(const struct mr_ntfs_mft *mft, struct mr_ranges *used,
                          struct mr_error *error)
{
    struct content bitmap = {0};
    const bool failed =
        content_open(mft, MR_NTFS_BITMAP, &bitmap, error) || add_bitmap(mft, &bitmap, used, error);

    content_close(&bitmap);
    return failed ? -1 : 0;
}

static int add_part(const struct mr_ntfs_runs *runs, uint64_t start, uint64_t end,
                    struct mr_ranges *set, struct mr_error *error)
{
    struct mr_ntfs_runs part = {0};
    int status = mr_ntfs_runs_cut(runs, start, end - start, &part, error);

    for (size_t i = 0; status == 0 && i < part.count; i++)
        status = mr_ranges_add(set, part.items[i].offset_bytes, part.items[i].length_bytes, error);
    MR_RELEASE(&part);
    return status;
}

/* Windows stamps the log at every mount. ntfs-3g does not, but any change touches some record. */
static int add_metadata(const struct mr_ntfs_mft *mft, struct mr_usage *usage,
                        struct mr_error *error)
{
    const uint64_t table_bytes = (uint64_t)mft->record_count * mft->geometry.record_bytes;
    struct content log = {0};
    const bool failed =
        add_part(&mft->runs, 0, table_bytes, &usage->witness, error) ||
        add_part(&mft->runs, table_bytes, MR_MAX_SIZE_BYTES, &usage->reserved, error) ||
        (content_open(mft, MR_NTFS_LOG, &log, error) == 0 &&
         add_part(&log.runs, 0, 2 * LOG_PAGE_BYTES, &usage->witness, error));

    content_close(&log);
    mr_ranges_tidy(&usage->witness);
    mr_ranges_tidy(&usage->reserved);
    mr_ranges_shift(&usage->witness, 0, mft->volume->size_bytes);
    mr_ranges_shift(&usage->reserved, 0, mft->volume->size_bytes);
    return failed ? -1 : 0;
}

static int find_usage(const struct mr_ntfs_mft *mft, struct mr_usage *usage, struct mr_error *error)
{
    const uint64_t size = mft->volume->size_bytes;
    const uint64_t unit = mft->geometry.cluster_bytes;
    const uint64_t end = MR_MIN(mft->geometry.cluster_count, size / unit) * unit;

    if (mr_ntfs_used_clusters(mft, &usage->used, error) ||
        (end < size && mr_ranges_add(&usage->used, end, size - end, error)))
        return -1;
    return add_metadata(mft, usage, error);
}

int mr_ntfs_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error)
{
    struct mr_ntfs_mft mft;
    const bool failed = mr_ntfs_mft_open(&mft, volume, error) || find_usage(&mft, usage, error);

    mr_ntfs_mft_release(&mft);
    return failed ? -1 : 0;
}
