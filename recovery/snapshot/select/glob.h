/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Matching one name against one part of a pattern. */
#ifndef MR_SNAPSHOT_SELECT_GLOB_H
#define MR_SNAPSHOT_SELECT_GLOB_H

#include "base/bytes.h"

/* Upper case can take half as many bytes again as lower case. */
#define MR_UPPER_BYTES(length) (2 * (length))

/* Writes `text` in upper case, and returns its length. Bytes that are not UTF-8 stay. */
size_t mr_text_upper(struct mr_bytes text, uint8_t *upper);

bool mr_glob_has_wildcards(struct mr_bytes glob);
/* Moves past the next stretch without wildcards, and returns it. It is empty at the end. */
struct mr_bytes mr_glob_take_text(struct mr_bytes *glob);
/* Knows *, ? and [sets]. Takes at most the product of the two lengths in steps. */
bool mr_glob_matches(struct mr_bytes glob, struct mr_bytes name);

#endif
