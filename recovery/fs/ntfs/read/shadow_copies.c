/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The layout is that of libvshadow's "Volume Shadow Snapshot (VSS) format". */
#include "fs/ntfs/read/shadow_copies.h"

#include "base/bytes.h"

#define HEADER_AT 0x1e00U
#define CATALOGUE_OFFSET_AT 48U
#define NEXT_BLOCK_AT 40U
#define BLOCK_BYTES 16384U
#define ENTRY_BYTES 128U /* a block's own header too */
#define ENTRY_IS_A_COPY 2U
#define MAX_BLOCKS 64U

/* 3808876b-c176-4e48-b7ae-04046e6cc752 */
static const uint8_t mark[] = {0x6b, 0x87, 0x08, 0x38, 0x76, 0xc1, 0x48, 0x4e,
                               0xb7, 0xae, 0x04, 0x04, 0x6e, 0x6c, 0xc7, 0x52};

static bool read_marked(struct mr_io *volume, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    struct mr_error ignored;

    return !mr_io_read(volume, offset_bytes, buffer, length, &ignored) &&
           !memcmp(buffer, mark, sizeof mark);
}

/* The catalogue stays when its last copy is deleted. One that cannot be read may list some. */
bool mr_ntfs_has_shadow_copies(struct mr_io *volume)
{
    uint8_t block[BLOCK_BYTES];

    if (!read_marked(volume, HEADER_AT, block, ENTRY_BYTES))
        return false;
    uint64_t next = mr_le64(block + CATALOGUE_OFFSET_AT);

    for (unsigned count = 0; next; count++, next = mr_le64(block + NEXT_BLOCK_AT)) {
        if (count == MAX_BLOCKS || !read_marked(volume, next, block, sizeof block))
            return true;
        for (size_t at = ENTRY_BYTES; at < sizeof block; at += ENTRY_BYTES) {
            if (mr_le64(block + at) == ENTRY_IS_A_COPY)
                return true;
        }
    }
    return false;
}
