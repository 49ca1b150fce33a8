/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Adding a record's names to its tally, and taking off the index entries that name it. */
#include <inttypes.h>
#include <xxhash.h>

#include "base/text.h"
#include "fs/ntfs/check/state.h"

#define NAME_IS_DIRECTORY 0x10000000U

bool mr_ntfs_is_unbalanced(const struct mr_ntfs_tally *tally)
{
    return tally->links || (tally->sizes && !(tally->marks & MR_NTFS_UNSIZED));
}

bool mr_ntfs_next_name(const struct mr_ntfs_file *file, struct mr_ntfs_cursor *cursor,
                       struct mr_ntfs_file_name *name)
{
    struct mr_ntfs_attribute attribute;

    while (mr_ntfs_file_next(file, cursor, &attribute)) {
        if (attribute.type == MR_NTFS_AT_NAME && attribute.resident &&
            mr_ntfs_file_name_parse(attribute.value, name))
            return true;
    }
    return false;
}

bool mr_ntfs_name_is_checked(const struct mr_ntfs_checker *checker,
                             const struct mr_ntfs_file_name *name)
{
    return checker->only_directory == MR_NONE ||
           checker->only_directory == mr_ntfs_reference_number(name->parent_reference);
}

static void adjust(struct mr_ntfs_side *side, uint64_t number, struct mr_ntfs_tally by, bool add)
{
    struct mr_ntfs_checker *checker = side->checker;

    if (number >= checker->now.mft.record_count)
        return;
    struct mr_ntfs_tally *tally = &checker->tallies[number];

    checker->unbalanced_count -= mr_ntfs_is_unbalanced(tally);
    tally->links += add != side->is_past ? by.links : 0U - by.links;
    tally->sizes += add != side->is_past ? by.sizes : 0U - by.sizes;
    tally->marks |= side->is_past ? 0 : by.marks;
    checker->unbalanced_count += mr_ntfs_is_unbalanced(tally);
}

void mr_ntfs_tally_link(struct mr_ntfs_side *side, uint64_t number, uint32_t hash, bool add)
{
    adjust(side, number, (struct mr_ntfs_tally){.links = hash}, add);
}

static struct mr_ntfs_tally hash_name(uint64_t reference, const struct mr_ntfs_file_name *name,
                                      bool is_directory, uint64_t size_bytes)
{
    const uint64_t fields[] = {reference, name->parent_reference, name->space, is_directory};
    const uint64_t link = XXH3_64bits_withSeed(name->text.data, name->text.length,
                                               XXH3_64bits(fields, sizeof fields));

    return (struct mr_ntfs_tally){
        .links = (uint32_t)link,
        .sizes = (uint32_t)XXH3_64bits(&size_bytes, sizeof size_bytes),
    };
}

/* Windows updates only the link that a file was opened by, and its own files' entries never. */
static bool is_unsized(const struct mr_ntfs_checker *checker, const struct mr_ntfs_file *file)
{
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_file_name name;
    unsigned links = 0;

    if (checker->options->allow_stale_sizes || file->records[0].number < MR_NTFS_SYSTEM_FILES ||
        (file->records[0].flags & ~MR_NTFS_IN_USE))
        return true;
    while (mr_ntfs_next_name(file, &cursor, &name))
        links += name.space != MR_NTFS_DOS;
    return links > 1;
}

int mr_ntfs_tally_names(struct mr_ntfs_side *side, uint64_t size_bytes)
{
    struct mr_ntfs_checker *checker = side->checker;
    const struct mr_ntfs_file *file = &side->loader.file;
    const struct mr_ntfs_record *base = &file->records[0];
    const bool is_directory = base->flags & MR_NTFS_IS_DIRECTORY;
    const bool unsized = is_unsized(checker, file);
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_file_name name;
    uint64_t parent = 0;

    while (mr_ntfs_next_name(file, &cursor, &name)) {
        struct mr_ntfs_tally by =
            hash_name(mr_ntfs_reference_of(base), &name, is_directory, size_bytes);

        by.marks = unsized ? MR_NTFS_UNSIZED : 0;
        if (mr_ntfs_name_is_checked(checker, &name))
            adjust(side, base->number, by, true);
        parent = mr_ntfs_reference_number(name.parent_reference);
    }
    if (!is_directory || side->is_past ||
        (checker->only_directory != MR_NONE && checker->only_directory != base->number))
        return 0;
    checker->tallies[base->number].parent = (uint32_t)MR_MIN(parent, MR_NONE);
    checker->tallies[base->number].marks |= MR_NTFS_WALKED;
    return MR_PUSH(&checker->directories, base->number, checker->error);
}

static bool has_name(const struct mr_ntfs_file *file, const struct mr_ntfs_file_name *wanted)
{
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_file_name name;

    while (mr_ntfs_next_name(file, &cursor, &name)) {
        if (name.parent_reference == wanted->parent_reference && name.space == wanted->space &&
            mr_bytes_equal(name.text, wanted->text))
            return true;
    }
    return false;
}

static void report_entry(struct mr_ntfs_side *side, const char *kind, uint64_t reference,
                         const struct mr_ntfs_file_name *name, const char *what)
{
    uint8_t text[MR_MAX_NAME_BYTES];
    const size_t length = mr_utf16le_to_wtf8(name->text.data, name->text.length / 2, text);

    mr_ntfs_fault(side, kind, mr_ntfs_reference_number(name->parent_reference),
                  "its entry \"%.*s\", for record %" PRIu64 ", %s", (int)MR_MIN(length, 60), text,
                  mr_ntfs_reference_number(reference), what);
}

/* The transaction files, three levels down, stay open until Windows lets go of the volume. */
static bool lies_under_extend(const struct mr_ntfs_mft *mft, uint64_t directory)
{
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_record record;
    struct mr_ntfs_file_name name;
    struct mr_error ignored;

    for (unsigned level = 0; level < 2 && directory >= MR_NTFS_SYSTEM_FILES; level++) {
        struct mr_ntfs_cursor cursor = {0};

        if (mr_ntfs_mft_read(mft, directory, block, &record, &ignored) ||
            !mr_ntfs_next_name(&(struct mr_ntfs_file){&record, 1}, &cursor, &name))
            return false;
        directory = mr_ntfs_reference_number(name.parent_reference);
    }
    return directory == MR_NTFS_EXTEND;
}

/* Compares an entry with the suspect record that it names. */
static int diagnose_entry(struct mr_ntfs_side *side, uint64_t reference,
                          const struct mr_ntfs_file_name *name)
{
    struct mr_ntfs_checker *checker = side->checker;
    const uint64_t number = mr_ntfs_reference_number(reference);
    const struct mr_ntfs_file *file = &checker->aside.file;
    struct mr_ntfs_attribute content;

    if (mr_ntfs_load(&side->mft, number, &checker->aside, checker->error)) {
        report_entry(side, "dangling-entry", reference, name, "names no file");
        return checker->error->cause == MR_E_NO_MEMORY ? -1 : 0;
    }
    if (mr_ntfs_reference_of(file->records) != reference || !has_name(file, name)) {
        report_entry(side, "dangling-entry", reference, name, "names another file");
        return 0;
    }
    checker->tallies[number].links++;
    if (!(name->file_flags & NAME_IS_DIRECTORY) != !(file->records->flags & MR_NTFS_IS_DIRECTORY))
        report_entry(side, "bad-index", reference, name, "has the wrong type");
    else if (!is_unsized(checker, file) && mr_ntfs_file_find(file, MR_NTFS_AT_DATA, "", &content) &&
             content.size_bytes != name->size_bytes &&
             !lies_under_extend(&side->mft, mr_ntfs_reference_number(name->parent_reference)))
        report_entry(side, "stale-size", reference, name, "has another size than the file");
    return 0;
}

int mr_ntfs_tally_entry(struct mr_ntfs_side *side, uint64_t reference,
                        const struct mr_ntfs_file_name *name)
{
    struct mr_ntfs_checker *checker = side->checker;
    const uint64_t number = mr_ntfs_reference_number(reference);

    if (number >= checker->now.mft.record_count) {
        if (!checker->diagnosing)
            report_entry(side, "dangling-entry", reference, name, "lies beyond the MFT");
        return 0;
    }
    if (checker->diagnosing)
        return checker->tallies[number].marks & MR_NTFS_SUSPECT
                   ? diagnose_entry(side, reference, name)
                   : 0;
    adjust(side, number,
           hash_name(reference, name, name->file_flags & NAME_IS_DIRECTORY, name->size_bytes),
           false);
    return 0;
}
