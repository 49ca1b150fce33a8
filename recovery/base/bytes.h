/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Byte strings, fields of either byte order, and rounding. */
#ifndef MR_BASE_BYTES_H
#define MR_BASE_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define MR_KIB UINT64_C(1024)
#define MR_MIB (1024 * MR_KIB)
#define MR_GIB (1024 * MR_MIB)

/* Borrowed bytes, with no terminator. */
struct mr_bytes {
    const uint8_t *data;
    size_t length;
};

static inline struct mr_bytes mr_bytes_of(const char *text)
{
    return (struct mr_bytes){(const uint8_t *)text, strlen(text)};
}

static inline int mr_bytes_compare(struct mr_bytes a, struct mr_bytes b)
{
    const size_t shared = a.length < b.length ? a.length : b.length;
    const int order = shared ? memcmp(a.data, b.data, shared) : 0;

    return order ? order : (a.length > b.length) - (a.length < b.length);
}

static inline bool mr_bytes_equal(struct mr_bytes a, struct mr_bytes b)
{
    return a.length == b.length && mr_bytes_compare(a, b) == 0;
}

static inline bool mr_is_zero(const void *data, size_t length)
{
    const uint8_t *bytes = data;

    return length == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0);
}

static inline uint16_t mr_le16(const uint8_t *at)
{
    return (uint16_t)(at[0] | at[1] << 8);
}

static inline uint32_t mr_le32(const uint8_t *at)
{
    return mr_le16(at) | (uint32_t)mr_le16(at + 2) << 16;
}

static inline uint64_t mr_le64(const uint8_t *at)
{
    return mr_le32(at) | (uint64_t)mr_le32(at + 4) << 32;
}

static inline uint32_t mr_be32(const uint8_t *at)
{
    return __builtin_bswap32(mr_le32(at));
}

static inline uint64_t mr_be64(const uint8_t *at)
{
    return __builtin_bswap64(mr_le64(at));
}

static inline void mr_put_le16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static inline void mr_put_le32(uint8_t *at, uint32_t value)
{
    mr_put_le16(at, (uint16_t)value);
    mr_put_le16(at + 2, (uint16_t)(value >> 16));
}

static inline void mr_put_le64(uint8_t *at, uint64_t value)
{
    mr_put_le32(at, (uint32_t)value);
    mr_put_le32(at + 4, (uint32_t)(value >> 32));
}

static inline void mr_put_be32(uint8_t *at, uint32_t value)
{
    mr_put_le32(at, __builtin_bswap32(value));
}

static inline uint64_t mr_round_down(uint64_t value, uint64_t unit)
{
    return value - value % unit;
}

static inline uint64_t mr_divide_up(uint64_t value, uint64_t unit)
{
    return value / unit + (value % unit != 0);
}

/* The caller knows that the result fits. */
static inline uint64_t mr_round_up(uint64_t value, uint64_t unit)
{
    return mr_divide_up(value, unit) * unit;
}

/* Whether `length` bytes at `offset` end by `limit`, with no overflow. */
static inline bool mr_fits(uint64_t offset, uint64_t length, uint64_t limit)
{
    return offset <= limit && length <= limit - offset;
}

#endif
