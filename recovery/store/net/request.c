/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/request.h"

#include <ctype.h>
#include <stdio.h>

int mr_buffer_write(void *context, const void *data, size_t length, struct mr_error *error)
{
    struct mr_buffer *buffer = context;

    if (MR_RESERVE(buffer, buffer->count + length + 1, error))
        return -1;
    if (length)
        memcpy(buffer->items + buffer->count, data, length);
    buffer->count += length;
    buffer->items[buffer->count] = '\0';
    return 0;
}

int mr_url_append(char url[MR_URL_BYTES], const char *text, const char *keep,
                  struct mr_error *error)
{
    size_t length = strlen(url);

    for (; *text; text++) {
        const unsigned char byte = (unsigned char)*text;
        const bool plain =
            (isascii(byte) && isalnum(byte)) || strchr("-._~", byte) || strchr(keep, byte);

        if (length + sizeof "%00" > MR_URL_BYTES)
            return mr_fail(error, MR_E_USAGE, "the URL %.80s... is too long", url);
        length += (size_t)snprintf(url + length, sizeof "%00", plain ? "%c" : "%%%02X", byte);
    }
    return 0;
}

const char *mr_request_type(const struct mr_request *request)
{
    return strcmp(request->method, "PUT") == 0 ? "application/octet-stream" : "application/xml";
}
