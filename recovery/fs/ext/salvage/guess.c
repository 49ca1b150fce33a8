/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A format as ext overwrites every superblock of an ext volume of the same size, and with them the
 * UUID that seeds the checksums. But a CRC can be run backwards: each old inode tells which seed it
 * was summed with, and those of one volume agree.
 */
#include "fs/ext/read/map.h"
#include "fs/ext/salvage/state.h"

#define CRC32C_POLYNOMIAL 0x82F63B78U
/* Inodes are handed out from the start of a table, so a sample from there tells enough. */
#define SAMPLED_SLOTS 128U
#define SAMPLED_GROUPS 256U
#define MAX_BALLOTS 64U
#define ANCHOR_WEIGHT 1000U

/* Inodes that were summed with one seed, or not at all. */
struct ballot {
    bool summed;
    uint32_t residue;
    uint32_t votes;
    uint32_t anchors; /* directories whose "." confirms their number, and so the layout */
};

struct poll {
    struct mr_ext_volume *volume;
    struct ballot ballots[MAX_BALLOTS];
    size_t count;
    struct mr_ext_map map;
};

/* What mke2fs was asked for, or for `present`, whatever the volume there now has. */
struct guess {
    bool present;
    bool ext4;
    uint8_t log_block_size;
    uint16_t inode_bytes;
};

static const struct guess guesses[] = {
    {true, false, 0, 0},   {false, true, 2, 256},  {false, false, 2, 256}, {false, false, 2, 128},
    {false, true, 0, 256}, {false, false, 0, 256}, {false, true, 0, 128},  {false, false, 0, 128},
};

/* A CRC is linear: the stored one less the one from seed 0 is the seed, shifted through. */
static uint32_t seed_of(uint32_t residue, uint32_t inode_bytes)
{
    const uint32_t summed_bytes = 2 * sizeof(uint32_t) + inode_bytes; /* number and generation */

    for (uint32_t bit = 0; bit < 8 * summed_bytes; bit++)
        residue = residue >> 31 ? (residue ^ CRC32C_POLYNOMIAL) << 1 | 1 : residue << 1;
    return residue;
}

static void use_seed(struct mr_ext_volume *volume, bool summed, uint32_t seed)
{
    ext2fs_clear_feature_metadata_csum(volume->super);
    if (summed)
        ext2fs_set_feature_metadata_csum(volume->super);
    volume->checksums = summed;
    volume->fs->csum_seed = seed;
}

static bool is_anchor(struct poll *poll, struct mr_ext_inode inode)
{
    struct mr_error ignored;
    uint8_t head[10];

    if (!LINUX_S_ISDIR(inode.raw->i_mode))
        return false;
    /* A map that is damaged further on still gives the first block. */
    (void)mr_ext_map_read(poll->volume, inode, &poll->map, &ignored);
    return mr_ext_map_load(poll->volume, &poll->map, 0, head, sizeof head, &ignored) == 0 &&
           mr_le32(head) == inode.number && head[6] == 1 && head[8] == '.';
}

static int vote(void *context, struct mr_ext_inode inode, struct mr_error *error)
{
    struct poll *poll = context;
    struct ballot cast = {0};
    size_t index = 0;

    (void)error;
    if (!mr_ext_is_plausible(poll->volume, inode))
        return 0;
    /* The 16 bits of a small inode's checksum say too little. */
    if (MR_EXT_HAS(poll->volume, inode.raw, i_checksum_hi) &&
        (inode.raw->i_checksum_lo || inode.raw->i_checksum_hi))
        cast =
            (struct ballot){.summed = true, .residue = mr_ext_inode_residue(poll->volume, inode)};
    while (index < poll->count && (poll->ballots[index].summed != cast.summed ||
                                   poll->ballots[index].residue != cast.residue))
        index++;
    if (index == MAX_BALLOTS)
        return 0;
    if (index == poll->count)
        poll->ballots[poll->count++] = cast;
    poll->ballots[index].votes++;
    poll->ballots[index].anchors += is_anchor(poll, inode);
    return 0;
}

static int pass_over(void *context, uint32_t first, uint32_t count, struct mr_error *error)
{
    (void)context;
    (void)first;
    (void)count;
    (void)error;
    return 0;
}

static uint64_t weight_of(const struct ballot *ballot)
{
    return (uint64_t)ballot->anchors * ANCHOR_WEIGHT + MR_MIN(ballot->votes, ANCHOR_WEIGHT - 1);
}

/* The first of a group's slots that the file system there now has not written over. */
static uint32_t first_visible(const struct mr_ext_site *site, const struct mr_ext_volume *volume,
                              uint32_t group)
{
    const uint32_t per_group = volume->super->s_inodes_per_group;
    const uint64_t table = mr_ext_inode_offset(volume, group * per_group + 1);

    if (site->journal_bytes || !mr_ranges_overlap(&site->written, table, 1))
        return 0;
    const uint64_t end = site->written.items[mr_ranges_seek(&site->written, table)].end;

    return (uint32_t)MR_MIN(mr_divide_up(end - table, volume->inode_bytes), per_group);
}

static int take_poll(const struct mr_ext_site *site, struct mr_ext_volume *volume,
                     const struct mr_salvage_options *options, struct ballot *winner,
                     struct mr_error *error)
{
    struct poll poll = {.volume = volume};
    const struct mr_ext_visitor visitor = {&poll, vote, pass_over};
    const uint32_t groups = volume->fs->group_desc_count;
    int status = 0;

    use_seed(volume, true, 0);
    for (uint32_t group = 0;
         status == 0 && group < (options->sweep ? groups : MR_MIN(groups, SAMPLED_GROUPS));
         group++) {
        const uint32_t first = first_visible(site, volume, group);
        const uint32_t end = MR_MIN(volume->super->s_inodes_per_group, first + SAMPLED_SLOTS);

        if (mr_check_cancel(options->observer, error) ||
            mr_ext_scan_table(volume, group, first, end, &visitor, error))
            status = -1;
    }
    *winner = (struct ballot){0};
    for (size_t i = 0; i < poll.count; i++) {
        if (weight_of(&poll.ballots[i]) > weight_of(winner))
            *winner = poll.ballots[i];
    }
    mr_ext_map_release(&poll.map);
    return status;
}

/* The bytes for each inode in the mke2fs.conf of e2fsprogs 1.47. */
static uint64_t inode_ratio(uint64_t size_bytes)
{
    if (size_bytes < 512 * MR_MIB)
        return size_bytes < 3 * MR_MIB ? 8192 : 4096;
    if (size_bytes < 4096 * MR_GIB)
        return 16384;
    return size_bytes < 16384 * MR_GIB ? 32768 : 65536;
}

static void fill_parameters(const struct guess *guess, uint64_t size_bytes,
                            struct ext2_super_block *super)
{
    const uint64_t blocks = mr_round_down(size_bytes, 4096) >> (10 + guess->log_block_size);

    *super = (struct ext2_super_block){
        .s_rev_level = EXT2_DYNAMIC_REV,
        .s_log_block_size = guess->log_block_size,
        .s_inode_size = guess->inode_bytes,
        .s_inodes_count = (uint32_t)MR_MIN(size_bytes / inode_ratio(size_bytes), UINT32_MAX),
        .s_feature_compat = EXT2_FEATURE_COMPAT_EXT_ATTR | EXT2_FEATURE_COMPAT_DIR_INDEX |
                            (blocks >> 32 ? 0 : EXT2_FEATURE_COMPAT_RESIZE_INODE),
        .s_feature_incompat = EXT2_FEATURE_INCOMPAT_FILETYPE,
        .s_feature_ro_compat =
            EXT2_FEATURE_RO_COMPAT_SPARSE_SUPER | EXT2_FEATURE_RO_COMPAT_LARGE_FILE,
    };
    if (guess->ext4) {
        super->s_feature_compat |= EXT3_FEATURE_COMPAT_HAS_JOURNAL;
        super->s_feature_incompat |= EXT3_FEATURE_INCOMPAT_EXTENTS | EXT4_FEATURE_INCOMPAT_64BIT |
                                     EXT4_FEATURE_INCOMPAT_FLEX_BG;
        super->s_feature_ro_compat |= EXT4_FEATURE_RO_COMPAT_HUGE_FILE |
                                      EXT4_FEATURE_RO_COMPAT_DIR_NLINK |
                                      EXT4_FEATURE_RO_COMPAT_EXTRA_ISIZE;
        super->s_desc_size = EXT2_MIN_DESC_SIZE_64BIT;
        super->s_log_groups_per_flex = 4;
    }
    ext2fs_blocks_count_set(super, blocks);
}

/* MR_E_NOT_FOUND, or damage, when the guess cannot be right. */
static int open_guess(struct mr_ext_site *site, const struct guess *guess, uint64_t size_bytes,
                      struct mr_ext_volume *volume, struct mr_error *error)
{
    struct ext2_super_block parameters;

    if (guess->present) {
        if (mr_ext_open(volume, &site->window.io, false, error))
            return -1;
        volume->io = &site->mask.io;
    } else {
        /* mke2fs picks 1 KiB blocks only for small volumes. */
        if (size_bytes < MR_MIB || (!guess->log_block_size && size_bytes >= 512 * MR_MIB) ||
            (!guess->ext4 && size_bytes >= 16384 * MR_GIB))
            return mr_fail(error, MR_E_NOT_FOUND, "mke2fs makes no such volume");
        fill_parameters(guess, size_bytes, &parameters);
        if (mr_ext_open_guess(volume, &site->mask.io, &parameters, error))
            return -1;
    }
    memset(volume->super->s_uuid, 0, sizeof volume->super->s_uuid);
    memset(volume->super->s_volume_name, 0, sizeof volume->super->s_volume_name);
    volume->super->s_prj_quota_inum = volume->super->s_orphan_file_inum = 0;
    return 0;
}

/* The old volume is taken to have been as large as the one there now, or to have filled the gap. */
static uint64_t likely_size(struct mr_ext_site *site, const struct mr_salvage_options *options)
{
    uint64_t size_bytes = site->mask.io.size_bytes;
    struct mr_volume present;
    enum mr_condition condition;
    struct mr_error ignored;

    if (mr_ext_describe(&site->window.io, &present, &condition, &ignored) == 0)
        return present.formatted_bytes;
    /* mke2fs puts the journal near the middle, so the gap must leave room behind that. */
    for (size_t i = 0; i < options->start_count; i++) {
        if (options->starts_bytes[i] >
            site->start_bytes + MR_MAX(MR_MIB, site->journal_bytes / 2 * 3))
            size_bytes = MR_MIN(size_bytes, options->starts_bytes[i] - site->start_bytes);
    }
    return size_bytes;
}

/* Copies fit a volume wherever it is taken to start, so this is what shows the start to be right.
 */
static bool has_place_for_journal(const struct mr_ext_volume *volume, uint64_t journal_bytes)
{
    const uint64_t block = journal_bytes / volume->block_bytes;

    return journal_bytes && journal_bytes % volume->block_bytes == 0 &&
           mr_ext_may_own(volume, block, 1) &&
           ((block - volume->super->s_first_data_block) % volume->super->s_blocks_per_group == 0 ||
            !mr_ext_may_own(volume, block - 1, 1));
}

/* The inodes that only the journal has left vote too. */
static int poll_with_journal(const struct mr_ext_site *site, struct mr_ext_volume *volume,
                             const struct mr_salvage_options *options, struct ballot *winner,
                             struct mr_error *error)
{
    const struct mr_ext_history_request request = {NULL, site->journal_bytes, true,
                                                   options->observer};
    struct mr_ext_history history;

    if (!has_place_for_journal(volume, site->journal_bytes))
        return take_poll(site, volume, options, winner, error);
    int status = mr_ext_history_open(&history, volume, &request, error);

    history.moment = MR_EXT_JOURNAL_END;
    volume->io = &history.io;
    if (status == 0)
        status = take_poll(site, volume, options, winner, error);
    volume->io = history.disk;
    mr_ext_history_release(&history);
    return status;
}

int mr_ext_salvage_by_guess(struct mr_ext_site *site, const struct mr_salvage_options *options,
                            struct mr_candidates *candidates, struct mr_error *error)
{
    const uint64_t size_bytes = likely_size(site, options);
    const struct guess *best = NULL;
    struct ballot leader = {0};
    struct mr_ext_volume volume;

    for (const struct guess *guess = guesses; guess < guesses + MR_COUNT(guesses); guess++) {
        struct ballot ballot;

        if (open_guess(site, guess, size_bytes, &volume, error)) {
            if (error->cause == MR_E_NO_MEMORY)
                return -1;
            continue;
        }
        const int status = poll_with_journal(site, &volume, options, &ballot, error);

        mr_ext_close(&volume);
        if (status)
            return -1;
        /* Without a directory to confirm it, only the layout there now and a shared seed will do.
         */
        if ((ballot.anchors || (guess->present && ballot.summed && ballot.votes > 1)) &&
            weight_of(&ballot) > weight_of(&leader)) {
            leader = ballot;
            best = guess;
        }
    }
    if (!best)
        return 0;
    if (open_guess(site, best, size_bytes, &volume, error))
        return -1;
    use_seed(&volume, leader.summed, seed_of(leader.residue, volume.inode_bytes));
    if (!has_place_for_journal(&volume, site->journal_bytes))
        site->journal_bytes = 0;
    const int status = mr_ext_salvage_tables(site, &volume, options, candidates, error);

    mr_ext_close(&volume);
    return status;
}
