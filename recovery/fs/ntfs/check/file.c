/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One file's records: their headers, their attributes, and the clusters that those take. */
#include <inttypes.h>
#include <xxhash.h>

#include "fs/ntfs/check/state.h"

#define KNOWN_RECORD_FLAGS 0x000fU
#define IS_VIEW_INDEX 0x0008U
#define END_MARK_BYTES 8U
#define STANDARD_BYTES_1_2 0x30U
#define STANDARD_BYTES_3_0 0x48U
#define SECURITY_ID_AT 0x34U
#define FILE_NAME_BYTES 0x42U
#define LZNT1_UNIT 4U
#define LARGEST_UNIT 8U

/* What the attributes of one file add up to. */
struct totals {
    uint32_t names;
    uint32_t short_names;
    uint32_t paired_names; /* long ones that go with a short one */
    bool has_standard;
    bool has_content;
    bool has_directory_index;
    bool in_extend;
    uint64_t size_bytes;
};

static const char *header_fault(const struct mr_ntfs_record *record, uint32_t end_position)
{
    const uint32_t fix_ups_end = mr_le16(record->data + 4) + 2U * mr_le16(record->data + 6);

    if (record->first_attribute % 8 != 0 || record->first_attribute < fix_ups_end)
        return "its first attribute is out of place";
    if (record->flags & ~KNOWN_RECORD_FLAGS)
        return "it has unknown flags";
    if (record->used_bytes != end_position + END_MARK_BYTES)
        return "its size does not agree with its attributes";
    return NULL;
}

static uint64_t listing_hash(uint32_t type, struct mr_bytes name, uint64_t first_vcn,
                             uint64_t reference, uint16_t instance)
{
    /* The instance in a list is defined only for an attribute's first piece. */
    const uint64_t fields[] = {type, first_vcn, reference, first_vcn ? 0 : instance};

    return XXH3_64bits_withSeed(name.data, name.length, XXH3_64bits(fields, sizeof fields));
}

/* Appends a record's attributes to checker->pieces. Returns 1 if they cannot all be read. */
static int gather_record(struct mr_ntfs_side *side, const struct mr_ntfs_record *record,
                         uint64_t *listing)
{
    struct mr_ntfs_checker *checker = side->checker;
    const size_t first = checker->pieces.count;
    struct mr_ntfs_attribute piece;
    enum mr_ntfs_step step;
    uint32_t position = 0;

    while ((step = mr_ntfs_attribute_next(record, &position, &piece)) == MR_NTFS_FOUND) {
        for (size_t i = first; i < checker->pieces.count; i++) {
            if (checker->pieces.items[i].type > piece.type ||
                checker->pieces.items[i].instance == piece.instance) {
                mr_ntfs_fault(side, "bad-record", record->number,
                              "its attributes are out of order or share a number");
                break;
            }
        }
        if (side->loader.list.count && piece.type != MR_NTFS_AT_LIST)
            *listing += listing_hash(piece.type, piece.name, piece.first_vcn,
                                     mr_ntfs_reference_of(record), piece.instance);
        if (MR_PUSH(&checker->pieces, piece, checker->error))
            return -1;
    }
    const char *fault = step == MR_NTFS_BROKEN
                            ? "an attribute does not fit in it"
                            : header_fault(record, position ? position : record->first_attribute);
    if (fault)
        mr_ntfs_fault(side, "bad-record", record->number, "%s", fault);
    return step == MR_NTFS_BROKEN;
}

static uint32_t extension_hash(uint64_t base_reference)
{
    return (uint32_t)XXH3_64bits(&base_reference, sizeof base_reference);
}

static void check_list(struct mr_ntfs_side *side, uint64_t listing)
{
    const struct mr_ntfs_loader *loader = &side->loader;
    const struct mr_ntfs_record *base = &loader->file.records[0];
    const struct mr_bytes list = {loader->list.items, loader->list.count};
    struct mr_ntfs_list_entry entry;
    uint32_t position = 0;

    while (mr_ntfs_list_next(list, &position, &entry) == MR_NTFS_FOUND)
        listing -=
            listing_hash(entry.type, entry.name, entry.first_vcn, entry.reference, entry.instance);
    if (loader->incomplete || listing != 0)
        mr_ntfs_fault(side, "attribute-list", base->number,
                      "its attribute list does not agree with its records");
    for (size_t i = 1; i < loader->file.record_count; i++) {
        if (side->checker->only_directory == MR_NONE)
            mr_ntfs_tally_link(side, loader->file.records[i].number,
                               extension_hash(mr_ntfs_reference_of(base)), true);
    }
}

static int compare_pieces(const void *left, const void *right)
{
    const struct mr_ntfs_attribute *a = left;
    const struct mr_ntfs_attribute *b = right;
    const int by_name = a->type == b->type ? mr_bytes_compare(a->name, b->name) : 0;

    if (a->type != b->type)
        return MR_COMPARE(a->type, b->type);
    return by_name ? by_name : MR_COMPARE(a->first_vcn, b->first_vcn);
}

static const char *size_fault(const struct mr_ntfs_attribute *first, uint64_t mapped_bytes,
                              uint64_t stored_bytes, bool may_have_holes)
{
    const bool compressed = first->flags & MR_NTFS_COMPRESSED;
    const bool thin = compressed || (first->flags & MR_NTFS_SPARSE);

    if (first->valid_bytes > first->size_bytes || first->size_bytes > first->allocated_bytes)
        return "its sizes contradict one another";
    if (first->allocated_bytes != mapped_bytes)
        return "its allocated size is not that of its clusters";
    if (thin && first->compressed_bytes != stored_bytes)
        return "its compressed size is not that of its clusters";
    if (!thin && !may_have_holes && stored_bytes != mapped_bytes)
        return "it has holes but is neither sparse nor compressed";
    if (first->compression_unit > LARGEST_UNIT ||
        (compressed && first->compression_unit != LZNT1_UNIT))
        return "its compression unit is impossible";
    return NULL;
}

static int check_non_resident(struct mr_ntfs_side *side, const struct mr_ntfs_attribute *pieces,
                              size_t count, const struct totals *totals)
{
    struct mr_ntfs_checker *checker = side->checker;
    const uint32_t number = side->loader.file.records[0].number;
    const char *fault = NULL;
    uint64_t stored_bytes = 0;
    uint64_t vcn = 0;

    checker->runs.count = 0;
    for (size_t i = 0; i < count; i++) {
        if (pieces[i].first_vcn != vcn)
            fault = "its pieces do not follow one another";
        if (mr_ntfs_runs_decode(&pieces[i], &side->mft.geometry, &checker->runs, checker->error))
            return mr_ntfs_fault_from_error(side, "bad-runs", number);
        vcn = pieces[i].end_vcn;
    }
    for (size_t i = 0; i < checker->runs.count; i++)
        stored_bytes += checker->runs.items[i].length_bytes;
    if (vcn == 1 && !pieces->allocated_bytes && !stored_bytes)
        vcn = 0;
    if (!fault)
        fault = size_fault(pieces, vcn * side->mft.geometry.cluster_bytes, stored_bytes,
                           number == MR_NTFS_BAD_CLUSTERS);
    if (fault)
        mr_ntfs_fault(side, "bad-size", number, "attribute 0x%" PRIx32 ": %s", pieces->type, fault);
    return mr_ntfs_claim_runs(side, number,
                              number < MR_NTFS_SYSTEM_FILES || totals->in_extend ||
                                  pieces->type != MR_NTFS_AT_DATA);
}

static const char *count_standard(struct mr_ntfs_side *side, struct mr_bytes value,
                                  struct totals *totals)
{
    totals->has_standard = true;
    if (value.length != STANDARD_BYTES_1_2 && value.length != STANDARD_BYTES_3_0)
        return "has the wrong size";
    const uint32_t id =
        value.length == STANDARD_BYTES_3_0 ? mr_le32(value.data + SECURITY_ID_AT) : 0;

    if (id && !mr_ntfs_secure_find(&side->checker->secure, id).length)
        mr_ntfs_fault(side, "security", side->loader.file.records[0].number,
                      "its security descriptor %" PRIu32 " is not in $Secure", id);
    return NULL;
}

static const char *count_name(struct mr_bytes value, struct totals *totals)
{
    struct mr_ntfs_file_name name;

    if (!mr_ntfs_file_name_parse(value, &name) ||
        value.length != FILE_NAME_BYTES + name.text.length)
        return "is not a name";
    totals->names++;
    totals->short_names += name.space == MR_NTFS_DOS;
    totals->paired_names += name.space == MR_NTFS_WIN32;
    totals->in_extend |= mr_ntfs_reference_number(name.parent_reference) == MR_NTFS_EXTEND;
    return NULL;
}

/* Returns what is wrong with the attribute, if anything. */
static const char *count_attribute(struct mr_ntfs_side *side, const struct mr_ntfs_attribute *first,
                                   size_t piece_count, struct totals *totals)
{
    if (first->type == 0 || first->type % 0x10 != 0 || first->type > MR_NTFS_AT_UTILITY)
        return "is of no known type";
    if (first->resident && piece_count > 1)
        return "is there twice";
    switch (first->type) {
    case MR_NTFS_AT_STANDARD:
        return first->resident ? count_standard(side, first->value, totals) : "is not resident";
    case MR_NTFS_AT_NAME:
        return first->resident ? count_name(first->value, totals) : "is not resident";
    case MR_NTFS_AT_INDEX_ROOT:
        totals->has_directory_index |= mr_ntfs_name_is(first->name, "$I30");
        return first->resident ? NULL : "is not resident";
    case MR_NTFS_AT_INDEX_BLOCKS:
        return first->resident ? "is resident" : NULL;
    case MR_NTFS_AT_DATA:
        totals->has_content |= !first->name.length;
        totals->size_bytes += first->name.length ? 0 : first->size_bytes;
        return NULL;
    default:
        return NULL;
    }
}

static size_t count_pieces(const struct mr_ntfs_checker *checker, size_t first)
{
    const struct mr_ntfs_attribute *pieces = checker->pieces.items + first;
    size_t count = 1;

    while (pieces->type != MR_NTFS_AT_NAME && first + count < checker->pieces.count &&
           pieces[count].type == pieces->type && mr_bytes_equal(pieces[count].name, pieces->name))
        count++;
    return count;
}

static int check_attributes(struct mr_ntfs_side *side, struct totals *totals)
{
    struct mr_ntfs_checker *checker = side->checker;
    const uint32_t number = side->loader.file.records[0].number;
    const bool with_indexes =
        checker->only_directory == MR_NONE || checker->only_directory == number;

    for (size_t at = 0, count; at < checker->pieces.count; at += count) {
        const struct mr_ntfs_attribute *first = &checker->pieces.items[at];

        count = count_pieces(checker, at);
        const char *fault = count_attribute(side, first, count, totals);

        if (fault)
            mr_ntfs_fault(side, "bad-attribute", number, "attribute 0x%" PRIx32 " %s", first->type,
                          fault);
        if (!first->resident && check_non_resident(side, first, count, totals))
            return -1;
        if (!fault && first->type == MR_NTFS_AT_INDEX_ROOT && with_indexes &&
            mr_ntfs_check_index(side, first))
            return -1;
    }
    return 0;
}

static void check_totals(struct mr_ntfs_side *side, const struct totals *totals)
{
    const struct mr_ntfs_record *base = &side->loader.file.records[0];
    const bool is_directory = base->flags & MR_NTFS_IS_DIRECTORY;
    const bool is_reserved = base->number > MR_NTFS_EXTEND && base->number < MR_NTFS_SYSTEM_FILES;

    if (!totals->has_standard && !is_reserved)
        mr_ntfs_fault(side, "bad-attribute", base->number, "it has no standard information");
    if (is_directory != totals->has_directory_index)
        mr_ntfs_fault(side, "bad-attribute", base->number, "it is a %s a directory's index",
                      is_directory ? "directory without" : "file with");
    if (!is_directory && !totals->has_content && !totals->in_extend && !is_reserved &&
        !(base->flags & IS_VIEW_INDEX))
        mr_ntfs_fault(side, "bad-attribute", base->number, "it is a file without content");
    if (totals->names != base->link_count || (!totals->names && !is_reserved))
        mr_ntfs_fault(side, "link-count", base->number,
                      "its link count is %" PRIu16 " and it has %" PRIu32 " names",
                      base->link_count, totals->names);
    if (is_directory && totals->names - totals->short_names > 1)
        mr_ntfs_fault(side, "link-count", base->number, "it is a directory with several names");
    if (totals->short_names > totals->paired_names)
        mr_ntfs_fault(side, "bad-attribute", base->number, "its 8.3 name has no long name");
}

static uint32_t count_short_names(const struct mr_ntfs_file *file)
{
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_file_name name;
    uint32_t count = 0;

    while (mr_ntfs_next_name(file, &cursor, &name))
        count += name.space == MR_NTFS_DOS || name.space == MR_NTFS_WIN32_AND_DOS;
    return count;
}

/*
 * A second 8.3 name puts no data at risk, so like a stale size it does not bar a restore. The check
 * before a commit objects only to those that the restore has added.
 */
static int check_short_names(struct mr_ntfs_side *side, const struct totals *totals)
{
    struct mr_ntfs_checker *checker = side->checker;
    const uint32_t number = side->loader.file.records[0].number;

    if (totals->names < 2 || side->is_past || checker->options->allow_stale_sizes)
        return 0;
    const uint32_t count = count_short_names(&side->loader.file);

    if (count < 2)
        return 0;
    if (checker->past.mft.record_count) {
        if (mr_ntfs_load(&checker->past.mft, number, &checker->aside, checker->error) == 0) {
            if (count <= count_short_names(&checker->aside.file))
                return 0;
        } else if (checker->error->cause == MR_E_NO_MEMORY) {
            return -1;
        }
    }
    mr_ntfs_fault(side, "short-names", number, "it has %" PRIu32 " 8.3 names, and may have one",
                  count);
    return 0;
}

static int check_file(struct mr_ntfs_side *side)
{
    struct mr_ntfs_checker *checker = side->checker;
    const struct mr_ntfs_file *file = &side->loader.file;
    struct totals totals = {0};
    uint64_t listing = 0;
    bool whole = !side->loader.incomplete;

    checker->pieces.count = 0;
    for (size_t i = 0; i < file->record_count; i++) {
        const int broken = gather_record(side, &file->records[i], &listing);

        if (broken < 0)
            return -1;
        whole &= !broken;
    }
    if (side->loader.list.count || side->loader.incomplete) {
        check_list(side, listing);
        MR_SORT(&checker->pieces, compare_pieces);
    }
    if (check_attributes(side, &totals))
        return -1;
    if (whole)
        check_totals(side, &totals);
    if (check_short_names(side, &totals))
        return -1;
    return mr_ntfs_tally_names(side, totals.size_bytes);
}

static bool is_in_scope(const struct mr_ntfs_side *side)
{
    const uint32_t directory = side->checker->only_directory;
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_attribute attribute;
    struct mr_ntfs_file_name name;

    if (directory == MR_NONE || side->loader.file.records[0].number == directory)
        return true;
    while (mr_ntfs_file_next(&side->loader.file, &cursor, &attribute)) {
        if (attribute.type == MR_NTFS_AT_NAME && attribute.resident &&
            mr_ntfs_file_name_parse(attribute.value, &name) &&
            mr_ntfs_reference_number(name.parent_reference) == directory)
            return true;
    }
    return false;
}

static void check_slot(struct mr_ntfs_side *side, uint32_t number,
                       const struct mr_ntfs_record *record)
{
    const bool in_use = record->flags & MR_NTFS_IN_USE;

    if (side->record_map.count && in_use != mr_ntfs_bit(&side->record_map, number))
        mr_ntfs_fault(side, "record-map", number, "it is %s, but marked %s in $MFT's bitmap",
                      in_use ? "in use" : "free", in_use ? "free" : "used");
    if (in_use && record->number != UINT32_MAX && record->number != number)
        mr_ntfs_fault(side, "bad-record", number, "it calls itself record %" PRIu32,
                      record->number);
    side->checker->verdict->records_checked += in_use && !side->is_past;
}

int mr_ntfs_check_record(struct mr_ntfs_side *side, uint32_t number, uint8_t *block)
{
    struct mr_ntfs_checker *checker = side->checker;
    const bool whole_volume = checker->only_directory == MR_NONE;
    struct mr_ntfs_record record;

    if (!block || !mr_ntfs_record_parse(block, side->mft.geometry.record_bytes, &record)) {
        if (whole_volume && (!block || mr_ntfs_bit(&side->record_map, number)))
            mr_ntfs_fault(side, block ? "bad-record" : "unreadable", number, "%s",
                          block ? "its header or its fix-ups are corrupt" : "it cannot be read");
        return 0;
    }
    if (whole_volume)
        check_slot(side, number, &record);
    if (!(record.flags & MR_NTFS_IN_USE))
        return 0;
    if (record.base_reference) {
        if (whole_volume)
            mr_ntfs_tally_link(side, number, extension_hash(record.base_reference), false);
        return 0;
    }
    const struct mr_ntfs_record as_written = record;

    record.number = number;
    if (mr_ntfs_load_extensions(&side->mft, &record, &side->loader, checker->error))
        return -1;
    if (!is_in_scope(side))
        return 0;
    if (!whole_volume)
        check_slot(side, number, &as_written);
    return check_file(side) ? -1 : 1;
}
