/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * An ext2, ext3 or ext4 volume, opened with libext2fs over an mr_io. The library keeps the
 * superblock and the group descriptors and knows the checksums and hashes. Inodes, maps and
 * directories are parsed here from buffers, because they are read in bulk and may be garbage.
 */
#ifndef MR_FS_EXT_READ_VOLUME_H
#define MR_FS_EXT_READ_VOLUME_H

#include <sys/types.h>

#include <ext2fs/ext2fs.h>

#include "fs/ext/read/crc.h"
#include "fs/fs.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "disk structures are used as they lie");

/* It must not move while it is open. */
struct mr_ext_volume {
    ext2_filsys fs;
    struct ext2_super_block *super;
    struct mr_io *io;
    uint32_t block_bytes;
    uint32_t cluster_bytes;
    uint32_t inode_bytes;
    uint64_t block_count;
    bool checksums; /* metadata_csum */
    /* In bytes: the boot block, superblocks, descriptors, bitmaps and inode tables. */
    struct mr_ranges layout;
    bool layout_is_broken; /* its parts overlap, or some lie outside the volume and are left out */
    struct mr_error io_failure; /* the library passes on only a number */
};

/* Whether the numbers in a superblock describe a volume that could exist. */
bool mr_ext_super_is_sane(const struct ext2_super_block *super);

/* Each leaves the volume closed when it fails. */
int mr_ext_open(struct mr_ext_volume *volume, struct mr_io *io, bool writable,
                struct mr_error *error);
/* Read-only, through the backup superblock in that block and the descriptors after it. */
int mr_ext_open_backup(struct mr_ext_volume *volume, struct mr_io *io, uint64_t block,
                       uint32_t block_bytes, struct mr_error *error);
/* Read-only, with the tables where mke2fs would put them for these parameters. */
int mr_ext_open_guess(struct mr_ext_volume *volume, struct mr_io *io,
                      struct ext2_super_block *parameters, struct mr_error *error);
/* Writes nothing. Accepts a zeroed or closed volume. */
void mr_ext_close(struct mr_ext_volume *volume);

/* Works `layout` out anew, after descriptors have been changed in memory. */
int mr_ext_find_layout(struct mr_ext_volume *volume, struct mr_error *error);
/*
 * In memory only, points damaged descriptors at the tables that their backups name. Gives the
 * number of groups mended.
 */
int mr_ext_mend_descriptors(struct mr_ext_volume *volume, uint32_t *mended, struct mr_error *error);
/* With multiple-mount protection, another machine may have the volume mounted right now. */
bool mr_ext_is_held_elsewhere(const struct mr_ext_volume *volume);
/* See `describe` in fs/fs.h. */
int mr_ext_describe(struct mr_io *io, struct mr_volume *info, enum mr_condition *condition,
                    struct mr_error *error);
/* Fills `info` from an open volume. */
void mr_ext_identify(const struct mr_ext_volume *volume, struct mr_volume *info);
/* The superblock that a snapshot's header holds. */
void mr_ext_saved_super(const struct mr_volume *old, struct ext2_super_block *super);
/* Turns a code of the library into an error. Worth -1. */
int mr_ext_fail(const struct mr_ext_volume *volume, errcode_t code, const char *doing,
                struct mr_error *error);

static inline int mr_ext_read_block(const struct mr_ext_volume *volume, uint64_t block,
                                    void *buffer, struct mr_error *error)
{
    if (block >= volume->block_count)
        return mr_fail(error, MR_E_CORRUPT, "block %llu lies past the end of the volume",
                       (unsigned long long)block);
    return mr_io_read(volume->io, block * volume->block_bytes, buffer, volume->block_bytes, error);
}

static inline int mr_ext_write_block(const struct mr_ext_volume *volume, uint64_t block,
                                     const void *buffer, struct mr_error *error)
{
    return mr_io_write(volume->io, block * volume->block_bytes, buffer, volume->block_bytes, error);
}

/* Whether a file may own these blocks: they are inside the volume and outside its layout. */
static inline bool mr_ext_may_own(const struct mr_ext_volume *volume, uint64_t block,
                                  uint64_t count)
{
    return mr_fits(block, count, volume->block_count) &&
           !mr_ranges_overlap(&volume->layout, block * volume->block_bytes,
                              count * volume->block_bytes);
}

/* Whether a failure concerns one structure only, so that work on the others can go on. */
static inline bool mr_ext_is_damage(const struct mr_error *error)
{
    return error->cause == MR_E_CORRUPT || error->cause == MR_E_IO;
}

#endif
