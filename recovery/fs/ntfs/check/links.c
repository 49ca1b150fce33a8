/* Whether records and directories agree about names, and every directory hangs from the root. */
#include <inttypes.h>
#include <xxhash.h>

#include "base/text.h"
#include "fs/ntfs/check/state.h"

#define NAME_IS_DIRECTORY 0x10000000U

static bool is_unbalanced(const struct mr_ntfs_tally *tally)
{
    return tally->links || (tally->sizes && !(tally->marks & MR_NTFS_UNSIZED));
}

static void adjust(struct mr_ntfs_side *side, uint64_t number, struct mr_ntfs_tally by, bool add)
{
    struct mr_ntfs_checker *checker = side->checker;

    if (number >= checker->now.mft.record_count)
        return;
    struct mr_ntfs_tally *tally = &checker->tallies[number];

    checker->unbalanced_count -= is_unbalanced(tally);
    tally->links += add != side->is_past ? by.links : 0U - by.links;
    tally->sizes += add != side->is_past ? by.sizes : 0U - by.sizes;
    tally->marks |= side->is_past ? 0 : by.marks;
    checker->unbalanced_count += is_unbalanced(tally);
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

static bool next_name(const struct mr_ntfs_file *file, struct mr_ntfs_cursor *cursor,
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

static bool counts(const struct mr_ntfs_checker *checker, const struct mr_ntfs_file_name *name)
{
    return checker->only_directory == MR_NONE ||
           checker->only_directory == mr_ntfs_reference_number(name->parent_reference);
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
    while (next_name(file, &cursor, &name))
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

    while (next_name(file, &cursor, &name)) {
        struct mr_ntfs_tally by =
            hash_name(mr_ntfs_reference_of(base), &name, is_directory, size_bytes);

        by.marks = unsized ? MR_NTFS_UNSIZED : 0;
        if (counts(checker, &name))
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

    while (next_name(file, &cursor, &name)) {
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
            !next_name(&(struct mr_ntfs_file){&record, 1}, &cursor, &name))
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

/* Returns 1 with the file in the present side's loader, or 0 if the record holds none. */
static int try_load(struct mr_ntfs_checker *checker, uint64_t number)
{
    if (mr_ntfs_load(&checker->now.mft, number, &checker->now.loader, checker->error) == 0)
        return 1;
    return checker->error->cause == MR_E_NO_MEMORY ? -1 : 0;
}

/* All of a suspect's entries must be seen, also those in directories that did not change. */
static int name_suspect(struct mr_ntfs_checker *checker, uint32_t number)
{
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_file_name name;
    const int loaded = checker->incremental ? try_load(checker, number) : 0;

    checker->tallies[number].links = 0;
    checker->tallies[number].marks |= MR_NTFS_SUSPECT;
    while (loaded > 0 && next_name(&checker->now.loader.file, &cursor, &name)) {
        const uint64_t parent = mr_ntfs_reference_number(name.parent_reference);

        if (parent < checker->now.mft.record_count)
            checker->tallies[parent].marks |= MR_NTFS_WALKED;
    }
    return loaded < 0 ? -1 : 0;
}

static int walk_again(struct mr_ntfs_checker *checker, uint32_t number)
{
    const int loaded = try_load(checker, number);
    struct mr_ntfs_attribute root;

    if (loaded <= 0 ||
        !mr_ntfs_file_find(&checker->now.loader.file, MR_NTFS_AT_INDEX_ROOT, "$I30", &root) ||
        !root.resident)
        return loaded < 0 ? -1 : 0;
    if (mr_check_cancel(checker->options->observer, checker->error))
        return -1;
    return mr_ntfs_check_index(&checker->now, &root);
}

static int judge_extension(struct mr_ntfs_checker *checker, uint32_t number)
{
    const struct mr_ntfs_file *base = &checker->now.loader.file;
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_record record;

    if (mr_ntfs_mft_read(&checker->now.mft, number, block, &record, checker->error) ||
        !(record.flags & MR_NTFS_IN_USE))
        return 0;
    const int loaded = try_load(checker, mr_ntfs_reference_number(record.base_reference));

    for (size_t i = 1; loaded > 0 && i < base->record_count; i++) {
        if (base->records[i].number == number &&
            mr_ntfs_reference_of(base->records) == record.base_reference)
            return 0;
    }
    mr_ntfs_fault(&checker->now, "attribute-list", number,
                  "it extends record %" PRIu64 ", which does not list it",
                  mr_ntfs_reference_number(record.base_reference));
    return loaded < 0 ? -1 : 0;
}

static int judge_suspect(struct mr_ntfs_checker *checker, uint32_t number)
{
    const int loaded = try_load(checker, number);
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_file_name name;
    uint32_t names = 0;

    if (loaded <= 0)
        return loaded < 0 ? -1 : judge_extension(checker, number);
    while (next_name(&checker->now.loader.file, &cursor, &name))
        names += counts(checker, &name);
    if (checker->tallies[number].links < names)
        mr_ntfs_fault(&checker->now, "unindexed", number,
                      "%" PRIu32 " of its names %s in no directory's index",
                      names - checker->tallies[number].links,
                      names - checker->tallies[number].links == 1 ? "is" : "are");
    return 0;
}

static int diagnose(struct mr_ntfs_checker *checker)
{
    const uint32_t count = checker->now.mft.record_count;

    checker->diagnosing = true;
    for (uint32_t i = 0; i < count; i++) {
        if (is_unbalanced(&checker->tallies[i]) && name_suspect(checker, i))
            return -1;
    }
    for (uint32_t i = 0; i < count; i++) {
        if ((checker->tallies[i].marks & MR_NTFS_WALKED) && walk_again(checker, i))
            return -1;
    }
    for (uint32_t i = 0; i < count; i++) {
        if ((checker->tallies[i].marks & MR_NTFS_SUSPECT) && judge_suspect(checker, i))
            return -1;
    }
    return 0;
}

/* Sets `*parent` to MR_NONE where the way up ends. Another part reports why it does. */
static int find_parent(struct mr_ntfs_checker *checker, uint32_t number, uint32_t *parent)
{
    struct mr_ntfs_tally *tally = &checker->tallies[number];
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_file_name name;

    if (!tally->parent) {
        const int loaded = try_load(checker, number);

        if (loaded < 0)
            return -1;
        tally->parent = loaded && next_name(&checker->now.loader.file, &cursor, &name)
                            ? (uint32_t)name.parent_reference
                            : MR_NONE;
    }
    *parent = tally->parent < checker->now.mft.record_count ? tally->parent : MR_NONE;
    return 0;
}

static int climb(struct mr_ntfs_checker *checker, uint32_t start)
{
    struct mr_ntfs_tally *tallies = checker->tallies;
    uint32_t at = start;

    while (at != MR_NONE && at != MR_NTFS_ROOT && !(tallies[at].marks & MR_NTFS_ON_PATH)) {
        tallies[at].marks |= MR_NTFS_ON_PATH;
        if (find_parent(checker, at, &at))
            return -1;
    }
    if (at != MR_NONE && at != MR_NTFS_ROOT && !(tallies[at].marks & MR_NTFS_ROOTED))
        mr_ntfs_fault(&checker->now, "unreachable", at, "it is a directory inside itself");
    for (at = start; at < checker->now.mft.record_count &&
                     (tallies[at].marks & (MR_NTFS_ON_PATH | MR_NTFS_ROOTED)) == MR_NTFS_ON_PATH;
         at = tallies[at].parent)
        tallies[at].marks |= MR_NTFS_ROOTED;
    return 0;
}

int mr_ntfs_check_links(struct mr_ntfs_checker *checker)
{
    if (checker->unbalanced_count && diagnose(checker))
        return -1;
    for (size_t i = 0; i < checker->directories.count; i++) {
        if (climb(checker, checker->directories.items[i]))
            return -1;
    }
    return 0;
}
