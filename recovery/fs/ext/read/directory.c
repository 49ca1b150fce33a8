/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/directory.h"

#include "fs/ext/read/xattr.h"

#define TAIL_BYTES ((uint32_t)sizeof(struct ext2_dir_entry_tail))

/* 65536 does not fit the field. */
static uint32_t record_length(const struct mr_ext_volume *volume, const uint8_t *entry)
{
    const uint32_t stored = mr_le16(entry + 4);

    return volume->block_bytes == 65536 && (stored == 0 || stored == 65535) ? 65536 : stored;
}

int mr_ext_visit_entries(const struct mr_ext_volume *volume, struct mr_bytes block,
                         const struct mr_ext_entry_visitor *visitor, struct mr_error *error)
{
    for (size_t at = 0, length; at < block.length; at += length) {
        const uint8_t *raw = block.data + at;

        length =
            mr_fits(at, EXT2_DIR_ENTRY_HEADER_LEN, block.length) ? record_length(volume, raw) : 0;
        if (length < 12 || length % 4 || !mr_fits(at, length, block.length) ||
            EXT2_DIR_ENTRY_HEADER_LEN + (size_t)raw[6] > length)
            return mr_fail(error, MR_E_CORRUPT, "a directory entry has an impossible length");
        const struct mr_ext_entry entry = {
            mr_le32(raw), raw[7], {raw + EXT2_DIR_ENTRY_HEADER_LEN, raw[6]}};

        if (!entry.inode)
            continue;
        if (!entry.name.length || entry.inode > volume->super->s_inodes_count)
            return mr_fail(error, MR_E_CORRUPT, "a directory entry has no name or no inode");
        if (visitor->visit(visitor->context, &entry, error))
            return -1;
    }
    return 0;
}

static size_t needed_length(const uint8_t *entry)
{
    return (size_t)mr_round_up(EXT2_DIR_ENTRY_HEADER_LEN + (size_t)entry[6], 4);
}

static bool looks_like_entry(const struct mr_ext_volume *volume, const uint8_t *raw, size_t room)
{
    const uint8_t *name = raw + EXT2_DIR_ENTRY_HEADER_LEN;

    return room >= 12 && raw[6] && needed_length(raw) <= room && mr_le32(raw) &&
           mr_le32(raw) <= volume->super->s_inodes_count && record_length(volume, raw) % 4 == 0 &&
           record_length(volume, raw) >= needed_length(raw) && raw[7] < EXT2_FT_MAX &&
           !memchr(name, 0, raw[6]) && !memchr(name, '/', raw[6]);
}

int mr_ext_visit_slack(const struct mr_ext_volume *volume, struct mr_bytes block,
                       const struct mr_ext_entry_visitor *visitor, struct mr_error *error)
{
    for (size_t at = 0, end; at + 12 <= block.length; at = end) {
        end = at + record_length(volume, block.data + at);
        if (end < at + 12 || end > block.length)
            break;
        for (at += needed_length(block.data + at); at < end; at += 4) {
            const uint8_t *raw = block.data + at;

            if (!looks_like_entry(volume, raw, end - at))
                continue;
            const struct mr_ext_entry entry = {
                mr_le32(raw), raw[7], {raw + EXT2_DIR_ENTRY_HEADER_LEN, raw[6]}};

            if (visitor->visit(visitor->context, &entry, error))
                return -1;
            at += needed_length(raw) - 4;
        }
    }
    return 0;
}

int mr_ext_visit_inline(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                        const struct mr_ext_entry_visitor *visitor, struct mr_error *error)
{
    const uint8_t type = ext2fs_has_feature_filetype(volume->super) ? EXT2_FT_DIR : 0;
    const struct mr_ext_entry self = {inode.number, type, mr_bytes_of(".")};
    const struct mr_ext_entry parent = {inode.raw->i_block[0], type, mr_bytes_of("..")};
    const struct mr_bytes head = {(const uint8_t *)&inode.raw->i_block[1],
                                  MR_EXT_I_BLOCK_BYTES - EXT4_INLINE_DATA_DOTDOT_SIZE};
    struct mr_bytes tail;

    if (visitor->visit(visitor->context, &self, error) ||
        visitor->visit(visitor->context, &parent, error) ||
        mr_ext_visit_entries(volume, head, visitor, error))
        return -1;
    if (!mr_ext_inline_tail((struct mr_bytes){(const uint8_t *)inode.raw, volume->inode_bytes},
                            &tail))
        return mr_fail(error, MR_E_CORRUPT, "its inline data is missing");
    return mr_ext_visit_entries(volume, tail, visitor, error);
}

static int visit_run(const struct mr_ext_volume *volume, uint32_t seed, const struct mr_run *run,
                     uint8_t *block, const struct mr_ext_entry_visitor *visitor,
                     struct mr_error *error)
{
    for (uint64_t at = 0; !run->unwritten && at < run->length_bytes; at += volume->block_bytes) {
        if (mr_io_read(volume->io, run->offset_bytes + at, block, volume->block_bytes, error))
            return -1;
        if (!mr_ext_directory_checksum_ok(volume, seed, block))
            return mr_fail(error, MR_E_CORRUPT, "a directory block has a bad checksum");
        if (mr_ext_visit_entries(volume, (struct mr_bytes){block, volume->block_bytes}, visitor,
                                 error))
            return -1;
    }
    return 0;
}

int mr_ext_visit_directory(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                           const struct mr_ext_entry_visitor *visitor, struct mr_error *error)
{
    if (inode.raw->i_flags & EXT4_INLINE_DATA_FL)
        return mr_ext_visit_inline(volume, inode, visitor, error);
    struct mr_ext_map map = {0};
    uint8_t *block = malloc(volume->block_bytes);
    int status = block ? mr_ext_map_read(volume, inode, &map, error) : mr_fail_memory(error);

    for (size_t i = 0; status == 0 && i < map.runs.count; i++)
        status = visit_run(volume, mr_ext_inode_seed(volume, inode), &map.runs.items[i], block,
                           visitor, error);
    mr_ext_map_release(&map);
    free(block);
    return status;
}

uint32_t mr_ext_index_limit(const struct mr_ext_volume *volume, uint32_t index_offset)
{
    const size_t tail_bytes = volume->checksums ? sizeof(struct ext2_dx_tail) : 0;

    return (uint32_t)((volume->block_bytes - index_offset - tail_bytes) /
                      sizeof(struct ext2_dx_entry));
}

uint32_t mr_ext_index_offset(const struct mr_ext_volume *volume, const uint8_t *block)
{
    const struct ext2_dx_root_info *info = (const void *)(block + MR_EXT_ROOT_INFO_OFFSET);
    uint32_t offset;

    if (record_length(volume, block) == volume->block_bytes && !mr_le32(block) && !block[6])
        offset = MR_EXT_NODE_INDEX_OFFSET;
    else if (record_length(volume, block) == 12 &&
             record_length(volume, block + 12) == volume->block_bytes - 12 &&
             !info->reserved_zero && info->info_length == sizeof *info)
        offset = MR_EXT_ROOT_INDEX_OFFSET;
    else
        return 0;
    const struct ext2_dx_countlimit *index = (const void *)(block + offset);

    return index->limit == mr_ext_index_limit(volume, offset) && index->count <= index->limit
               ? offset
               : 0;
}

/* Leaves and index nodes both end in their checksum. False for a block with no place for one. */
static bool checksum_of(const struct mr_ext_volume *volume, uint32_t seed, const uint8_t *block,
                        uint32_t *checksum)
{
    const uint32_t offset = mr_ext_index_offset(volume, block);
    const uint8_t *end = block + volume->block_bytes;

    if (offset) {
        const struct ext2_dx_countlimit *index = (const void *)(block + offset);
        uint8_t tail[sizeof(struct ext2_dx_tail)] = {0};

        memcpy(tail, end - sizeof tail, sizeof(uint32_t));
        seed = mr_ext_crc(seed, block, offset + index->count * sizeof(struct ext2_dx_entry));
        *checksum = mr_ext_crc(seed, tail, sizeof tail);
        return true;
    }
    const struct ext2_dir_entry_tail *tail = (const void *)(end - TAIL_BYTES);

    if (tail->det_reserved_zero1 || tail->det_rec_len != TAIL_BYTES ||
        tail->det_reserved_name_len != EXT2_DIR_NAME_LEN_CSUM)
        return false;
    *checksum = mr_ext_crc(seed, block, volume->block_bytes - TAIL_BYTES);
    return true;
}

bool mr_ext_directory_checksum_ok(const struct mr_ext_volume *volume, uint32_t seed,
                                  const uint8_t *block)
{
    uint32_t checksum;

    return !volume->checksums || (checksum_of(volume, seed, block, &checksum) &&
                                  checksum == mr_le32(block + volume->block_bytes - 4));
}

void mr_ext_directory_set_checksum(const struct mr_ext_volume *volume, uint32_t seed,
                                   uint8_t *block)
{
    uint32_t checksum;

    if (volume->checksums && checksum_of(volume, seed, block, &checksum))
        mr_put_le32(block + volume->block_bytes - 4, checksum);
}

bool mr_ext_is_foldable(const struct ext2fs_nls_table *table, struct mr_bytes name)
{
    char text[EXT2_NAME_LEN + 4] = {0};
    char *invalid;

    if (!table || name.length > EXT2_NAME_LEN)
        return false;
    memcpy(text, name.data, name.length);
    return ext2fs_check_encoded_name(table, text, name.length, &invalid) == 0;
}

int mr_ext_hash_name(const struct mr_ext_volume *volume, uint8_t version, uint32_t directory_flags,
                     struct mr_bytes name, uint64_t *hash, struct mr_error *error)
{
    const struct ext2fs_nls_table *table = volume->fs->encoding;
    const bool folded = directory_flags & EXT4_CASEFOLD_FL && mr_ext_is_foldable(table, name);
    const bool is_unsigned =
        version <= EXT2_HASH_TEA && volume->super->s_flags & EXT2_FLAGS_UNSIGNED_HASH;
    ext2_dirhash_t major;
    ext2_dirhash_t minor;

    if (ext2fs_dirhash2(version + (is_unsigned ? EXT2_HASH_LEGACY_UNSIGNED : 0),
                        (const char *)name.data, (int)name.length, table,
                        folded ? EXT4_CASEFOLD_FL : 0, volume->super->s_hash_seed, &major, &minor))
        return mr_fail(error, MR_E_CORRUPT, "directory hash %u is unknown", version);
    /* The highest hash means the end of the directory to readdir, so the kernel steps below it. */
    *hash = (uint64_t)MR_MIN(major, UINT32_MAX - 3) << 32 | minor;
    return 0;
}

/*
 * The library does not export its folding, only hashes of folded names. Two of them, 128 bits in
 * all, serve as the key; were they ever to collide, a name would get a needless suffix.
 */
size_t mr_ext_fold_name(uint32_t directory_flags, struct mr_bytes name, uint8_t *folded)
{
    static const int versions[] = {EXT2_HASH_HALF_MD4, EXT2_HASH_TEA};
    const struct ext2fs_nls_table *table = ext2fs_load_nls_table(EXT4_ENC_UTF8_12_1);
    size_t length = 0;

    if ((directory_flags & (EXT4_CASEFOLD_FL | EXT4_ENCRYPT_FL)) != EXT4_CASEFOLD_FL ||
        !mr_ext_is_foldable(table, name)) {
        length = MR_MIN(name.length, MR_FOLDED_BYTES);
        memcpy(folded, name.data, length);
        return length;
    }
    folded[length++] = '/'; /* so that it equals no name's own bytes */
    for (size_t i = 0; i < MR_COUNT(versions); i++, length += 8) {
        ext2_dirhash_t major = 0;
        ext2_dirhash_t minor = 0;

        ext2fs_dirhash2(versions[i], (const char *)name.data, (int)name.length, table,
                        EXT4_CASEFOLD_FL, NULL, &major, &minor);
        mr_put_le64(folded + length, (uint64_t)major << 32 | minor);
    }
    return length;
}
