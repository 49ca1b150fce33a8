/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Signature V4, for S3. It is not left to libcurl, as the time must be the server's and not this
 * machine's. A query is signed as it stands, so it must be in canonical form.
 */
#ifndef MR_STORE_NET_SIGNATURE_H
#define MR_STORE_NET_SIGNATURE_H

#include "store/net/dlopen.h"
#include "store/net/request.h"

struct mr_signer {
    const char *access_key;
    const char *secret_key;
    const char *token; /* or NULL */
    const char *region;
    int64_t now_seconds;
};

/* Adds a header line, made of two parts. False without memory. */
bool mr_headers_add(struct curl_slist **headers, const char *start, const char *rest);
/* Adds the headers that S3 demands of a request, with the signature that covers them. */
int mr_signature_add(const struct mr_signer *signer, const struct mr_request *request,
                     struct curl_slist **headers, struct mr_error *error);

#endif
