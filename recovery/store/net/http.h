/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Requests through libcurl, with time-outs and bounded retries. Redirects are never followed. */
#ifndef MR_STORE_NET_HTTP_H
#define MR_STORE_NET_HTTP_H

#include "base/array.h"
#include "base/bytes.h"
#include "base/observer.h"
#include "store/net/settings.h"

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

struct mr_http;

/* With `signs`, requests carry an S3 Signature V4. Close it after a failure too. */
int mr_http_open(bool signs, const struct mr_observer *observer, struct mr_http **http,
                 struct mr_error *error);
void mr_http_close(struct mr_http *http);
const char *mr_http_setting(const struct mr_http *http, enum mr_setting setting);

/* Fails unless the status is 2xx; `response` then still holds the answer, if one came. */
int mr_http_send(struct mr_http *http, const struct mr_request *request,
                 struct mr_response *response, struct mr_error *error);
/* A header of the last response, or NULL. It lasts until the next request. */
const char *mr_http_header(struct mr_http *http, const char *name);

/* Appends `text`, percent-encoding all but the unreserved characters and those in `keep`. */
int mr_url_append(char url[MR_URL_BYTES], const char *text, const char *keep,
                  struct mr_error *error);

#endif
