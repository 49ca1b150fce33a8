/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/compression/lznt1.h"

#include "base/array.h"

#define BLOCK_BYTES 4096U
#define HEADER_BYTES 2U
#define HEADER_LENGTH 0x0fffU
#define HEADER_COMPRESSED 0x8000U
#define MIN_MATCH_BYTES 3U

/* The further into a block, the more of a token's 16 bits go to the distance. */
static bool copy_match(uint16_t token, uint8_t *block, size_t *done, size_t capacity)
{
    unsigned length_bits = 12;

    for (size_t reach = 16; reach < *done; reach *= 2)
        length_bits--;
    const size_t distance = (size_t)(token >> length_bits) + 1;
    const size_t length = (token & ((1U << length_bits) - 1)) + MIN_MATCH_BYTES;
    if (distance > *done || length > capacity - *done)
        return false;
    /* Byte by byte, as a match may overlap itself. */
    for (const size_t end = *done + length; *done < end; ++*done)
        block[*done] = block[*done - distance];
    return true;
}

static bool decode_block(struct mr_bytes packed, uint8_t *block, size_t capacity)
{
    size_t done = 0;

    for (size_t at = 0; at < packed.length;) {
        const uint8_t is_match = packed.data[at++];

        for (unsigned bit = 0; bit < 8 && at < packed.length; bit++) {
            if (is_match >> bit & 1) {
                if (packed.length - at < 2 ||
                    !copy_match(mr_le16(packed.data + at), block, &done, capacity))
                    return false;
                at += 2;
            } else if (done < capacity) {
                block[done++] = packed.data[at++];
            } else {
                return false;
            }
        }
    }
    return true;
}

bool mr_lznt1_decode(struct mr_bytes packed, uint8_t *unit, size_t unit_bytes)
{
    size_t at = 0;

    memset(unit, 0, unit_bytes);
    for (size_t done = 0; done < unit_bytes && packed.length - at >= HEADER_BYTES;
         done += BLOCK_BYTES) {
        const uint16_t header = mr_le16(packed.data + at);
        const struct mr_bytes block = {packed.data + at + HEADER_BYTES,
                                       (header & HEADER_LENGTH) + 1U};
        const size_t capacity = MR_MIN(unit_bytes - done, BLOCK_BYTES);

        if (!header)
            break;
        if (!mr_fits(at + HEADER_BYTES, block.length, packed.length))
            return false;
        if (!(header & HEADER_COMPRESSED))
            memcpy(unit + done, block.data, MR_MIN(block.length, capacity));
        else if (!decode_block(block, unit + done, capacity))
            return false;
        at += HEADER_BYTES + block.length;
    }
    return true;
}
