/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/open.h"

#include <strings.h>

#include "store/backend/directory.h"
#include "store/backend/layout.h"
#include "store/net/remote.h"

int mr_backend_open(struct mr_backend *backend, const char *location,
                    const struct mr_observer *observer, struct mr_error *error)
{
    *backend = (struct mr_backend){.ops = &mr_directory_ops, .observer = observer};
    if (location[0] == '\0')
        return mr_fail(error, MR_E_USAGE, "the name of the snapshot or store is empty");
    if (!mr_location_is_url(location))
        return 0;

    const char *host = strstr(location, "://") + 3;
    const bool is_s3 = strncasecmp(location, "s3:", 3) == 0;

    /* Such a URL is not quoted: it would put a password or a token into every message and log. */
    if (memchr(host, '@', strcspn(host, "/")) || (!is_s3 && strpbrk(host, "?#"))) {
        mr_error_set(error, MR_E_USAGE, "a store's URL must not hold credentials or a query");
        return mr_advise(error, "Put credentials in the environment (MADRESCUE_HTTP_USER and "
                                "MADRESCUE_HTTP_PASSWORD, or AWS_ACCESS_KEY_ID and "
                                "AWS_SECRET_ACCESS_KEY) or in the file MADRESCUE_CREDENTIALS.");
    }
    if (!is_s3 && strncasecmp(location, "http:", 5) != 0 && strncasecmp(location, "https:", 6) != 0)
        return mr_fail(error, MR_E_USAGE,
                       "a store is a directory or an http, https or s3 URL, "
                       "not %.*s",
                       (int)(host - location), location);
    backend->ops = is_s3 ? &mr_s3_ops : &mr_webdav_ops;
    return mr_http_open(is_s3, observer, &backend->http, error);
}

void mr_backend_close(struct mr_backend *backend)
{
    mr_http_close(backend->http);
    backend->http = NULL;
}
