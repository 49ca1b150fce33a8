/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The three ways of choosing inodes to check: all, those that changed, or one directory's. */
#include "fs/ext/check/check.h"

#include "fs/ext/check/state.h"
#include "fs/ext/read/bitmap.h"
#include "fs/ext/read/journal.h"

struct checker {
    const struct mr_check_options *options;
    struct mr_ext_tally now;
    struct mr_ext_tally before;
    struct mr_verdict past_faults; /* nobody asks: that volume is known to be clean */
    struct mr_ranges old_file_data;
    struct mr_meter meter;
    /* For the group in hand: */
    uint8_t *bits;
    uint8_t *old_bits;
    uint8_t *chosen;
    bool has_bits;
    int64_t directory_count;
    struct ext2_inode_large *raw;
};

static bool is_directory(const struct ext2_inode_large *raw)
{
    return raw->i_links_count && LINUX_S_ISDIR(raw->i_mode);
}

static uint32_t slot_of(const struct checker *checker, uint32_t number)
{
    return (number - 1) % checker->now.volume.super->s_inodes_per_group;
}

static void judge_bit(struct checker *checker, struct mr_ext_inode inode)
{
    const bool used =
        inode.raw->i_links_count || inode.number < EXT2_FIRST_INO(checker->now.volume.super);

    if (checker->has_bits && used != mr_ext_bit(checker->bits, slot_of(checker, inode.number)))
        mr_verdict_add(checker->now.verdict, "record-map", "inode %u is %s", inode.number,
                       used ? "in use and marked free" : "free and marked used");
}

static int examine_slot(void *context, struct mr_ext_inode inode, struct mr_error *error)
{
    struct checker *checker = context;

    judge_bit(checker, inode);
    checker->directory_count += is_directory(inode.raw);
    return mr_ext_examine(&checker->now, inode, error);
}

static int examine_if_changed(void *context, struct mr_ext_inode inode, struct mr_error *error)
{
    struct checker *checker = context;
    const struct mr_ext_inode old = {inode.number, checker->raw};

    if (mr_ext_bit(checker->old_bits, slot_of(checker, inode.number))) {
        if (mr_ext_inode_load(&checker->before.volume, old, error))
            return -1;
        if (memcmp(old.raw, inode.raw, checker->now.volume.inode_bytes) == 0) {
            judge_bit(checker, inode);
            return 0;
        }
        checker->directory_count -= is_directory(old.raw);
        if (mr_ext_examine(&checker->before, old, error))
            return -1;
    }
    return examine_slot(checker, inode, error);
}

static int report_unreadable(void *context, uint32_t first, uint32_t count, struct mr_error *error)
{
    struct checker *checker = context;

    mr_error_prefix(error, "it and the %u after it", count - 1);
    return mr_ext_fault_from_error(&checker->now, "descriptor", first, error);
}

static int start_group(struct checker *checker, uint32_t group, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &checker->now.volume;
    const uint32_t all = volume->super->s_inodes_per_group;

    checker->directory_count = 0;
    checker->has_bits = false;
    if (!checker->now.counts_space)
        return 0;
    if (mr_ext_inode_bitmap(volume, group, checker->bits, error)) {
        mr_verdict_add(checker->now.verdict, "bad-bitmap", "%s", error->what);
        return mr_ext_is_damage(error) ? 0 : -1;
    }
    checker->has_bits = true;
    if (all - mr_ext_bits_count(checker->bits, all) !=
        ext2fs_bg_free_inodes_count(volume->fs, group))
        mr_verdict_add(checker->now.verdict, "group-count", "group %u miscounts its free inodes",
                       group);
    if (mr_ext_bits_find(checker->bits, mr_ext_group_watermark(volume, group), all, true) != all)
        mr_verdict_add(checker->now.verdict, "record-map",
                       "group %u marks inodes in the part of its table that it calls unused",
                       group);
    return 0;
}

static int report_if_stale(void *context, struct mr_ext_inode inode, struct mr_error *error)
{
    const struct checker *checker = context;

    (void)error;
    if (inode.raw->i_links_count)
        mr_verdict_add(checker->now.verdict, "stale-inode",
                       "inode %u is left from an earlier file system, behind its group's last one",
                       inode.number);
    return 0;
}

/* They do no harm while the descriptor holds, and e2fsprogs leaves them too: no reason to refuse.
 */
static int find_stale_inodes(struct checker *checker, uint32_t group, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &checker->now.volume;
    const struct mr_ext_volume *before = &checker->before.volume;
    const struct mr_ext_visitor visitor = {checker, report_if_stale, report_unreadable};
    const uint32_t watermark = mr_ext_group_watermark(volume, group);
    const uint32_t end = mr_ext_slot_block_end(volume, watermark);

    if (end == watermark || !checker->now.counts_space || checker->options->allow_stale_sizes ||
        (before->fs && mr_ext_group_watermark(before, group) == watermark))
        return 0;
    return mr_ext_scan_table(volume, group, watermark, end, &visitor, error);
}

static int end_group(struct checker *checker, uint32_t group, struct mr_error *error)
{
    if (checker->now.counts_space &&
        checker->directory_count != ext2fs_bg_used_dirs_count(checker->now.volume.fs, group))
        mr_verdict_add(checker->now.verdict, "group-count", "group %u miscounts its directories",
                       group);
    return find_stale_inodes(checker, group, error);
}

static int examine_group(struct checker *checker, uint32_t group, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &checker->now.volume;
    const struct mr_ext_visitor visitor = {checker, examine_slot, report_unreadable};
    /* Without a watermark, reading every table whole would take hours on a large volume. */
    const uint32_t end = ext2fs_has_group_desc_csum(volume->fs)
                             ? mr_ext_group_watermark(volume, group)
                             : mr_ext_group_slots_to_read(volume, group, checker->chosen);

    if (start_group(checker, group, error) ||
        mr_ext_scan_table(volume, group, 0, end, &visitor, error))
        return -1;
    return end_group(checker, group, error);
}

static bool group_has_changed(const struct checker *checker, uint32_t group)
{
    const struct mr_ext_volume *volume = &checker->now.volume;
    const struct mr_ranges *changed = checker->options->changed;
    ext2_filsys old = checker->before.volume.fs;
    ext2_filsys fs = volume->fs;

    return mr_ranges_overlap(changed, ext2fs_inode_table_loc(fs, group) * volume->block_bytes,
                             (uint64_t)fs->inode_blocks_per_group * volume->block_bytes) ||
           mr_ranges_overlap(changed, ext2fs_inode_bitmap_loc(fs, group) * volume->block_bytes,
                             volume->block_bytes) ||
           memcmp(ext2fs_group_desc(fs, fs->group_desc, group),
                  ext2fs_group_desc(old, old->group_desc, group), EXT2_DESC_SIZE(fs->super)) != 0;
}

/* The slots that were written, whose bit has changed, or that the watermark has passed. */
static void choose_slots(struct checker *checker, uint32_t group)
{
    const struct mr_ext_volume *volume = &checker->now.volume;
    const struct mr_ranges *changed = checker->options->changed;
    const uint64_t unit = volume->inode_bytes;
    const uint64_t start = ext2fs_inode_table_loc(volume->fs, group) * volume->block_bytes;
    const uint64_t end = start + volume->super->s_inodes_per_group * unit;

    for (uint32_t i = 0; i < volume->block_bytes; i++)
        checker->chosen[i] = checker->has_bits ? checker->bits[i] ^ checker->old_bits[i] : 0;
    mr_ext_bits_fill(checker->chosen, mr_ext_group_watermark(&checker->before.volume, group),
                     mr_ext_group_watermark(volume, group), true);
    for (size_t i = mr_ranges_seek(changed, start);
         i < changed->count && changed->items[i].start < end; i++)
        mr_ext_bits_fill(
            checker->chosen, (uint32_t)((MR_MAX(changed->items[i].start, start) - start) / unit),
            (uint32_t)mr_divide_up(MR_MIN(changed->items[i].end, end) - start, unit), true);
}

static int examine_changes(struct checker *checker, uint32_t group, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &checker->now.volume;
    const struct mr_ext_visitor visitor = {checker, examine_if_changed, report_unreadable};
    const uint32_t limit = mr_ext_group_watermark(volume, group);

    if (!group_has_changed(checker, group))
        return 0;
    if (start_group(checker, group, error) ||
        mr_ext_inode_bitmap(&checker->before.volume, group, checker->old_bits, error))
        return -1;
    checker->directory_count = ext2fs_bg_used_dirs_count(checker->before.volume.fs, group);
    choose_slots(checker, group);
    for (uint32_t first = mr_ext_bits_find(checker->chosen, 0, limit, true); first < limit;) {
        const uint32_t end = mr_ext_bits_find(checker->chosen, first, limit, false);

        if (mr_ext_scan_table(volume, group, first, end, &visitor, error))
            return -1;
        first = mr_ext_bits_find(checker->chosen, end, limit, true);
    }
    return end_group(checker, group, error);
}

static int load_quotas(struct mr_ext_tally *tally, struct mr_error *error)
{
    if (mr_ext_quotas_load(&tally->quotas, &tally->volume, error) == 0)
        return 0;
    mr_verdict_add(tally->verdict, "quota", "%s", error->what);
    mr_ext_quotas_release(&tally->quotas);
    tally->quotas = (struct mr_ext_quotas){.volume = &tally->volume};
    return mr_ext_is_damage(error) ? 0 : -1;
}

static int check_journal(struct mr_ext_tally *tally, struct mr_error *error)
{
    struct mr_ext_journal journal;
    const int status = mr_ext_journal_open(&tally->volume, &journal, error);

    mr_ext_journal_release(&journal);
    if (status == 0 || error->cause == MR_E_NOT_FOUND)
        return 0;
    return mr_ext_fault_from_error(tally, "system-file", tally->volume.super->s_journal_inum,
                                   error);
}

static bool has_same_layout(const struct mr_ext_volume *a, const struct mr_ext_volume *b)
{
    if (a->block_count != b->block_count || a->block_bytes != b->block_bytes ||
        a->cluster_bytes != b->cluster_bytes || a->inode_bytes != b->inode_bytes ||
        a->super->s_inodes_count != b->super->s_inodes_count ||
        a->fs->group_desc_count != b->fs->group_desc_count ||
        EXT2_DESC_SIZE(a->super) != EXT2_DESC_SIZE(b->super))
        return false;
    for (uint32_t group = 0; group < a->fs->group_desc_count; group++) {
        if (ext2fs_inode_table_loc(a->fs, group) != ext2fs_inode_table_loc(b->fs, group))
            return false;
    }
    return true;
}

/* Leaves the old volume closed where only a full check will do. */
static int open_before(struct checker *checker, struct mr_error *error)
{
    struct mr_ext_tally *before = &checker->before;

    if (!checker->options->before || !checker->options->changed || !checker->now.counts_space)
        return 0;
    if (mr_ext_open(&before->volume, checker->options->before, false, error))
        return -1;
    if (has_same_layout(&before->volume, &checker->now.volume))
        return load_quotas(before, error);
    mr_ext_close(&before->volume);
    return 0;
}

static int check_volume(struct checker *checker, struct mr_error *error)
{
    struct mr_ext_tally *now = &checker->now;
    const uint32_t groups = now->volume.fs->group_desc_count;
    int status = 0;

    mr_ext_judge_descriptors(now);
    if (open_before(checker, error) ||
        (now->counts_space && (load_quotas(now, error) || check_journal(now, error))))
        return -1;
    const bool incremental = checker->before.volume.fs != NULL;

    mr_meter_start(&checker->meter, checker->options->observer, "Checking the file system",
                   MR_UNIT_ITEMS, groups);
    for (uint32_t group = 0; status == 0 && group < groups; group++) {
        if ((incremental ? examine_changes : examine_group)(checker, group, error) ||
            mr_meter_add(&checker->meter, 1, error))
            status = -1;
    }
    mr_meter_finish(&checker->meter);
    if (status || mr_ext_examine_directories(now, checker->options->observer, error) ||
        (incremental && mr_ext_examine_directories(&checker->before, NULL, error)))
        return -1;
    mr_ext_judge_links(now, &checker->before);
    MR_RELEASE(&now->strays);
    MR_RELEASE(&now->inodes);
    if (!now->counts_space)
        return 0;
    return mr_ext_judge_space(now, &checker->before, incremental ? checker->options->changed : NULL,
                              error);
}

struct lookup {
    uint32_t flags;
    uint8_t key[MR_FOLDED_BYTES];
    size_t length;
    uint32_t found;
};

static int match_entry(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    struct lookup *lookup = context;
    uint8_t key[MR_FOLDED_BYTES];

    (void)error;
    if (mr_ext_fold_name(lookup->flags, entry->name, key) == lookup->length &&
        memcmp(key, lookup->key, lookup->length) == 0)
        lookup->found = entry->inode;
    return 0;
}

static int resolve(const struct mr_ext_volume *volume, const char *path, struct mr_ext_inode *inode,
                   struct mr_error *error)
{
    struct lookup lookup = {.found = EXT2_ROOT_INO};
    const struct mr_ext_entry_visitor visitor = {&lookup, match_entry};

    for (const char *rest = path;;) {
        inode->number = lookup.found;
        if (inode->number && mr_ext_inode_load(volume, *inode, error))
            return -1;
        if (!inode->number || !is_directory(inode->raw))
            return mr_fail(error, MR_E_NOT_FOUND, "%s has no directory %s", volume->io->name, path);
        rest += strspn(rest, "/");
        const struct mr_bytes name = {(const uint8_t *)rest, strcspn(rest, "/")};

        if (!name.length)
            return 0;
        rest += name.length;
        lookup.found = 0;
        lookup.flags = inode->raw->i_flags;
        lookup.length = mr_ext_fold_name(lookup.flags, name, lookup.key);
        if (mr_ext_visit_directory(volume, *inode, &visitor, error) && !lookup.found)
            return -1;
    }
}

static int check_child(struct checker *checker, struct mr_ext_reference reference,
                       struct mr_error *error)
{
    struct mr_ext_tally *now = &checker->now;
    const struct mr_ext_inode inode = {reference.inode, checker->raw};

    if (mr_ext_inode_load(&now->volume, inode, error))
        return mr_ext_fault_from_error(now, "bad-record", inode.number, error);
    if (!inode.raw->i_links_count || mr_ext_inode_is_hidden(&now->volume, inode))
        mr_verdict_add(now->verdict, "dangling-entry",
                       "directory %u names inode %u, which is not in use", reference.directory,
                       inode.number);
    else if (reference.type && reference.type != mr_ext_entry_type(inode.raw->i_mode))
        mr_verdict_add(now->verdict, "wrong-type", "directory %u has the wrong type for inode %u",
                       reference.directory, inode.number);
    return mr_ext_examine(now, inode, error);
}

static int check_path(struct checker *checker, struct mr_error *error)
{
    struct mr_ext_tally *now = &checker->now;
    struct mr_ext_inode inode = {0, checker->raw};

    if (resolve(&now->volume, checker->options->path, &inode, error))
        return mr_ext_fault_from_error(now, "bad-directory", inode.number, error);
    if (mr_ext_examine(now, inode, error) || mr_ext_examine_directories(now, NULL, error))
        return -1;
    for (size_t i = 0; i < now->strays.count; i++) {
        if (now->strays.items[i].kind == MR_EXT_BY_NAME &&
            (check_child(checker, now->strays.items[i], error) ||
             mr_check_cancel(checker->options->observer, error)))
            return -1;
    }
    return 0;
}

static int run_check(struct checker *checker, struct mr_io *io, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &checker->now.volume;

    if (mr_ext_open(&checker->now.volume, io, false, error)) {
        if (error->cause != MR_E_CORRUPT)
            return -1;
        mr_verdict_add(checker->now.verdict, "cannot-open", "%s", error->what);
        return 0;
    }
    checker->bits = malloc((size_t)3 * volume->block_bytes);
    checker->raw = malloc(volume->inode_bytes);
    if (!checker->bits || !checker->raw)
        return mr_fail_memory(error);
    checker->old_bits = checker->bits + volume->block_bytes;
    checker->chosen = checker->old_bits + volume->block_bytes;
    return checker->options->path ? check_path(checker, error) : check_volume(checker, error);
}

int mr_ext_check(struct mr_io *io, const struct mr_check_options *options,
                 struct mr_verdict *verdict, struct mr_error *error)
{
    struct checker *checker = calloc(1, sizeof *checker);

    if (!checker)
        return mr_fail_memory(error);
    checker->options = options;
    checker->now.verdict = verdict;
    checker->now.counts_space = options->level == MR_CHECK_FULL && !options->path;
    checker->before.verdict = &checker->past_faults;
    checker->before.counts_space = true;
    checker->before.file_data = &checker->old_file_data;
    const int status = run_check(checker, io, error);

    mr_ext_tally_release(&checker->now);
    mr_ext_tally_release(&checker->before);
    mr_ranges_release(&checker->old_file_data);
    free(checker->bits);
    free(checker->raw);
    free(checker);
    return status;
}
