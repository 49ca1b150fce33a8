/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/inode.h"

/* Small enough to stay in the processor's cache between the read and the parse. */
#define SCAN_BYTES (256 * MR_KIB)

static const struct {
    uint16_t mode;
    uint8_t entry_type;
} types[] = {
    [MR_TYPE_FILE] = {LINUX_S_IFREG, EXT2_FT_REG_FILE},
    [MR_TYPE_DIRECTORY] = {LINUX_S_IFDIR, EXT2_FT_DIR},
    [MR_TYPE_SYMLINK] = {LINUX_S_IFLNK, EXT2_FT_SYMLINK},
    [MR_TYPE_CHARACTER_DEVICE] = {LINUX_S_IFCHR, EXT2_FT_CHRDEV},
    [MR_TYPE_BLOCK_DEVICE] = {LINUX_S_IFBLK, EXT2_FT_BLKDEV},
    [MR_TYPE_FIFO] = {LINUX_S_IFIFO, EXT2_FT_FIFO},
    [MR_TYPE_SOCKET] = {LINUX_S_IFSOCK, EXT2_FT_SOCK},
};

static size_t type_index(uint16_t mode)
{
    size_t index = 0;

    while (index < MR_COUNT(types) && types[index].mode != (mode & LINUX_S_IFMT))
        index++;
    return index;
}

uint16_t mr_ext_mode_of(enum mr_type type)
{
    return types[type].mode;
}

uint8_t mr_ext_entry_type(uint16_t mode)
{
    const size_t index = type_index(mode);

    return index < MR_COUNT(types) ? types[index].entry_type : 0;
}

uint64_t mr_ext_inode_offset(const struct mr_ext_volume *volume, uint32_t number)
{
    const uint32_t per_group = volume->super->s_inodes_per_group;

    if (number == 0 || number > volume->super->s_inodes_count)
        return 0;
    const uint64_t table = ext2fs_inode_table_loc(volume->fs, (number - 1) / per_group);

    if (!table || !mr_fits(table, volume->fs->inode_blocks_per_group, volume->block_count))
        return 0;
    return table * volume->block_bytes + (uint64_t)((number - 1) % per_group) * volume->inode_bytes;
}

static int locate(const struct mr_ext_volume *volume, uint32_t number, uint64_t *offset_bytes,
                  struct mr_error *error)
{
    *offset_bytes = mr_ext_inode_offset(volume, number);
    if (!*offset_bytes)
        return mr_fail(error, MR_E_CORRUPT, "inode %u lies outside the volume", number);
    return 0;
}

int mr_ext_inode_load(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                      struct mr_error *error)
{
    uint64_t offset_bytes;

    if (locate(volume, inode.number, &offset_bytes, error))
        return -1;
    return mr_io_read(volume->io, offset_bytes, inode.raw, volume->inode_bytes, error);
}

uint32_t mr_ext_inode_residue(const struct mr_ext_volume *volume, struct mr_ext_inode inode)
{
    struct ext2_inode_large *raw = inode.raw;
    const bool wide = MR_EXT_HAS(volume, raw, i_checksum_hi);
    const uint16_t low = raw->i_checksum_lo;
    const uint16_t high = wide ? raw->i_checksum_hi : 0;

    raw->i_checksum_lo = 0;
    if (wide)
        raw->i_checksum_hi = 0;
    const uint32_t sum = mr_ext_crc(mr_ext_inode_seed(volume, inode), raw, volume->inode_bytes);

    raw->i_checksum_lo = low;
    if (wide)
        raw->i_checksum_hi = high;
    return (sum ^ low ^ (uint32_t)high << 16) & (wide ? UINT32_MAX : UINT16_MAX);
}

int mr_ext_inode_store(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                       struct mr_error *error)
{
    uint64_t offset_bytes;

    if (locate(volume, inode.number, &offset_bytes, error))
        return -1;
    const uint32_t residue = volume->checksums ? mr_ext_inode_residue(volume, inode) : 0;

    inode.raw->i_checksum_lo ^= (uint16_t)residue;
    if (residue >> 16)
        inode.raw->i_checksum_hi ^= (uint16_t)(residue >> 16);
    return mr_io_write(volume->io, offset_bytes, inode.raw, volume->inode_bytes, error);
}

int mr_ext_inode_validate(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                          struct mr_error *error)
{
    const struct ext2_inode_large *raw = inode.raw;
    const uint64_t size_bytes = EXT2_I_SIZE(raw);

    if (volume->checksums && mr_ext_inode_residue(volume, inode))
        return mr_fail(error, MR_E_CORRUPT, "its checksum is wrong");
    if (!mr_ext_entry_type(raw->i_mode))
        return mr_fail(error, MR_E_CORRUPT, "its mode, %o, is of no type", raw->i_mode);
    if (volume->inode_bytes > EXT2_GOOD_OLD_INODE_SIZE &&
        (raw->i_extra_isize % 4 ||
         raw->i_extra_isize > volume->inode_bytes - EXT2_GOOD_OLD_INODE_SIZE))
        return mr_fail(error, MR_E_CORRUPT, "its extra fields do not fit in it");
    if (size_bytes > (uint64_t)volume->block_bytes << 32 ||
        (LINUX_S_ISLNK(raw->i_mode) && (!size_bytes || size_bytes >= volume->block_bytes)))
        return mr_fail(error, MR_E_CORRUPT, "its size is impossible");
    return 0;
}

bool mr_ext_inode_is_hidden(const struct mr_ext_volume *volume, struct mr_ext_inode inode)
{
    if (inode.number < EXT2_FIRST_INO(volume->super))
        return inode.number != EXT2_ROOT_INO;
    return inode.number == volume->super->s_prj_quota_inum ||
           inode.number == volume->super->s_orphan_file_inum ||
           inode.raw->i_flags & EXT4_EA_INODE_FL;
}

bool mr_ext_inode_has_map(const struct ext2_inode_large *raw)
{
    if (raw->i_flags & EXT4_INLINE_DATA_FL)
        return false;
    return LINUX_S_ISREG(raw->i_mode) || LINUX_S_ISDIR(raw->i_mode) ||
           (LINUX_S_ISLNK(raw->i_mode) && raw->i_size >= MR_EXT_I_BLOCK_BYTES);
}

uint64_t mr_ext_inode_charged_bytes(const struct mr_ext_volume *volume,
                                    const struct ext2_inode_large *raw)
{
    if (!ext2fs_has_feature_huge_file(volume->super))
        return (uint64_t)raw->i_blocks * 512;
    return (raw->i_blocks | (uint64_t)raw->osd2.linux2.l_i_blocks_hi << 32) *
           (raw->i_flags & EXT4_HUGE_FILE_FL ? volume->block_bytes : 512);
}

uint64_t mr_ext_inode_xattr_block(const struct mr_ext_volume *volume,
                                  const struct ext2_inode_large *raw)
{
    const bool wide = ext2fs_has_feature_64bit(volume->super);

    return raw->i_file_acl | (wide ? (uint64_t)raw->osd2.linux2.l_i_file_acl_high << 32 : 0);
}

uint32_t mr_ext_inode_seed(const struct mr_ext_volume *volume, struct mr_ext_inode inode)
{
    uint8_t identity[8];

    mr_put_le32(identity, inode.number);
    mr_put_le32(identity + 4, inode.raw->i_generation);
    return mr_ext_crc(volume->fs->csum_seed, identity, sizeof identity);
}

/* The two low bits of `extra` count epochs of 2^32 seconds on top of the signed field. */
static struct mr_time decode_time(uint32_t seconds, uint32_t extra)
{
    return (struct mr_time){(int32_t)seconds + ((int64_t)(extra & EXT4_EPOCH_MASK) << 32),
                            MR_MIN(extra >> EXT4_EPOCH_BITS, 999999999U)};
}

static void decode_times(const struct mr_ext_volume *volume, const struct ext2_inode_large *raw,
                         struct mr_node_info *info)
{
    const bool fine = MR_EXT_HAS(volume, raw, i_atime_extra);

    info->times[MR_TIME_MODIFIED] = decode_time(raw->i_mtime, fine ? raw->i_mtime_extra : 0);
    info->times[MR_TIME_ACCESSED] = decode_time(raw->i_atime, fine ? raw->i_atime_extra : 0);
    info->times[MR_TIME_CHANGED] = decode_time(raw->i_ctime, fine ? raw->i_ctime_extra : 0);
    if (MR_EXT_HAS(volume, raw, i_crtime_extra) && (raw->i_crtime || raw->i_crtime_extra)) {
        info->times[MR_TIME_BORN] = decode_time(raw->i_crtime, raw->i_crtime_extra);
        info->flags |= MR_NODE_HAS_BIRTH;
    }
}

void mr_ext_inode_describe(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                           struct mr_node_info *info)
{
    const struct ext2_inode_large *raw = inode.raw;

    *info = (struct mr_node_info){
        .id = inode.number,
        .generation = raw->i_generation,
        .type = (enum mr_type)type_index(raw->i_mode),
        .flags = MR_NODE_HAS_OWNER | (raw->i_flags & EXT4_ENCRYPT_FL ? MR_NODE_ENCRYPTED : 0),
        .native_flags = raw->i_flags & ~(uint32_t)MR_EXT_STORAGE_FLAGS,
        .mode = raw->i_mode & 07777,
        .uid = inode_uid(*raw),
        .gid = inode_gid(*raw),
        .project = MR_EXT_HAS(volume, raw, i_projid) ? raw->i_projid : 0,
    };
    decode_times(volume, raw, info);
    if (LINUX_S_ISCHR(raw->i_mode) || LINUX_S_ISBLK(raw->i_mode)) {
        /* The old 16-bit number is the low half of the new layout. */
        const uint32_t device = raw->i_block[0] ? raw->i_block[0] & 0xFFFF : raw->i_block[1];

        info->device_major = device >> 8 & 0xFFF;
        info->device_minor = (device & 0xFF) | (device >> 12 & 0xFFF00);
    }
}

static int visit_buffer(const struct mr_ext_volume *volume, uint8_t *buffer, uint32_t number,
                        uint32_t count, const struct mr_ext_visitor *visitor,
                        struct mr_error *error)
{
    for (uint32_t i = 0; i < count; i++) {
        void *raw = buffer + (size_t)i * volume->inode_bytes;

        if (visitor->visit(visitor->context, (struct mr_ext_inode){number + i, raw}, error))
            return -1;
    }
    return 0;
}

int mr_ext_scan_table(const struct mr_ext_volume *volume, uint32_t group, uint32_t first,
                      uint32_t end, const struct mr_ext_visitor *visitor, struct mr_error *error)
{
    const uint32_t base = group * volume->super->s_inodes_per_group + 1;
    const uint32_t per_block = volume->block_bytes / volume->inode_bytes;
    const uint32_t per_read = (uint32_t)(SCAN_BYTES / volume->inode_bytes);
    uint32_t careful_until = 0; /* after a failed read, block by block */
    uint64_t table_bytes;
    int status = 0;

    if (first >= end)
        return 0;
    if (locate(volume, base, &table_bytes, error))
        return visitor->unreadable(visitor->context, base + first, end - first, error);
    uint8_t *buffer = malloc((size_t)MR_MIN(per_read, end - first) * volume->inode_bytes);

    if (!buffer)
        return mr_fail_memory(error);
    while (status == 0 && first < end) {
        const bool careful = first < careful_until;
        const uint32_t count = MR_MIN(end - first, careful ? per_block : per_read);

        if (mr_io_read(volume->io, table_bytes + (uint64_t)first * volume->inode_bytes, buffer,
                       (size_t)count * volume->inode_bytes, error) == 0) {
            status = visit_buffer(volume, buffer, base + first, count, visitor, error);
        } else if (!mr_ext_is_damage(error)) {
            status = -1;
        } else if (careful) {
            status = visitor->unreadable(visitor->context, base + first, count, error);
        } else {
            careful_until = first + count;
            continue;
        }
        first += count;
    }
    free(buffer);
    return status;
}
