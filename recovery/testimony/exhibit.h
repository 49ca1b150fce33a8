/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A file's content as the checks of its format see it: through a window that moves on demand. */
#ifndef MR_TESTIMONY_EXHIBIT_H
#define MR_TESTIMONY_EXHIBIT_H

#include "base/array.h"
#include "base/bytes.h"

#define MR_EXHIBIT_WINDOW_BYTES (256 * MR_KIB)

/* What a file's content says of itself. */
enum mr_says {
    MR_SAYS_NOTHING,
    MR_SAYS_BROKEN,
    MR_SAYS_PLAUSIBLE, /* its structure holds, but does not cover all its bytes */
    MR_SAYS_WHOLE,     /* checksums or structure cover it from the first byte to the last */
};

struct mr_exhibit {
    uint64_t size_bytes;
    uint64_t window_start;
    struct mr_bytes window;
    /* Makes the window start there, and as long as it can be. False if that cannot be done. */
    bool (*move)(struct mr_exhibit *exhibit, uint64_t offset_bytes);
};

/* What these give is valid until the next call. */

/* Some bytes from there on; none at the end. */
struct mr_bytes mr_exhibit_from(struct mr_exhibit *exhibit, uint64_t offset_bytes);
/* NULL unless it has that many there. A window's length at most. */
const uint8_t *mr_exhibit_at(struct mr_exhibit *exhibit, uint64_t offset_bytes, size_t length);
/* -1 at the end. */
int mr_exhibit_byte(struct mr_exhibit *exhibit, uint64_t offset_bytes);
bool mr_exhibit_has(struct mr_exhibit *exhibit, uint64_t offset_bytes, const char *text);
bool mr_exhibit_copy(struct mr_exhibit *exhibit, uint64_t offset_bytes, uint8_t *buffer,
                     size_t length);
/* Continues a CRC-32 over that stretch. False unless it is all there. */
bool mr_exhibit_crc(struct mr_exhibit *exhibit, uint64_t offset_bytes, uint64_t length_bytes,
                    uint32_t *crc);

#endif
