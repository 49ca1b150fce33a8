/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/format.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/ext/read/bad_blocks.h"
#include "fs/ext/read/journal.h"
#include "fs/ext/write/settings.h"
#include "os/file.h"
#include "os/process.h"

/* What mke2fs cannot be asked for: states, and features that need more than a file to set up. */
#define KEPT_COMPAT (EXT2_LIB_FEATURE_COMPAT_SUPP & ~0x3U)
#define KEPT_INCOMPAT                                                                              \
    (EXT2_LIB_FEATURE_INCOMPAT_SUPP &                                                              \
     ~(EXT3_FEATURE_INCOMPAT_RECOVER | EXT3_FEATURE_INCOMPAT_JOURNAL_DEV |                         \
       EXT4_FEATURE_INCOMPAT_MMP))
#define KEPT_RO_COMPAT                                                                             \
    (EXT2_LIB_FEATURE_RO_COMPAT_SUPP &                                                             \
     ~(EXT4_FEATURE_RO_COMPAT_READONLY | EXT4_FEATURE_RO_COMPAT_SHARED_BLOCKS |                    \
       EXT4_FEATURE_RO_COMPAT_ORPHAN_PRESENT))

/* The words lie one after another in `text`, which has room for every option at once. */
struct command {
    const char *words[48];
    size_t count;
    char text[2048];
    size_t length;
};

static void begin_word(struct command *command, const char *flag)
{
    if (flag)
        command->words[command->count++] = flag;
    command->words[command->count++] = command->text + ++command->length;
}

/* Adds to the last word. */
static MR_PRINTF(2, 3) void append(struct command *command, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    command->length += (size_t)vsnprintf(command->text + command->length,
                                         sizeof command->text - command->length, format, arguments);
    va_end(arguments);
}

static void add_number(struct command *command, const char *flag, uint64_t number)
{
    begin_word(command, flag);
    append(command, "%" PRIu64, number);
}

static void add_features(struct command *command, const struct ext2_super_block *super)
{
    const uint32_t sets[] = {super->s_feature_compat & KEPT_COMPAT,
                             super->s_feature_incompat & KEPT_INCOMPAT,
                             super->s_feature_ro_compat & KEPT_RO_COMPAT};

    begin_word(command, "-O");
    append(command, "none");
    for (size_t set = 0; set < MR_COUNT(sets); set++) {
        for (unsigned bit = 0; bit < 32; bit++) {
            if (sets[set] >> bit & 1)
                append(command, ",FEATURE_%c%u", "CIR"[set], bit);
        }
    }
}

/* mke2fs is told the room for more descriptors as the size that the volume may grow to. */
static void add_room_to_grow(struct command *command, struct ext2_super_block *super,
                             uint64_t blocks)
{
    const uint64_t span =
        (uint64_t)super->s_blocks_per_group * (uint32_t)EXT2_DESC_PER_BLOCK(super);

    if (ext2fs_has_feature_resize_inode(super) && super->s_reserved_gdt_blocks &&
        !ext2fs_has_feature_bigalloc(super))
        append(command, ",resize=%" PRIu64,
               (mr_divide_up(blocks, span) + super->s_reserved_gdt_blocks) * span);
}

static void add_extended_options(struct command *command, struct ext2_super_block *super,
                                 uint64_t blocks)
{
    const uint32_t quotas[] = {super->s_usr_quota_inum, super->s_grp_quota_inum,
                               super->s_prj_quota_inum};
    static const char *const quota_names[] = {"usrquota", "grpquota", "prjquota"};
    const char *separator = ",quotatype=";

    begin_word(command, "-E");
    append(command, "nodiscard,lazy_itable_init=1,lazy_journal_init=1,root_owner=0:0");
    if (ext2fs_has_feature_64bit(super) && super->s_desc_size > EXT2_MIN_DESC_SIZE_64BIT)
        append(command, ",desc_size=%u", super->s_desc_size);
    if (ext2fs_has_feature_sparse_super2(super))
        append(command, ",num_backup_sb=%d", !!super->s_backup_bgs[0] + !!super->s_backup_bgs[1]);
    add_room_to_grow(command, super, blocks);
    if (super->s_raid_stride)
        append(command, ",stride=%u", super->s_raid_stride);
    if (super->s_raid_stripe_width)
        append(command, ",stripe_width=%u", super->s_raid_stripe_width);
    if (ext2fs_has_feature_casefold(super) && super->s_encoding_flags & EXT4_ENC_STRICT_MODE_FL)
        append(command, ",encoding=utf8,encoding_flags=strict");
    for (size_t i = 0; ext2fs_has_feature_quota(super) && i < MR_COUNT(quotas); i++) {
        if (quotas[i]) {
            append(command, "%s%s", separator, quota_names[i]);
            separator = ":";
        }
    }
}

static void add_geometry(struct command *command, struct ext2_super_block *super, uint64_t blocks)
{
    const uint64_t block_bytes = 1024U << super->s_log_block_size;
    const double old_blocks = (double)ext2fs_blocks_count(super);
    const uint64_t journal_bytes = super->s_jnl_blocks[16] | (uint64_t)super->s_jnl_blocks[15]
                                                                 << 32;
    /* mke2fs rounds down. Millionths, since a locale might print a comma in a fraction. */
    const uint64_t millionths =
        (uint64_t)MR_MIN(1e8 * ((double)ext2fs_r_blocks_count(super) + 0.5) / old_blocks, 5e7);

    add_number(command, "-b", block_bytes);
    add_number(command, "-I", EXT2_INODE_SIZE(super));
    add_number(command, "-N", (uint64_t)(super->s_inodes_count * ((double)blocks / old_blocks)));
    if (ext2fs_has_feature_bigalloc(super))
        add_number(command, "-C", UINT64_C(1024) << super->s_log_cluster_size);
    if (super->s_clusters_per_group < MR_MIN(8 * block_bytes, 65528))
        add_number(command, "-g", super->s_clusters_per_group);
    if (ext2fs_has_feature_flex_bg(super))
        add_number(command, "-G", UINT64_C(1) << MR_MIN(super->s_log_groups_per_flex, 30));
    begin_word(command, "-m");
    append(command, "%" PRIu64 ".%06" PRIu64, millionths / 1000000, millionths % 1000000);
    if (ext2fs_has_feature_journal(super) && !ext2fs_has_feature_fast_commit(super) &&
        journal_bytes % MR_MIB == 0 && journal_bytes >= 1024 * block_bytes &&
        journal_bytes < blocks * block_bytes / 3) {
        begin_word(command, "-J");
        append(command, "size=%" PRIu64, journal_bytes / MR_MIB);
    }
}

struct scratch {
    struct mr_io io;
    int fd;
};

static int read_scratch(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                        struct mr_error *error)
{
    if (pread(((struct scratch *)io)->fd, buffer, length, (off_t)offset_bytes) != (ssize_t)length)
        return mr_fail_errno(error, "cannot read %s", io->name);
    return 0;
}

static int write_scratch(struct mr_io *io, uint64_t offset_bytes, const void *buffer, size_t length,
                         struct mr_error *error)
{
    if (pwrite(((struct scratch *)io)->fd, buffer, length, (off_t)offset_bytes) != (ssize_t)length)
        return mr_fail_errno(error, "cannot write %s", io->name);
    return 0;
}

/*
 * The journal is not zeroed, since every byte written must first be saved for undo. It lies where
 * the old one did and has its UUID, so it starts at a sequence that no stale block will carry.
 */
static int start_journal_afresh(const struct mr_ext_volume *volume, struct mr_error *error)
{
    struct mr_ext_journal journal;
    int status = mr_ext_journal_open(volume, &journal, error);

    if (status == 0) {
        /* mke2fs has drawn the hash seed at random. */
        mr_put_be32(journal.super + MR_JBD_SEQUENCE, volume->super->s_hash_seed[0] >> 2 | 1U << 30);
        status = mr_ext_journal_store(volume, &journal, error);
    } else if (error->cause == MR_E_NOT_FOUND) {
        status = 0;
    }
    mr_ext_journal_release(&journal);
    return status;
}

/* The old hash must be in place before any directory is made, a carried one too. */
static int adjust(struct mr_io *io, const struct mr_volume *old, struct mr_error *error)
{
    struct mr_ext_volume volume;
    struct ext2_super_block saved;

    if (mr_ext_open(&volume, io, true, error))
        return -1;
    int status = start_journal_afresh(&volume, error);

    mr_ext_saved_super(old, &saved);
    mr_ext_take_hashing(volume.super, &saved);
    memcpy(volume.super->s_encrypt_pw_salt, saved.s_encrypt_pw_salt,
           sizeof saved.s_encrypt_pw_salt);
    volume.fs->flags &= ~EXT2_FLAG_MASTER_SB_ONLY;
    const errcode_t code = status ? 0 : ext2fs_flush(volume.fs);

    if (code)
        status = mr_ext_fail(&volume, code, "update", error);
    mr_ext_close(&volume);
    return status;
}

/* `bad_path` names a file of block numbers, or is NULL. */
static int run_mke2fs(const struct scratch *file, const struct mr_volume *old, const char *bad_path,
                      struct mr_error *error)
{
    struct command command = {.words = {"mke2fs", "-q", "-F", "-T", "default"}, .count = 5};
    const struct mr_io *scratch = &file->io;
    struct ext2_super_block super;

    if (ftruncate(file->fd, 0) || ftruncate(file->fd, (off_t)scratch->size_bytes))
        return mr_fail_errno(error, "cannot empty %s", scratch->name);
    mr_ext_saved_super(old, &super);
    if (!mr_ext_super_is_sane(&super))
        return mr_fail(error, MR_E_CORRUPT, "the superblock that the snapshot saved is corrupt");
    const uint64_t blocks =
        MR_MIN(ext2fs_blocks_count(&super), scratch->size_bytes >> (10 + super.s_log_block_size));

    add_geometry(&command, &super, blocks);
    add_features(&command, &super);
    add_extended_options(&command, &super, blocks);
    begin_word(&command, "-L");
    append(&command, "%.*s", EXT2_LEN_STR(super.s_volume_name));
    if (old->uuid[0]) {
        begin_word(&command, "-U");
        append(&command, "%.36s", old->uuid);
    }
    if (bad_path) {
        command.words[command.count++] = "-l";
        command.words[command.count++] = bad_path;
    }
    command.words[command.count++] = "--";
    command.words[command.count++] = scratch->name;
    add_number(&command, NULL, blocks);
    return mr_process_run(command.words, error);
}

/* Superblocks and descriptors cannot move, and mke2fs stops or miscounts if told to avoid them. */
static bool can_be_avoided(const struct mr_ext_volume *volume, uint64_t block)
{
    ext2_filsys fs = volume->fs;
    blk_t fixed = 0;

    if (block < volume->super->s_first_data_block)
        return false;
    const uint32_t group = ext2fs_group_of_blk2(fs, block);

    ext2fs_super_and_bgd_loc2(fs, group, NULL, NULL, NULL, &fixed);
    return block - ext2fs_group_first_block2(fs, group) >=
           mr_round_up(MR_MAX(fixed, fs->desc_blocks + 1) + 1, EXT2FS_CLUSTER_RATIO(fs));
}

/* One block of each bad cluster, for the volume that `io` holds. */
static int write_bad_blocks(struct mr_io *io, const struct mr_ranges *bad, int fd, const char *path,
                            struct mr_error *error)
{
    struct mr_ext_volume volume;
    uint64_t next = 0;
    int status = 0;

    if (mr_ext_open(&volume, io, false, error))
        return -1;
    for (size_t i = 0; status == 0 && i < bad->count; i++) {
        const uint64_t end = MR_MIN(mr_divide_up(bad->items[i].end, volume.block_bytes),
                                    MR_MIN(volume.block_count, UINT32_MAX));

        for (uint64_t block = MR_MAX(bad->items[i].start / volume.block_bytes, next);
             status == 0 && block < end; block = next) {
            if (can_be_avoided(&volume, block) && dprintf(fd, "%" PRIu64 "\n", block) < 0)
                status = mr_fail_errno(error, "cannot write %s", path);
            next = mr_round_up(block + 1, EXT2FS_CLUSTER_RATIO(volume.fs));
        }
    }
    mr_ext_close(&volume);
    return status;
}

/*
 * Formats again, now that the fixed places are known. If the tables do not fit between the bad
 * blocks they go where they would without, and the writer reports what it then cannot list.
 */
static int format_around(struct scratch *scratch, const struct mr_volume *old,
                         const struct mr_ranges *bad, struct mr_error *error)
{
    char path[MR_PATH_BYTES];

    snprintf(path, sizeof path, "%s-XXXXXX", scratch->io.name);
    const int fd = mkostemp(path, O_CLOEXEC);

    if (fd < 0)
        return mr_fail_errno(error, "cannot make %s", path);
    const bool failed =
        write_bad_blocks(&scratch->io, bad, fd, path, error) ||
        (run_mke2fs(scratch, old, path, error) && run_mke2fs(scratch, old, NULL, error));

    unlink(path);
    close(fd);
    return failed ? -1 : 0;
}

static int format(struct scratch *scratch, const struct mr_volume *old, struct mr_error *error)
{
    struct mr_ext_bad_list bad = {0};
    const bool failed = mr_ext_bad_list_load(old, 0, scratch->io.size_bytes, &bad, error) ||
                        run_mke2fs(scratch, old, NULL, error) ||
                        (bad.ranges.count && format_around(scratch, old, &bad.ranges, error)) ||
                        adjust(&scratch->io, old, error);

    mr_ranges_release(&bad.ranges);
    return failed ? -1 : 0;
}

int mr_ext_plan_format(struct mr_volume *plan, int64_t old_shift_bytes,
                       const struct mr_volume *present, int64_t present_shift_bytes,
                       struct mr_error *error)
{
    const size_t salt_at = SUPERBLOCK_OFFSET + offsetof(struct ext2_super_block, s_encrypt_pw_salt);
    struct mr_ext_bad_list bad = {0};
    const bool failed =
        mr_ext_bad_list_load(plan, old_shift_bytes, plan->size_bytes, &bad, error) ||
        (present &&
         mr_ext_bad_list_load(present, present_shift_bytes, plan->size_bytes, &bad, error));

    mr_ext_bad_list_save(&bad, plan);
    mr_ranges_release(&bad.ranges);
    /* The volume may have been given its salt after the snapshot's header was written. */
    if (present && mr_is_zero(plan->boot + salt_at, MR_EXT_SALT_BYTES))
        memcpy(plan->boot + salt_at, present->boot + salt_at, MR_EXT_SALT_BYTES);
    return failed ? -1 : 0;
}

int mr_ext_format(const char *scratch_path, const struct mr_volume *old, struct mr_error *error)
{
    struct scratch scratch = {{scratch_path, 0, read_scratch, write_scratch, NULL},
                              open(scratch_path, O_RDWR | O_CLOEXEC)};
    struct stat file;
    int status = 0;

    if (scratch.fd < 0)
        return mr_fail_errno(error, "cannot open %s", scratch_path);
    if (fstat(scratch.fd, &file)) {
        status = mr_fail_errno(error, "cannot examine %s", scratch_path);
    } else {
        scratch.io.size_bytes = (uint64_t)file.st_size;
        status = format(&scratch, old, error);
    }
    if (close(scratch.fd) && status == 0)
        status = mr_fail_errno(error, "cannot write %s", scratch_path);
    return status;
}
