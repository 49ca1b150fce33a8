/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The rules by which a name changes when a destination cannot hold it or has it already. */
#ifndef MR_MATCH_NAMES_H
#define MR_MATCH_NAMES_H

#include "fs/writer.h"

struct mr_name_buffer {
    size_t length;
    uint8_t bytes[MR_MAX_NAME_BYTES + 1]; /* ends with a NUL */
};

/*
 * The name to try at a destination: `text` with what is forbidden there replaced, and cut to fit.
 * Attempt 0 is the name itself; 1 is "name (restored).ext"; 2 is "name (restored 2).ext". A
 * non-empty `stream` gives the name of the file that stands in for that stream.
 */
void mr_name_fit(const struct mr_abilities *abilities, struct mr_bytes text, struct mr_bytes stream,
                 bool is_directory, uint32_t attempt, struct mr_name_buffer *fitted);
/* The same in printable ASCII under Windows' rules, for a destination that rejected the above. */
void mr_name_fit_ascii(struct mr_bytes text, struct mr_bytes stream, bool is_directory,
                       uint32_t attempt, struct mr_name_buffer *fitted);

#endif
