/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Whether records and directories agree about names, and every directory hangs from the root. */
#include <inttypes.h>

#include "fs/ntfs/check/state.h"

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
    while (loaded > 0 && mr_ntfs_next_name(&checker->now.loader.file, &cursor, &name)) {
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
    while (mr_ntfs_next_name(&checker->now.loader.file, &cursor, &name))
        names += mr_ntfs_name_is_checked(checker, &name);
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
        if (mr_ntfs_is_unbalanced(&checker->tallies[i]) && name_suspect(checker, i))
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
        tally->parent = loaded && mr_ntfs_next_name(&checker->now.loader.file, &cursor, &name)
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
