/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/format/wire.h"

#define MAX_NUMBER_BYTES 10

static bool make_room(struct mr_wire_out *out, size_t length)
{
    struct mr_error ignored;

    if (MR_RESERVE(&out->bytes, out->bytes.count + length, &ignored)) {
        out->out_of_memory = true;
        return false;
    }
    return true;
}

void mr_wire_put_raw(struct mr_wire_out *out, const void *data, size_t length)
{
    if (!length || !make_room(out, length))
        return;
    memcpy(out->bytes.items + out->bytes.count, data, length);
    out->bytes.count += length;
}

void mr_wire_put_number(struct mr_wire_out *out, uint64_t number)
{
    if (!make_room(out, MAX_NUMBER_BYTES))
        return;
    for (; number >= 0x80; number >>= 7)
        out->bytes.items[out->bytes.count++] = (uint8_t)(number | 0x80);
    out->bytes.items[out->bytes.count++] = (uint8_t)number;
}

void mr_wire_put_difference(struct mr_wire_out *out, uint64_t difference)
{
    mr_wire_put_number(out, difference << 1 ^ (0 - (difference >> 63)));
}

void mr_wire_put_string(struct mr_wire_out *out, struct mr_bytes string)
{
    mr_wire_put_number(out, string.length);
    mr_wire_put_raw(out, string.data, string.length);
}

static void snap(struct mr_cursor *cursor)
{
    *cursor = (struct mr_cursor){mr_bytes_of(""), true};
}

struct mr_bytes mr_cursor_raw(struct mr_cursor *cursor, uint64_t length)
{
    const struct mr_bytes taken = {cursor->rest.data, (size_t)length};

    if (length > cursor->rest.length) {
        snap(cursor);
        return cursor->rest;
    }
    cursor->rest.data += length;
    cursor->rest.length -= (size_t)length;
    return taken;
}

uint64_t mr_cursor_number(struct mr_cursor *cursor, uint64_t max)
{
    uint64_t number = 0;

    for (size_t i = 0; i < MR_MIN(cursor->rest.length, MAX_NUMBER_BYTES); i++) {
        number |= (uint64_t)(cursor->rest.data[i] & 0x7f) << 7 * i;
        if (cursor->rest.data[i] & 0x80)
            continue;
        if (number > max)
            break;
        mr_cursor_raw(cursor, i + 1);
        return number;
    }
    snap(cursor);
    return 0;
}

uint64_t mr_cursor_difference(struct mr_cursor *cursor)
{
    const uint64_t number = mr_cursor_number(cursor, UINT64_MAX);

    return number >> 1 ^ (0 - (number & 1));
}

struct mr_bytes mr_cursor_string(struct mr_cursor *cursor, uint64_t max_length)
{
    return mr_cursor_raw(cursor, mr_cursor_number(cursor, max_length));
}
