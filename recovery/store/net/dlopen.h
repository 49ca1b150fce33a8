/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * libcurl and libcrypto, loaded when a URL is first used. With the thirty libraries behind them
 * they take longer to load than a small restore takes to run.
 */
#ifndef MR_STORE_NET_DLOPEN_H
#define MR_STORE_NET_DLOPEN_H

#include <curl/curl.h>
#include <openssl/evp.h>

#include "base/error.h"

// clang-format off
#define MR_CURL_FUNCTIONS(X) \
    X(easy_init) X(easy_cleanup) X(easy_reset) X(easy_setopt) X(easy_perform) \
    X(easy_getinfo) X(easy_header) X(easy_strerror) X(slist_append) X(slist_free_all) \
    X(getdate) X(url) X(url_set) X(url_get) X(url_cleanup) X(free)
// clang-format on
#define MR_EVP_FUNCTIONS(X) X(Digest) X(EncodeBlock) X(sha256) X(md5) X(Q_mac)

#define MR_CURL_MEMBER(name) __typeof__(curl_##name) *name;
#define MR_EVP_MEMBER(name) __typeof__(EVP_##name) *name;

extern struct mr_curl_functions {
    MR_CURL_FUNCTIONS(MR_CURL_MEMBER)
} mr_curl;

extern struct mr_evp_functions {
    MR_EVP_FUNCTIONS(MR_EVP_MEMBER)
} mr_evp;

/* Fills both tables, once. */
int mr_libraries_load(struct mr_error *error);

#endif
