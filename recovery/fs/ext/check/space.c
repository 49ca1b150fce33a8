/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The descriptors, and what the inodes claim against the block bitmaps and the quota files. */
#include <inttypes.h>

#include "base/sort.h"
#include "fs/ext/check/state.h"
#include "fs/ext/read/bitmap.h"
#include "fs/ext/read/journal.h"

static bool keeps_tables_at_home(const struct mr_ext_volume *volume, uint32_t group)
{
    ext2_filsys fs = volume->fs;
    const uint64_t first = ext2fs_group_first_block2(fs, group);
    const uint64_t count = ext2fs_group_last_block2(fs, group) - first + 1;

    return ext2fs_block_bitmap_loc(fs, group) - first < count &&
           ext2fs_inode_bitmap_loc(fs, group) - first < count &&
           mr_fits(ext2fs_inode_table_loc(fs, group) - first, fs->inode_blocks_per_group, count);
}

void mr_ext_judge_descriptors(struct mr_ext_tally *now)
{
    const struct mr_ext_volume *volume = &now->volume;

    if (volume->block_count * volume->block_bytes > volume->io->size_bytes)
        mr_verdict_add(now->verdict, "superblock", "the file system is larger than its volume");
    if (volume->layout_is_broken)
        mr_verdict_add(now->verdict, "descriptor",
                       "bitmaps or inode tables overlap, or lie outside the volume");
    for (uint32_t group = 0; group < volume->fs->group_desc_count; group++) {
        if (!ext2fs_group_desc_csum_verify(volume->fs, group))
            mr_verdict_add(now->verdict, "descriptor", "group %u has a bad checksum", group);
        else if (!ext2fs_has_feature_flex_bg(volume->super) && !keeps_tables_at_home(volume, group))
            mr_verdict_add(now->verdict, "descriptor", "group %u has a table outside itself",
                           group);
    }
}

static int read_group(struct mr_ext_tally *tally, uint32_t group, uint8_t *bits,
                      struct mr_ranges *used, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &tally->volume;
    const uint32_t count = mr_ext_group_clusters(volume, group);
    const uint32_t counted = ext2fs_bg_free_blocks_count(volume->fs, group);

    if (mr_ext_cluster_bitmap(volume, group, bits, error)) {
        if (!mr_ext_is_damage(error))
            return -1;
        mr_verdict_add(tally->verdict, "bad-bitmap", "%s", error->what);
        return 0;
    }
    const uint32_t found = count - mr_ext_bits_count(bits, count);

    if (found != counted)
        mr_verdict_add(tally->verdict, "group-count", "group %u has %u free clusters and counts %u",
                       group, found, counted);
    return mr_ext_add_marked(volume, group, bits, used, error);
}

/* The boot block of a volume with 1 KiB blocks is in no group, and counts as used. */
static int read_bitmaps(struct mr_ext_tally *tally, struct mr_ranges *used, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &tally->volume;
    uint8_t *bits = malloc(volume->block_bytes);
    int status = bits ? mr_ranges_add(used, 0, mr_ext_group_offset(volume, 0), error)
                      : mr_fail_memory(error);

    for (uint32_t group = 0; status == 0 && group < volume->fs->group_desc_count; group++)
        status = read_group(tally, group, bits, used, error);
    free(bits);
    return status;
}

static int compare_uses(const void *a, const void *b)
{
    return MR_COMPARE(((const struct mr_ext_xattr_use *)a)->block,
                      ((const struct mr_ext_xattr_use *)b)->block);
}

/* Leaves each block once, with the references that no inode of the tally accounts for. */
static int claim_xattr_blocks(struct mr_ext_tally *tally, struct mr_error *error)
{
    struct mr_ext_xattr_use *uses = tally->xattr_uses.items;
    size_t kept = 0;

    MR_SORT(&tally->xattr_uses, compare_uses);
    for (size_t i = 0; i < tally->xattr_uses.count; i++) {
        if (!kept || uses[kept - 1].block != uses[i].block) {
            uses[kept++] = uses[i];
            if (mr_ext_claim_block(&tally->volume, uses[i].block, &tally->claims, error))
                return -1;
        }
        uses[kept - 1].references--;
    }
    tally->xattr_uses.count = kept;
    return 0;
}

static void judge_xattr_blocks(struct mr_ext_tally *now, const struct mr_ext_tally *before)
{
    for (size_t i = 0; i < now->xattr_uses.count; i++) {
        const struct mr_ext_xattr_use *use = &now->xattr_uses.items[i];
        const struct mr_ext_xattr_use *old =
            before->xattr_uses.count ? bsearch(use, before->xattr_uses.items,
                                               before->xattr_uses.count, sizeof *use, compare_uses)
                                     : NULL;

        if (use->references != (old ? old->references : 0))
            mr_verdict_add(now->verdict, "bad-attribute",
                           "attribute block %" PRIu64 " miscounts the inodes that share it",
                           use->block);
    }
}

static void report_range(struct mr_ext_tally *tally, const char *kind, struct mr_range range,
                         const char *what)
{
    mr_verdict_add(tally->verdict, kind, "blocks %" PRIu64 " to %" PRIu64 " %s",
                   range.start / tally->volume.block_bytes,
                   (range.end - 1) / tally->volume.block_bytes, what);
}

/* Makes a set of the claims, which must keep clear of each other and of `others`. */
static int unite_claims(struct mr_ext_tally *tally, const struct mr_ranges *others,
                        struct mr_ranges *claimed, struct mr_error *error)
{
    const bool may_share = ext2fs_has_feature_shared_blocks(tally->volume.super);
    uint64_t reach = 0;

    if (claim_xattr_blocks(tally, error))
        return -1;
    MR_SORT_BY(&tally->claims, struct mr_range, start, NULL);
    for (size_t i = 0; i < tally->claims.count; i++) {
        const struct mr_range claim = tally->claims.items[i];

        if (!may_share && (claim.start < reach ||
                           mr_ranges_overlap(others, claim.start, claim.end - claim.start)))
            report_range(tally, "cross-linked", claim, "are in part claimed twice");
        if (mr_ranges_add(claimed, claim.start, claim.end - claim.start, error))
            return -1;
        reach = MR_MAX(reach, claim.end);
    }
    mr_ranges_tidy(claimed);
    MR_RELEASE(&tally->claims);
    return 0;
}

static int report_difference(struct mr_ext_tally *tally, const struct mr_ranges *set,
                             const struct mr_ranges *less, const char *kind, const char *what,
                             struct mr_error *error)
{
    struct mr_ranges rest = {0};
    const bool failed =
        mr_ranges_unite(&rest, set, error) || mr_ranges_subtract(&rest, less, error);

    for (size_t i = 0; !failed && i < rest.count; i++)
        report_range(tally, kind, rest.items[i], what);
    mr_ranges_release(&rest);
    return failed ? -1 : 0;
}

/* Adds the blocks that are the file system's own though no inode, or no changed one, owns them. */
static int add_own(const struct mr_ext_volume *volume, bool with_journal, struct mr_ranges *own,
                   struct mr_error *error)
{
    struct mr_ext_journal journal = {0};
    struct mr_error ignored;
    int status = mr_ranges_unite(own, &volume->layout, error);

    if (status == 0 && ext2fs_has_feature_mmp(volume->super) &&
        volume->super->s_mmp_block < volume->block_count)
        status = mr_ranges_add(own, volume->super->s_mmp_block * volume->block_bytes,
                               volume->block_bytes, error);
    if (status == 0 && with_journal && mr_ext_journal_open(volume, &journal, &ignored) == 0)
        status = mr_ranges_add(own, mr_ext_map_find(&journal.map, 0), volume->block_bytes, error);
    mr_ext_journal_release(&journal);
    mr_ranges_tidy(own);
    mr_ranges_widen(own, volume->cluster_bytes);
    return status;
}

/* The overlay's blocks may be larger than the volume's, so only a comparison tells. */
static int report_if_different(struct mr_ext_tally *now, const struct mr_ext_tally *before,
                               struct mr_range range, struct mr_error *error)
{
    uint8_t old_bytes[EXT2_MIN_BLOCK_SIZE];
    uint8_t new_bytes[EXT2_MIN_BLOCK_SIZE];

    for (uint64_t at = range.start; at < range.end; at += sizeof old_bytes) {
        const size_t length = MR_MIN(sizeof old_bytes, range.end - at);

        if (mr_io_read(before->volume.io, at, old_bytes, length, error) ||
            mr_io_read(now->volume.io, at, new_bytes, length, error))
            return -1;
        if (memcmp(old_bytes, new_bytes, length) != 0) {
            report_range(now, "overwritten", range, "are in use and have been written to");
            break;
        }
    }
    return 0;
}

/* `others` is what the inodes that did not change own. */
static int judge_writes(struct mr_ext_tally *now, struct mr_ext_tally *before,
                        const struct mr_ranges *others, const struct mr_ranges *changed,
                        struct mr_error *error)
{
    struct mr_ranges *live = before->file_data;
    struct mr_ranges own = {0};
    int status = 0;

    mr_ranges_tidy(live);
    if (add_own(&before->volume, true, &own, error) || mr_ranges_unite(live, others, error) ||
        mr_ranges_subtract(live, &own, error) || mr_ranges_intersect(live, changed, error))
        status = -1;
    for (size_t i = 0; status == 0 && i < live->count; i++)
        status = report_if_different(now, before, live->items[i], error);
    mr_ranges_release(&own);
    return status;
}

/* What is in use without belonging to an inode of the tally. */
static int find_others(struct mr_ext_tally *now, struct mr_ext_tally *before,
                       const struct mr_ranges *changed, struct mr_ranges *others,
                       struct mr_error *error)
{
    struct mr_ranges claimed = {0};

    if (!changed)
        return add_own(&now->volume, false, others, error);
    const bool failed = unite_claims(before, others, &claimed, error) ||
                        read_bitmaps(before, others, error) ||
                        mr_ranges_subtract(others, &claimed, error) ||
                        judge_writes(now, before, others, changed, error);

    mr_ranges_release(&claimed);
    return failed ? -1 : 0;
}

static void judge_quota(struct mr_verdict *verdict, const struct mr_ext_quota *now,
                        const struct mr_ext_quota *before)
{
    static const struct mr_ext_quota_entry nothing;
    size_t next = 0;

    for (size_t i = 0; i < now->entries.count; i++) {
        const struct mr_ext_quota_entry *entry = &now->entries.items[i];

        while (next < before->entries.count && before->entries.items[next].id < entry->id)
            next++;
        const bool known =
            next < before->entries.count && before->entries.items[next].id == entry->id;
        const struct mr_ext_quota_entry *old = known ? &before->entries.items[next] : &nothing;

        if (entry->bytes != old->bytes || entry->inodes != old->inodes)
            mr_verdict_add(verdict, "quota", "the quota file in inode %u miscounts id %u",
                           now->inode, entry->id);
    }
}

int mr_ext_judge_space(struct mr_ext_tally *now, struct mr_ext_tally *before,
                       const struct mr_ranges *changed, struct mr_error *error)
{
    struct mr_ranges owned = {0};
    struct mr_ranges claimed = {0};
    struct mr_ranges marked = {0};
    const bool failed = find_others(now, before, changed, &owned, error) ||
                        unite_claims(now, &owned, &claimed, error) ||
                        mr_ranges_unite(&owned, &claimed, error) ||
                        read_bitmaps(now, &marked, error) ||
                        report_difference(now, &owned, &marked, "marked-free",
                                          "are in use and marked free", error) ||
                        report_difference(now, &marked, &owned, "leaked",
                                          "are marked used and have no owner", error);

    mr_ranges_release(&owned);
    mr_ranges_release(&claimed);
    mr_ranges_release(&marked);
    if (failed)
        return -1;
    judge_xattr_blocks(now, before);
    for (size_t kind = 0; kind < MR_EXT_QUOTA_KINDS; kind++)
        judge_quota(now->verdict, &now->quotas.kinds[kind], &before->quotas.kinds[kind]);
    return 0;
}
