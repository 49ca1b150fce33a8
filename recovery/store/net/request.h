/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A request and its answer, apart from how they travel. */
#ifndef MR_STORE_NET_REQUEST_H
#define MR_STORE_NET_REQUEST_H

#include "base/array.h"
#include "base/bytes.h"

#define MR_URL_BYTES 16384
#define MR_REQUEST_HEADERS 4

struct mr_buffer {
    uint8_t *items;
    size_t count;
    size_t capacity;
};

/* Appends to the mr_buffer that `context` is; fits an mr_sink. */
int mr_buffer_write(void *context, const void *data, size_t length, struct mr_error *error);

struct mr_request {
    const char *method;
    const char *location; /* for messages */
    const char *url;
    const char *headers[MR_REQUEST_HEADERS];
    struct mr_bytes body;
    bool once; /* a server's error is an answer, not a reason to try again */
};

/* Starts zeroed; free its body's items. */
struct mr_response {
    long status;
    struct mr_buffer body; /* with a NUL after it */
};

/* The Content-Type of its body. */
const char *mr_request_type(const struct mr_request *request);

/* Appends `text`, percent-encoding all but the unreserved characters and those in `keep`. */
int mr_url_append(char url[MR_URL_BYTES], const char *text, const char *keep,
                  struct mr_error *error);

#endif
