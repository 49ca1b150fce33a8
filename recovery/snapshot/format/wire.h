/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Numbers and strings as the file spells them. A failure sticks until asked. */
#ifndef MR_SNAPSHOT_FORMAT_WIRE_H
#define MR_SNAPSHOT_FORMAT_WIRE_H

#include "base/array.h"
#include "base/bytes.h"

/* A zeroed one is empty; its owner frees `bytes.items`. */
struct mr_wire_out {
    MR_ARRAY(uint8_t) bytes;
    bool out_of_memory;
};

void mr_wire_put_raw(struct mr_wire_out *out, const void *data, size_t length);
/* Seven bits a byte, the lowest first. */
void mr_wire_put_number(struct mr_wire_out *out, uint64_t number);
/* A difference modulo 2^64, short when it is small either way. */
void mr_wire_put_difference(struct mr_wire_out *out, uint64_t difference);
/* Its length, then its bytes. */
void mr_wire_put_string(struct mr_wire_out *out, struct mr_bytes string);

/* Once `broken`, it gives zeros and empty strings. */
struct mr_cursor {
    struct mr_bytes rest;
    bool broken;
};

struct mr_bytes mr_cursor_raw(struct mr_cursor *cursor, uint64_t length);
uint64_t mr_cursor_number(struct mr_cursor *cursor, uint64_t max);
uint64_t mr_cursor_difference(struct mr_cursor *cursor);
struct mr_bytes mr_cursor_string(struct mr_cursor *cursor, uint64_t max_length);

#endif
