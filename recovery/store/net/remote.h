/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What HTTP and S3 stores share: requests by location, files read in parts, XML answers. */
#ifndef MR_STORE_NET_REMOTE_H
#define MR_STORE_NET_REMOTE_H

#include "store/backend/backend.h"
#include "store/net/http.h"

extern const struct mr_backend_ops mr_webdav_ops, mr_s3_ops;

/* Sends a request, whose `url` is made here, from its location and `query` (or ""). */
int mr_remote_send(struct mr_backend *backend, struct mr_request request, const char *query,
                   struct mr_response *response, struct mr_error *error);
/* The same when only the status matters, which goes to `status` unless that is NULL. */
int mr_remote_call(struct mr_backend *backend, struct mr_request request, const char *query,
                   long *status, struct mr_error *error);

/* Whether the last request failed as the server forbids that one file or directory. */
bool mr_remote_forbids(const struct mr_backend *backend, const struct mr_error *error);

/* Fetches the start of a file, and the rest only if that is read. */
int mr_remote_open(struct mr_backend *backend, const char *location, bool with_updates,
                   struct mr_io **io, struct mr_error *error);
void mr_remote_close(struct mr_io *io);

/* mr_backend_ops.create, around a function that sends the PUT. */
int mr_remote_create(struct mr_backend *backend, const char *location, bool replace,
                     const struct mr_payload *payload,
                     int (*put)(struct mr_backend *, struct mr_request, struct mr_error *),
                     struct mr_error *error);

/* Called at the end of each element, with its name (no name space) and the text just before. */
typedef int mr_xml_visit(void *context, const char *name, const char *text, struct mr_error *error);

int mr_xml_read(const char *location, const struct mr_buffer *document, mr_xml_visit *visit,
                void *context, struct mr_error *error);

#endif
