/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/clues.h"

#include <strings.h>

#include "fs/fat/salvage/traces.h"
#include "testimony/formats.h"

#define SAMPLE_CLUES 16U
#define PATIENCE_CLUES 4U
#define READ_BYTES (16 * MR_KIB)
/* Fewer zeros after a file might be chance; and its own last bytes may be zeros too. */
#define MIN_PADDING_BYTES 16U
#define ENDING_BYTES 4U

/* What cards and sticks often hold and no content check knows. Their types follow the formats. */
static const struct {
    const char *ending;
    const char *marks[2];
} other_types[] = {
    {".cr2", {"II*"}},          {".nef", {"MM", "II*"}},   {".arw", {"II*"}},
    {".dng", {"II*", "MM"}},    {".orf", {"IIR", "MMOR"}}, {".rw2", {"IIU"}},
    {".pef", {"MM", "II*"}},    {".raf", {"FUJIFILM"}},    {".tif", {"II", "MM"}},
    {".tiff", {"II", "MM"}},    {".bmp", {"BM"}},          {".mkv", {"\x1a\x45\xdf\xa3"}},
    {".flac", {"fLaC", "ID3"}}, {".7z", {"7z\xbc\xaf"}},   {".rar", {"Rar!"}},
};

static uint8_t type_of(struct mr_bytes name)
{
    for (size_t i = 0; i < MR_COUNT(other_types); i++) {
        const size_t length = strlen(other_types[i].ending);

        /* macOS keeps a file's attributes under "._" and its name. */
        if (name.length > length && name.data[0] != '.' &&
            !strncasecmp((const char *)name.data + name.length - length, other_types[i].ending,
                         length))
            return (uint8_t)(MR_FORMATS + i);
    }
    return (uint8_t)mr_format_of_name(name);
}

struct mr_fat_clue mr_fat_clue_of(const struct mr_fat_facts *facts, struct mr_bytes name)
{
    const bool is_directory = mr_fat_is_directory(facts);

    return (struct mr_fat_clue){facts->size_bytes, facts->cluster, is_directory ? 0 : type_of(name),
                                is_directory, facts->is_deleted};
}

static bool read_sector(struct mr_fat_search *search, uint64_t offset_bytes, uint8_t *sector)
{
    struct mr_error ignored;

    search->read_count++;
    return !mr_io_read(search->device, offset_bytes, sector, MR_FAT_SECTOR_BYTES, &ignored);
}

static bool starts_as(uint8_t type, struct mr_bytes head)
{
    if (type == MR_FORMAT_TEXT)
        return mr_check_text(&(struct mr_exhibit){.size_bytes = head.length, .window = head}) !=
               MR_SAYS_BROKEN;
    if (type < MR_FORMATS)
        return mr_format_may_start(type, head);
    for (size_t i = 0; i < MR_COUNT(other_types->marks); i++) {
        const char *mark = other_types[type - MR_FORMATS].marks[i];

        if (mark && !memcmp(head.data, mark, strlen(mark)))
            return true;
    }
    return false;
}

enum mr_fat_head mr_fat_judge_head(struct mr_fat_search *search, const struct mr_fat_clue *clue,
                                   uint64_t start_bytes)
{
    uint8_t sector[MR_FAT_SECTOR_BYTES];
    const struct mr_bytes head = {sector, (size_t)MR_MIN(clue->size_bytes, sizeof sector)};

    if (!clue->type || !read_sector(search, start_bytes, sector))
        return MR_FAT_HEAD_UNKNOWN;
    if (!starts_as(clue->type, head))
        return MR_FAT_HEAD_WRONG;
    return clue->type == MR_FORMAT_TEXT ? MR_FAT_HEAD_UNKNOWN : MR_FAT_HEAD_FITS;
}

bool mr_fat_tail_fits(struct mr_fat_search *search, const struct mr_fat_clue *clue,
                      uint64_t start_bytes)
{
    uint8_t sector[MR_FAT_SECTOR_BYTES];
    const size_t used = clue->size_bytes % sizeof sector;

    return used >= ENDING_BYTES && used + MIN_PADDING_BYTES <= sizeof sector &&
           read_sector(search, start_bytes + clue->size_bytes - used, sector) &&
           mr_is_zero(sector + used, sizeof sector - used) &&
           !mr_is_zero(sector + used - ENDING_BYTES, ENDING_BYTES);
}

static int add_clue(struct mr_fat_clues *clues, enum mr_fat_kind kind,
                    const struct mr_fat_entry *entry, struct mr_error *error)
{
    const struct mr_fat_facts *facts = &entry->facts;

    if (kind == MR_FAT_UPPER_CASE) {
        clues->upper_case_cluster = facts->cluster;
        clues->upper_case_bytes = facts->size_bytes;
    }
    if (kind != MR_FAT_FILE)
        return 0;
    clues->has_live_entry |= !facts->is_deleted;
    if (!facts->cluster || (!facts->size_bytes && !mr_fat_is_directory(facts)))
        return 0;
    return MR_PUSH(&clues->list,
                   mr_fat_clue_of(facts, (struct mr_bytes){entry->name, entry->name_length}),
                   error);
}

int mr_fat_read_clues(struct mr_fat_search *search, struct mr_range range, bool is_exfat,
                      struct mr_fat_clues *clues)
{
    struct mr_fat_parser parser = {.is_exfat = is_exfat, .has_high_word = true};
    struct mr_fat_entry entry;
    struct mr_error ignored;
    uint8_t data[READ_BYTES];

    clues->list.count = 0;
    clues->has_live_entry = false;
    clues->upper_case_cluster = 0;
    for (uint64_t start = range.start; start < range.end; start += sizeof data) {
        const size_t length = (size_t)MR_MIN(range.end - start, sizeof data);

        if (mr_io_read(search->device, start, data, length, &ignored))
            break;
        if (start == range.start)
            memcpy(clues->first_slot, data, sizeof clues->first_slot);
        for (size_t at = 0; at < length; at += MR_FAT_SLOT_BYTES) {
            if (add_clue(clues, mr_fat_parse_slot(&parser, data + at, &entry), &entry,
                         search->error))
                return -1;
        }
    }
    return 0;
}

static void weigh_clue(struct mr_fat_search *search, const struct mr_fat_clue *clue,
                       const struct mr_fat_layout *layout, struct mr_fat_support *support)
{
    if (!mr_fat_is_cluster(layout, clue->cluster)) {
        support->against++;
        return;
    }
    const uint64_t start = mr_fat_cluster_start(layout, clue->cluster);

    if (clue->is_directory) {
        const struct mr_fat_patch *patch = mr_fat_patch_at(search, start);

        if (patch && patch->is_exfat == layout->is_exfat &&
            (patch->is_exfat || patch->own_cluster == clue->cluster))
            support->points += 3;
        return;
    }
    const enum mr_fat_head head = mr_fat_judge_head(search, clue, start);

    /* Nothing has kept a deleted file from being overwritten. */
    if (head == MR_FAT_HEAD_WRONG)
        support->against += !clue->is_deleted;
    else
        support->points += 2U * (head == MR_FAT_HEAD_FITS) + mr_fat_tail_fits(search, clue, start);
}

struct mr_fat_support mr_fat_weigh_clues(struct mr_fat_search *search,
                                         const struct mr_fat_clues *clues,
                                         const struct mr_fat_layout *layout, bool gives_up)
{
    const size_t count = MR_MIN(clues->list.count, SAMPLE_CLUES);
    struct mr_fat_support support = {0};

    /* From the last one back, since an accident is likeliest to have hit the first files. */
    for (size_t i = 0; i < count && (!gives_up || i < PATIENCE_CLUES || support.points); i++)
        weigh_clue(search, &clues->list.items[(count - i) * clues->list.count / count - 1], layout,
                   &support);
    return support;
}
