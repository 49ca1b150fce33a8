/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/check/check.h"

#include <inttypes.h>

#include "base/text.h"
#include "fs/ntfs/check/state.h"

struct lookup {
    const uint16_t *upcase;
    struct mr_bytes wanted;
    uint64_t found; /* a reference; 0 for none */
};

/* It looks at every entry, since the order may be the very thing that is wrong. */
static int match_name(void *context, uint64_t reference, const struct mr_ntfs_file_name *name)
{
    struct lookup *lookup = context;

    if (mr_bytes_equal(name->text, lookup->wanted) ||
        (!lookup->found &&
         mr_ntfs_collate_names(lookup->upcase, name->text, lookup->wanted, true) == 0))
        lookup->found = reference;
    return 0;
}

static int no_directory(const struct mr_ntfs_checker *checker)
{
    mr_error_set(checker->error, MR_E_NOT_FOUND, "the volume has no directory %s",
                 checker->options->path);
    return mr_advise(checker->error, "Give its path from the volume's root.");
}

/* Sets only_directory; it stays MR_NONE if a fault bars the way. */
static int resolve_path(struct mr_ntfs_checker *checker)
{
    const char *path = checker->options->path;
    uint8_t text[2 * MR_NTFS_MAX_NAME_UNITS];
    uint64_t number = MR_NTFS_ROOT;

    if (path[0] && path[1] == ':' && (!path[2] || path[2] == '\\'))
        path += 2;
    for (size_t length; *(path += strspn(path, "/\\")); path += length) {
        length = strcspn(path, "/\\");
        if (length == 1 && path[0] == '.')
            continue;
        const size_t units = mr_wtf8_to_utf16le((struct mr_bytes){(const uint8_t *)path, length},
                                                text, MR_NTFS_MAX_NAME_UNITS);
        struct lookup lookup = {checker->upcase, {text, 2 * units}, 0};

        if (units == SIZE_MAX)
            return no_directory(checker);
        if (mr_ntfs_directory_walk(&checker->now.mft, number, match_name, &lookup,
                                   checker->error) &&
            !lookup.found)
            return mr_ntfs_fault_from_error(&checker->now, "bad-index", number);
        if (!lookup.found)
            return no_directory(checker);
        number = mr_ntfs_reference_number(lookup.found);
        if (mr_ntfs_load(&checker->now.mft, number, &checker->aside, checker->error))
            return mr_ntfs_fault_from_error(&checker->now, "bad-record", number);
        if (!(checker->aside.file.records[0].flags & MR_NTFS_IS_DIRECTORY))
            return no_directory(checker);
    }
    if (mr_ntfs_load(&checker->now.mft, number, &checker->aside, checker->error))
        return mr_ntfs_fault_from_error(&checker->now, "bad-record", number);
    checker->only_directory = (uint32_t)number;
    return 0;
}

static int visit_record(void *context, uint32_t number, uint8_t *block, struct mr_error *error)
{
    (void)error;
    return mr_ntfs_check_record(context, number, block) < 0 ? -1 : 0;
}

/* Whether every record of the past MFT is still where it was. */
static bool only_grew(const struct mr_ntfs_mft *past, const struct mr_ntfs_mft *now)
{
    if (now->geometry.cluster_bytes != past->geometry.cluster_bytes ||
        now->geometry.cluster_count != past->geometry.cluster_count ||
        now->geometry.record_bytes != past->geometry.record_bytes ||
        now->record_count < past->record_count)
        return false;
    for (size_t i = 0; i < past->runs.count; i++) {
        const struct mr_run *was = &past->runs.items[i];
        const size_t at = mr_ntfs_runs_seek(&now->runs, was->logical_bytes);

        if (at == now->runs.count)
            return false;
        const struct mr_run *is = &now->runs.items[at];

        if (is->offset_bytes - is->logical_bytes != was->offset_bytes - was->logical_bytes ||
            is->logical_bytes + is->length_bytes < was->logical_bytes + was->length_bytes)
            return false;
    }
    return true;
}

/* Where the past cannot serve as a starting point, the whole volume is checked instead. */
static int open_past(struct mr_ntfs_checker *checker)
{
    const struct mr_check_options *options = checker->options;

    if (!options->before || !options->changed || options->path)
        return 0;
    if (mr_ntfs_mft_open(&checker->past.mft, options->before, checker->error))
        return checker->error->cause == MR_E_NO_MEMORY ? -1 : 0;
    checker->incremental = only_grew(&checker->past.mft, &checker->now.mft);
    return checker->incremental && checker->with_maps ? mr_ntfs_load_record_map(&checker->past) : 0;
}

/* Returns 1 if there is an MFT to go on with. */
static int open_present(struct mr_ntfs_checker *checker, struct mr_io *volume)
{
    const struct mr_ntfs_geometry *geometry = &checker->now.mft.geometry;

    if (mr_ntfs_mft_open(&checker->now.mft, volume, checker->error)) {
        if (checker->error->cause != MR_E_CORRUPT)
            return -1;
        mr_verdict_add(checker->verdict, "cannot-open", "%s", checker->error->what);
        return 0;
    }
    if (geometry->cluster_count > volume->size_bytes / geometry->cluster_bytes) {
        mr_verdict_add(checker->verdict, "boot-sector",
                       "the file system takes %" PRIu64 " bytes, and its volume has only %" PRIu64,
                       geometry->cluster_count * geometry->cluster_bytes, volume->size_bytes);
        return 0;
    }
    if (checker->now.mft.damaged)
        mr_ntfs_fault(&checker->now, "system-file", MR_NTFS_MFT,
                      "it can be followed only in part, or only from its mirror");
    checker->tallies = calloc((size_t)checker->now.mft.record_count + 1, sizeof *checker->tallies);
    return checker->tallies ? 1 : mr_fail_memory(checker->error);
}

static int run(struct mr_ntfs_checker *checker, struct mr_io *volume)
{
    const struct mr_check_options *options = checker->options;
    const int opened = open_present(checker, volume);

    if (opened <= 0)
        return opened;
    if (open_past(checker) || mr_ntfs_check_system(checker) ||
        (options->path && resolve_path(checker)))
        return -1;
    if (options->path && checker->only_directory == MR_NONE)
        return 0;
    if (checker->with_maps && mr_ntfs_load_record_map(&checker->now))
        return -1;
    if (checker->incremental ? mr_ntfs_check_changes(checker)
                             : mr_ntfs_mft_scan(&checker->now.mft, options->observer, visit_record,
                                                &checker->now, checker->error))
        return -1;
    if (mr_ntfs_check_links(checker))
        return -1;
    return checker->with_maps ? mr_ntfs_check_clusters(checker) : 0;
}

static void release_side(struct mr_ntfs_side *side)
{
    mr_ntfs_mft_release(&side->mft);
    mr_ntfs_loader_release(&side->loader);
    MR_RELEASE(&side->record_map);
    MR_RELEASE(&side->claims);
}

int mr_ntfs_check(struct mr_io *volume, const struct mr_check_options *options,
                  struct mr_verdict *verdict, struct mr_error *error)
{
    struct mr_ntfs_checker *checker = calloc(1, sizeof *checker);

    if (!checker)
        return mr_fail_memory(error);
    checker->options = options;
    checker->verdict = verdict;
    checker->error = error;
    checker->with_maps = options->level == MR_CHECK_FULL;
    checker->only_directory = MR_NONE;
    checker->now.checker = checker->past.checker = checker;
    checker->past.is_past = true;
    const int result = run(checker, volume);

    release_side(&checker->now);
    release_side(&checker->past);
    free(checker->tallies);
    free(checker->directories.items);
    mr_ranges_release(&checker->writable);
    mr_ntfs_secure_release(&checker->secure);
    free(checker->pieces.items);
    free(checker->runs.items);
    mr_ntfs_loader_release(&checker->aside);
    free(checker);
    return result;
}
