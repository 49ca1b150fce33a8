/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Requests through libcurl, with time-outs and bounded retries. Redirects are never followed. */
#ifndef MR_STORE_NET_HTTP_H
#define MR_STORE_NET_HTTP_H

#include "base/observer.h"
#include "store/net/request.h"
#include "store/net/settings.h"

#define MR_REGION_BYTES 64

struct mr_http;

/* With `signs`, requests carry an S3 Signature V4. Close it after a failure too. */
int mr_http_open(bool signs, const struct mr_observer *observer, struct mr_http **http,
                 struct mr_error *error);
void mr_http_close(struct mr_http *http);
const char *mr_http_setting(const struct mr_http *http, enum mr_setting setting);

/*
 * Fails unless the status is 2xx and the body is not one of S3's error documents; `response` then
 * still holds the answer, if one came. An answer that shows the clock or the region to be wrong
 * corrects them from then on; after a new region, the caller must make the URL again.
 */
int mr_http_send(struct mr_http *http, const struct mr_request *request,
                 struct mr_response *response, struct mr_error *error);
/* Whether the last request was forbidden for what it asked, and not for who or when. */
bool mr_http_was_forbidden(const struct mr_http *http);
/* Whether the last request had a header, or a method, that the server does not implement. */
bool mr_http_was_unimplemented(const struct mr_http *http);
/* A header of the last response, or NULL. It lasts until the next request. */
const char *mr_http_header(struct mr_http *http, const char *name);

#endif
