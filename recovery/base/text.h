/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Names and numbers as text. */
#ifndef MR_BASE_TEXT_H
#define MR_BASE_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/bytes.h"

/*
 * NTFS names are kept as WTF-8: UTF-8 in which an unpaired surrogate stands as three bytes, so that
 * every UTF-16 name converts and converts back.
 */

/* `out` holds three bytes a unit. Returns the bytes written. */
size_t mr_utf16le_to_wtf8(const uint8_t *utf16le, size_t unit_count, uint8_t *out);
/* Returns the units written, or SIZE_MAX when `text` is not WTF-8 or does not fit. */
size_t mr_wtf8_to_utf16le(struct mr_bytes text, uint8_t *out, size_t max_units);
/* Decodes the first character, surrogates included. Returns its bytes, or 0 when it is invalid. */
size_t mr_wtf8_decode(struct mr_bytes text, uint32_t *code_point);
/* Returns the bytes written, four at most. */
size_t mr_wtf8_encode(uint32_t code_point, uint8_t *out);

enum mr_escape {
    MR_ESCAPE_TERMINAL, /* invalid bytes, controls and direction overrides become \xNN */
    MR_ESCAPE_JSON,     /* only invalid bytes and NUL do: the JSON writer handles the rest */
};

/* Valid UTF-8 that the caller frees, or NULL without memory. */
char *mr_escape(struct mr_bytes text, enum mr_escape how);

/* Returned by value, for use in an argument list: mr_size_text(bytes).text */
struct mr_short_text {
    char text[48];
};

struct mr_short_text mr_size_text(uint64_t bytes);     /* "1.5 GiB" */
struct mr_short_text mr_count_text(uint64_t count);    /* "106,072" */
struct mr_short_text mr_duration_text(double seconds); /* "3 min 5 s" */
struct mr_short_text mr_time_text(int64_t seconds);    /* "2027-03-04T10:00:00Z" */

#endif
