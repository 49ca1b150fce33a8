/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/quota.h"

#include "base/sort.h"
#include "fs/ext/read/map.h"

/*
 * Block 0 is the header. Block 1 is the root of a tree of four levels, one for each byte of an id,
 * whose last level points at blocks of entries.
 */
#define BLOCK_BYTES 1024U
#define LEVELS 4
#define VERSION 1
#define MAX_FILE_BYTES (256 * MR_MIB)
#define BLOCK_COUNT_OFFSET 20
#define UNFILLED_BLOCK_OFFSET 28
#define ENTRY_COUNT_OFFSET 8
#define ENTRIES_OFFSET 16U
#define ENTRIES_PER_BLOCK ((BLOCK_BYTES - ENTRIES_OFFSET) / sizeof(struct mr_ext_quota_entry))

/* Its place in the sorted entries, where it is added if it is new. */
static struct mr_ext_quota_entry *entry_for(struct mr_ext_quota *quota, uint32_t id,
                                            struct mr_error *error)
{
    const size_t low = MR_SEEK_BY(&quota->entries, struct mr_ext_quota_entry, id, id);

    if (low < quota->entries.count && quota->entries.items[low].id == id)
        return &quota->entries.items[low];
    if (MR_RESERVE(&quota->entries, quota->entries.count + 1, error))
        return NULL;
    struct mr_ext_quota_entry *entry = &quota->entries.items[low];

    memmove(entry + 1, entry, (quota->entries.count++ - low) * sizeof *entry);
    *entry = (struct mr_ext_quota_entry){.id = id};
    return entry;
}

static int fail_corrupt(const struct mr_ext_quota *quota, struct mr_error *error)
{
    return mr_fail(error, MR_E_CORRUPT, "the quota file in inode %u is corrupt", quota->inode);
}

static int parse_entry(struct mr_ext_quota *quota, const uint8_t *block, uint32_t id,
                       struct mr_error *error)
{
    for (size_t i = 0; i < ENTRIES_PER_BLOCK; i++) {
        const uint8_t *stored = block + ENTRIES_OFFSET + i * sizeof(struct mr_ext_quota_entry);

        if (mr_le32(stored) != id || mr_is_zero(stored, sizeof(struct mr_ext_quota_entry)))
            continue;
        struct mr_ext_quota_entry *entry = entry_for(quota, id, error);

        if (!entry)
            return -1;
        memcpy(entry, stored, sizeof *entry);
        return 0;
    }
    return fail_corrupt(quota, error);
}

/* `visits` bounds the work on a tree whose blocks point at each other. */
static int parse_tree(struct mr_ext_quota *quota, struct mr_bytes file, uint32_t number, int level,
                      uint32_t id, size_t *visits, struct mr_error *error)
{
    if (number >= file.length / BLOCK_BYTES || ++*visits > file.length / 32)
        return fail_corrupt(quota, error);
    const uint8_t *block = file.data + (size_t)number * BLOCK_BYTES;

    if (level == LEVELS)
        return parse_entry(quota, block, id, error);
    for (uint32_t digit = 0; digit < 256; digit++) {
        const uint32_t child = mr_le32(block + 4 * digit);

        if (child && parse_tree(quota, file, child, level + 1, id << 8 | digit, visits, error))
            return -1;
    }
    return 0;
}

static int parse_file(struct mr_ext_quota *quota, const struct mr_ext_volume *volume,
                      struct mr_ext_inode inode, struct mr_error *error)
{
    const uint64_t size_bytes = EXT2_I_SIZE(inode.raw);
    size_t visits = 0;

    if (size_bytes < BLOCK_BYTES || size_bytes > MAX_FILE_BYTES)
        return fail_corrupt(quota, error);
    /* The root of an empty tree may lie past the end. */
    const size_t length = MR_MAX(size_bytes, 2 * BLOCK_BYTES);
    uint8_t *file = malloc(length);
    int status =
        file ? mr_ext_load_content(volume, inode, file, length, error) : mr_fail_memory(error);

    if (status == 0) {
        memcpy(quota->head, file, sizeof quota->head);
        status = mr_le32(file + 4) == VERSION
                     ? parse_tree(quota, (struct mr_bytes){file, length}, 1, 0, 0, &visits, error)
                     : fail_corrupt(quota, error);
    }
    free(file);
    return status;
}

int mr_ext_quotas_load(struct mr_ext_quotas *quotas, const struct mr_ext_volume *volume,
                       struct mr_error *error)
{
    const uint32_t inodes[] = {volume->super->s_usr_quota_inum, volume->super->s_grp_quota_inum,
                               volume->super->s_prj_quota_inum};

    *quotas = (struct mr_ext_quotas){.volume = volume};
    if (!ext2fs_has_feature_quota(volume->super))
        return 0;
    struct ext2_inode_large *raw = malloc(volume->inode_bytes);
    int status = raw ? 0 : mr_fail_memory(error);

    for (size_t kind = 0; status == 0 && kind < MR_EXT_QUOTA_KINDS; kind++) {
        const struct mr_ext_inode inode = {inodes[kind], raw};

        quotas->kinds[kind].inode = inode.number;
        if (inode.number && (mr_ext_inode_load(volume, inode, error) ||
                             parse_file(&quotas->kinds[kind], volume, inode, error)))
            status = -1;
    }
    free(raw);
    return status;
}

int mr_ext_quotas_charge(struct mr_ext_quotas *quotas, const struct ext2_inode_large *raw, int sign,
                         uint32_t inode_count, struct mr_error *error)
{
    const uint32_t ids[] = {inode_uid(*raw), inode_gid(*raw),
                            MR_EXT_HAS(quotas->volume, raw, i_projid) ? raw->i_projid : 0};

    for (size_t kind = 0; kind < MR_EXT_QUOTA_KINDS; kind++) {
        if (!quotas->kinds[kind].inode)
            continue;
        struct mr_ext_quota_entry *entry = entry_for(&quotas->kinds[kind], ids[kind], error);

        if (!entry)
            return -1;
        entry->bytes += (uint64_t)sign * mr_ext_inode_charged_bytes(quotas->volume, raw);
        entry->inodes += (uint64_t)sign * inode_count;
        quotas->kinds[kind].changed = true;
    }
    return 0;
}

static int add_block(struct mr_ext_quota_file *file, uint32_t *number, struct mr_error *error)
{
    if (MR_RESERVE(file, file->count + BLOCK_BYTES, error))
        return -1;
    memset(file->items + file->count, 0, BLOCK_BYTES);
    *number = (uint32_t)(file->count / BLOCK_BYTES);
    file->count += BLOCK_BYTES;
    return 0;
}

static int point_at(struct mr_ext_quota_file *file, uint32_t id, uint32_t target,
                    struct mr_error *error)
{
    uint32_t number = 1;

    for (int shift = 8 * (LEVELS - 1); shift >= 0; shift -= 8) {
        const size_t slot = (size_t)number * BLOCK_BYTES + 4 * (id >> shift & 0xFF);

        number = shift ? mr_le32(file->items + slot) : target;
        if (!number && add_block(file, &number, error))
            return -1;
        mr_put_le32(file->items + slot, number);
    }
    return 0;
}

int mr_ext_quota_render(const struct mr_ext_quota *quota, struct mr_ext_quota_file *file,
                        struct mr_error *error)
{
    uint32_t number = 0;

    while (file->count < 2 * BLOCK_BYTES) {
        if (add_block(file, &number, error))
            return -1;
    }
    for (size_t i = 0; i < quota->entries.count; i++) {
        struct mr_ext_quota_entry entry = quota->entries.items[i];
        const size_t place = i % ENTRIES_PER_BLOCK;

        if ((!place && add_block(file, &number, error)) || point_at(file, entry.id, number, error))
            return -1;
        uint8_t *block = file->items + (size_t)number * BLOCK_BYTES;

        /* All zeros would be a free slot, so the kernel marks such an entry in this way. */
        entry.inode_deadline += mr_is_zero(&entry, sizeof entry);
        memcpy(block + ENTRIES_OFFSET + place * sizeof entry, &entry, sizeof entry);
        mr_put_le16(block + ENTRY_COUNT_OFFSET, (uint16_t)(place + 1));
    }
    memcpy(file->items, quota->head, sizeof quota->head);
    mr_put_le32(file->items + BLOCK_COUNT_OFFSET, (uint32_t)(file->count / BLOCK_BYTES));
    mr_put_le32(file->items + UNFILLED_BLOCK_OFFSET,
                quota->entries.count % ENTRIES_PER_BLOCK ? number : 0);
    return 0;
}

void mr_ext_quotas_release(struct mr_ext_quotas *quotas)
{
    for (size_t kind = 0; kind < MR_EXT_QUOTA_KINDS; kind++)
        MR_RELEASE(&quotas->kinds[kind].entries);
}
